"""The calls that `dpmads check` makes at the start point. The slower the simulator, the fewer."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dpmads_cli.blackbox.call import Call, Executor, Outcome
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.build_solver import build_space
from dpmads_cli.runner.calls.seeds import Seeds
from dpmads_cli.runner.calls.sentinels import Sentinels
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.solvers.space import Point
from dpmads_cli.storage.history import Record

REPEATS = 30
FEWEST_REPEATS = 2
STAGE_SECONDS = 5.0
"""No stage starts a call after this long, unless it is one of the fewest repeats."""

_MOST_STEPS = 6
_CHEAP_SECONDS = 0.1
_MOST_REPEATED_DRAWS = 1000  # times the fewest; beyond, the noise may hide behind the digits printed
_COMPARED_DRAWS = 100  # the ratio between the two sizes of call whose noise is compared
_STEPS_AWAY, _CALLS_AWAY = (-3.0, 3.0, -6.0, 6.0), 3  # in units of problem.scale

Made = tuple[Call, Outcome]


class Trial:
    """Makes the calls. `first` is the first that worked, `repeats` the outcomes by draws, `rerun` two with one seed."""

    def __init__(self, config: Config, call_sizes: CallSizes, executor: Executor) -> None:
        self.worked: list[Made] = []
        self.failed: list[Made] = []
        self.probes: list[Made] = []
        self.repeats: dict[float, list[Outcome]] = {}
        self.rerun: tuple[Outcome, Outcome] | None = None
        self._config, self._call_sizes, self._executor = config, call_sizes, executor
        self._seeds = Seeds(config.seed or 0, config.blackbox.max_seed)
        self._numbers, self._sentinels = itertools.count(), Sentinels(len(config.blackbox.outputs))
        self.statement = config.statement()
        self._space = space = build_space(config)
        [self._x] = space.points(np.zeros((1, space.n)))

    @property
    def first(self) -> Made:
        return self.worked[0]

    @property
    def draws_of_a_run(self) -> float:
        """About how many a run puts in each of its last calls."""
        stop, sizes = self._config.stop, self._call_sizes
        return max(min((stop.max_draws or 0) * (stop.confirm or 0.05) / 25, sizes.most), sizes.fewest)

    def judged(self, outcome: Outcome) -> list[float]:
        """The objective, then the noisy constraints."""
        return self.statement.values(self._x, outcome.values)

    def computed(self, call: Call, outcome: Outcome) -> list[float]:
        """The same at the call's point, with `nan` where a sentinel stands for an output."""
        finite = tuple(value if math.isfinite(value) else None for value in outcome.values)
        self._sentinels.learn(Record(*call, finite, None, 0, 0))
        return self.statement.values(call.x, self._sentinels.without(outcome.values))

    def not_computed(self) -> set[int]:
        """The places in `judged` of what rests on a sentinel in some call at the start."""
        seen = [self.computed(call, outcome) for call, outcome in self.worked if self.is_feasible(outcome)]
        return {index for values in seen for index, value in enumerate(values) if not math.isfinite(value)}

    def sigmas(self, outcome: Outcome) -> tuple[float | None, ...]:
        """Their standard errors, as far as the call tells."""
        return self.statement.sigmas(self._x, outcome.values, outcome.covariance)

    def is_feasible(self, outcome: Outcome) -> bool:
        return all(map(math.isfinite, self.judged(outcome)))

    def start(self) -> None:
        """The smallest call, tried as often as a run would."""
        for _ in range(1 + self._config.blackbox.retries):
            if self._make([self._call(self._call_sizes.fewest)]):
                return
        raise DpmadsError(f"the simulator fails at the start point:\n{self.failed[-1][1].error}")

    def with_seed(self, seed: int) -> Outcome:
        """The smallest call with this seed. It counts as spent, and for nothing else."""
        self._executor.run(
            [self._call(self._call_sizes.fewest)._replace(seed=seed)], lambda *made: self.probes.append(made)
        )
        return self.probes[-1][1]

    def varies_nearby(self) -> bool:
        """Whether the seed matters at some other point: with ample staff, a queue may have no noise."""
        space, deadline = self._space, time.monotonic() + STAGE_SECONDS - self.first[1].seconds
        for steps in _STEPS_AWAY if space.n else ():
            [x] = space.points(space.repair(np.full(space.n, steps), np.zeros(space.n))[None])
            if x == self._x or time.monotonic() > deadline:
                continue
            before = len(self.probes)
            calls = [self._call(max(self.repeats))._replace(x=x) for _ in range(_CALLS_AWAY)]
            self._executor.run(calls, lambda *made: self.probes.append(made))
            seen = [self.computed(call, each) for call, each in self.probes[before:] if each.error is None]
            if len({tuple(values) for values in seen if all(map(math.isfinite, values))}) > 1:
                return True
        return False

    def nearby(self) -> list[Point]:
        """The allowed points half a first step to each side of the start, or a whole one on a grid."""
        space = self._space
        step = np.maximum(0.5, space.granularity) * (space.unordered == 0 if (space.unordered == 0).any() else 1)
        step = step * (-1) ** np.arange(space.n)
        sides = [space.repair(space.snap(side * step), np.zeros(space.n)) for side in (1, -1) if space.n]
        return [x for x in dict.fromkeys(space.points(np.array(sides)) if sides else ()) if x != self._x]

    def again_at(self, x: Point, calls: Iterable[Call]) -> dict[int, list[float]]:
        """What these calls give at `x`, by seed. They count as spent, and for nothing else."""
        before, moved = len(self.probes), (call._replace(number=next(self._numbers), x=x) for call in calls)
        usable = itertools.takewhile(lambda _: sum(bool(o.error) for _, o in self.probes[before:]) < 2, moved)
        self._executor.run(usable, lambda *made: self.probes.append(made))
        seen = {call.seed: self.computed(call, each) for call, each in self.probes[before:] if each.error is None}
        return {seed: values for seed, values in seen.items() if all(map(math.isfinite, values))}

    def explore(self, repeats: int | None, notify: Callable[[str], None]) -> None:
        """Time larger calls, then repeat calls with new seeds and with an old one."""
        if self.first[1].seconds > STAGE_SECONDS:
            notify(
                f"That took {self.first[1].seconds:.0f} s. Up to {(repeats or FEWEST_REPEATS) + 1} more calls follow."
            )
        self._climb()
        fewest = self._call_sizes.fewest
        affordable = self.first[1].seconds + _CHEAP_SECONDS
        sizes = [call.draws for call, outcome in self.worked if outcome.seconds <= affordable]
        larger = max(draws for draws in sizes if draws <= _MOST_REPEATED_DRAWS * fewest * (1 + 1e-9))
        smaller = [draws for draws in sizes if math.isclose(draws * _COMPARED_DRAWS, larger)]
        for draws in (*smaller, larger):
            self._repeat(draws, repeats)
        call, outcome = next(made for made in self.worked if made[0].draws == larger)
        for _, again in self._make([call._replace(number=next(self._numbers))]):
            self.rerun = outcome, again

    def _climb(self) -> None:
        """Raise the draws tenfold until they show in the time. A slow simulator gets one call of twice the draws."""
        call, outcome = self.first
        launch, spent = outcome.seconds, 0.0
        most = min(self._call_sizes.most, self._config.stop.max_draws or math.inf)
        longest = (self._config.blackbox.timeout or math.inf) / 2
        for _ in range(_MOST_STEPS):
            factor = 10 if 10 * launch < 2 * STAGE_SECONDS else 2
            if call.draws * factor > most or outcome.seconds * factor > longest:
                return
            made = self._make([self._call(call.draws * factor)])
            if not made:
                return
            call, outcome = made[0]
            launch, spent = min(launch, outcome.seconds), spent + outcome.seconds
            if factor == 2 or spent > STAGE_SECONDS or outcome.seconds > 2 * launch + _CHEAP_SECONDS:
                return

    def _repeat(self, draws: float, asked: int | None) -> None:
        def outcomes() -> list[Outcome]:
            return [outcome for call, outcome in self.worked if call.draws == draws]

        def calls(made: int) -> Iterator[Call]:
            deadline = time.monotonic() + STAGE_SECONDS
            for count in range(made, asked or REPEATS):
                if asked or count < FEWEST_REPEATS or time.monotonic() < deadline:
                    yield self._call(draws)

        self._make(calls(len(outcomes())))
        self.repeats[draws] = outcomes()

    def _call(self, draws: float) -> Call:
        number = next(self._numbers)
        draws = int(draws) if self._call_sizes.whole else draws
        return Call(number, self._x, self._call_sizes.sigma(draws), draws, self._seeds(number))

    def _make(self, calls: Iterable[Call]) -> list[Made]:
        """The calls that worked."""
        made: list[Made] = []
        self._executor.run(calls, lambda call, outcome: made.append((call, outcome)))
        made.sort(key=lambda entry: entry[0].number)
        worked = [entry for entry in made if entry[1].error is None]
        self.worked += worked
        self.failed += [entry for entry in made if entry[1].error is not None]
        return worked
