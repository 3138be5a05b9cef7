"""The calls of `dpmads evaluate`. The points take turns, so an interruption leaves each with a like share."""

from collections.abc import Callable, Sequence

from dpmads_cli import __version__
from dpmads_cli.blackbox.call import Executor
from dpmads_cli.config.model import Config, Stop
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.build_solver import build_cache
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.noise_audit import NoiseAudit
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.calls.seeds import Seeds
from dpmads_cli.runner.calls.sizing import CallSizes, Job
from dpmads_cli.solvers.space import Point
from dpmads_cli.storage.history import History, Record, Start
from dpmads_cli.storage.result import FORMAT

_WAVE = 2000
# A point that has given no value is given up after this many failures, if blackbox.retries asks for no more.
_HOPELESS = 3


class _LastSeeds(Seeds):
    """From the far end of the order in which a run with this seed uses them, so that they are not its seeds."""

    def __call__(self, number: int) -> int:
        return super().__call__(self._most - 1 - number)


class Survey:
    """`worked` and `failed` have the calls of each point. A point that is given twice is measured twice."""

    def __init__(
        self,
        config: Config,
        takes: frozenset[str],
        executor: Executor,
        points: Sequence[Point],
        warn: Callable[[str], None],
    ) -> None:
        sizes = CallSizes.of(config, takes)
        self.cache = cache = build_cache(config, sizes)
        self.rows = [cache.row_of(x) for x in points]
        self.worked: list[list[Record]] = [[] for _ in points]
        self.failed: list[list[Record]] = [[] for _ in points]
        self.paired = config.algorithm.name == "auto" and config.algorithm.common_seeds
        history = History([Start(FORMAT, __version__, config.to_dict(), sorted(takes), 0)])
        seeds, no_limit = _LastSeeds(config.seed or 0, config.blackbox.max_seed), Budget(Stop(max_iterations=1), 0)
        self._dispatcher = Dispatcher(history, executor, cache, sizes, no_limit, seeds, self._keep)
        self.audit = NoiseAudit(cache, config.statement().title, warn)
        # As `auto` reads them: to the paper's algorithms a high sentinel is a value.
        reading = config.model_copy(update={"algorithm": config.algorithm.model_copy(update={"name": "auto"})})
        self.observer = Observer(reading, cache, sizes, self._dispatcher, self.audit)
        self._retries = config.blackbox.retries
        self._owners: dict[int, int] = {}
        self._stream_seeds: dict[int, int] = {}

    def make(self, plan: Sequence[float]) -> None:
        """Calls of these sizes at each point. The first goes alone, so that a point that cannot work costs little."""
        places = range(len(self.rows))
        self._insist([(place, plan[0], 0) for place in places], max(self._retries, _HOPELESS - 1))
        if not any(self.worked):
            raise DpmadsError(f"the simulator fails at every point given:\n{self.failed[-1][-1].error}")
        for first in range(1, len(plan), _WAVE):
            alive = [place for place in places if self.worked[place] and all(r.has_value for r in self.worked[place])]
            turns = range(first, min(first + _WAVE, len(plan)))
            self._insist([(place, plan[turn], turn) for turn in turns for place in alive], self._retries)

    def _insist(self, wanted: list[tuple[int, float, int]], retries: int) -> None:
        """Each is a point's place, its draws and its turn. A retry shares no seed, which may be at fault."""
        for attempt in range(1 + retries):
            common = self.paired and not attempt
            jobs = [Job(self.rows[place], draws, turn if common else None) for place, draws, turn in wanted]
            self._owners = {number: place for number, (place, _, _) in enumerate(wanted, self._dispatcher.next_number)}
            made = self._dispatcher.make(jobs, self._stream_seeds)
            wanted = [each for each, (_, record) in zip(wanted, made, strict=True) if record.error is not None]
            if not wanted:
                return

    def _keep(self, record: Record) -> None:
        (self.worked if record.error is None else self.failed)[self._owners[record.call]].append(record)
