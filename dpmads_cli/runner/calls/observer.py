"""From a solver's requests to observations in its cache."""

import math
from collections.abc import Iterable, Iterator, Sequence

from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError, UsageError
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.noise_audit import NoiseAudit
from dpmads_cli.runner.calls.retries import Caller, Retrier
from dpmads_cli.runner.calls.sentinels import Sentinels
from dpmads_cli.runner.calls.sizing import CallSizes, Job
from dpmads_cli.runner.stopping import UNFINISHED
from dpmads_cli.solvers.cache import Cache, draws_at
from dpmads_cli.solvers.noise import Sample
from dpmads_cli.solvers.protocol import Request
from dpmads_cli.storage.history import Record

# Some simulators print the largest float for infinity, and the square of a larger value than this overflows.
LARGEST_VALUE = 1e150


def printed(record: Record) -> list[float]:
    """A call's numbers, with `inf` for all that are not finite."""
    return [math.inf if value is None else _bounded(value) for value in record.values]


def _bounded(value: float) -> float:
    return math.inf if abs(value) > LARGEST_VALUE else value


class Observer:
    """Also the one place where a simulator's numbers take the solver's order and sign.

    `sees_draws` says that the simulator hands over every draw, so that no call need be repeated to show the noise.
    """

    def __init__(
        self, config: Config, cache: Cache, call_sizes: CallSizes, dispatcher: Dispatcher, audit: NoiseAudit
    ) -> None:
        self.sign = -1.0 if config.problem.sense == "maximize" else 1.0
        self.retrier: Caller = Retrier(dispatcher, config.blackbox.retries, call_sizes.calls_per_batch)
        self.statement = config.statement()
        self.sees_draws = False
        self.sentinels = Sentinels(len(config.blackbox.outputs))
        self._models_values = config.algorithm.name == "auto"
        # A sigma that the simulator is handed, or is said to have, is that of one output and not of a formula.
        self._given = call_sizes.given if self.statement.minimized.has_the_noise_of_one_output else None
        self._cache, self._call_sizes, self._dispatcher, self._audit = cache, call_sizes, dispatcher, audit

    @property
    def start_not_computed(self) -> bool:
        """Whether the start gave sentinels, from where `auto` can still find a way."""
        outputs = self._cache.partial.get(0)
        return self._models_values and outputs is not None and not any(map(math.isinf, outputs))

    def observe(self, requests: Sequence[Request], repeats: int = 0, common: bool = False) -> dict[int, list[Sample]]:
        """Make a batch's calls and put them in the cache. Gives the new samples, by row."""
        first = self.retrier.control_row is None
        wanted = self._within_the_rules(requests) if self._cache.space.restricted else requests
        batch = self.learn(*self.retrier.make(self._jobs(wanted, repeats, common)))
        if first:
            self._require_start(requests[0])
        return batch

    def learn(self, good: list[tuple[int, Record]], hopeless: set[int]) -> dict[int, list[Sample]]:
        self.take_unrequested()
        batch = self._learn(good)
        for row in hopeless:
            if not self._cache.draws[row]:
                self._cache.bar(row)
        return batch

    def take_over(self, first_call: int) -> None:
        """Cache the journal's calls below this number, with no request from the solver."""
        self._dispatcher.skip_to(first_call)
        self.take_unrequested()
        if worked := {row for row, record in self._dispatcher.records if record.error is None}:
            self.retrier.take_over(worked)
            self.retrier.control_row = min(worked)

    def skip_unless_next(self, request: Request, repeats: int) -> bool:
        """If the journal goes on with other calls than this request's, learn from them first, and say so."""
        skipped = self._dispatcher.skip_unless_next(next(self._jobs([request], repeats)))
        if skipped:
            self.take_unrequested()
        return skipped

    def take_unrequested(self) -> None:
        self._cache.imported.update(
            self._learn(entry for entry in self._dispatcher.unrequested if entry[1].error is None)
        )
        self._dispatcher.unrequested.clear()

    def sample(self, record: Record) -> Sample:
        values = printed(record)
        outputs = self._outputs(record, values)
        if (computed := self.sentinels.without(values)) != values:
            # The paper's algorithms only compare, so to them a high sentinel is as good as none.
            pairs = zip(outputs, self._outputs(record, computed), strict=True)
            outputs = tuple(high if high > 0 and not self._models_values else clean for high, clean in pairs)
        sigmas = self.statement.sigmas(record.x, values, record.covariance)
        # Where the noise of a draw is given, a call counts for the draws that its reported sigma stands for.
        stands_for = self._given and sigmas and sigmas[0] and record.covariance is None
        draws = draws_at(self._given or 0, sigmas[0] or 0) if stands_for else record.draws
        return Sample(outputs, draws, sigmas)

    def lacks_objective(self, record: Record) -> bool:
        """Whether a sentinel stands for it, also where the algorithm takes that as it is."""
        return math.isnan(self._outputs(record, self.sentinels.without(printed(record)))[0])

    def _outputs(self, record: Record, values: Sequence[float]) -> tuple[float, ...]:
        objective, *constraints = map(_bounded, self.statement.values(record.x, values))
        return self.sign * objective, *constraints

    def _within_the_rules(self, requests: Sequence[Request]) -> list[Request]:
        """A point that breaks a rule is barred, and costs nothing."""
        cache = self._cache
        broken = {row for row, _ in requests if not cache.draws[row] and not cache.space.admits(cache.points[row])}
        for row in sorted(broken):
            cache.bar(row)
        return [request for request in requests if request.row not in broken]

    def _jobs(self, requests: Sequence[Request], repeats: int, common: bool = False) -> Iterator[Job]:
        return self._call_sizes.at_most(self._dispatcher.largest_call).jobs(requests, repeats, common)

    def _learn(self, entries: Iterable[tuple[int, Record]]) -> dict[int, list[Sample]]:
        batch: dict[int, list[Sample]] = {}
        for row, record in entries:
            self.sentinels.learn(record)
            self.sees_draws |= record.covariance is not None
            batch.setdefault(row, []).append(self.sample(record))
        self._audit.inspect(batch)
        self._cache.learn(batch)
        return batch

    def _require_start(self, request: Request) -> None:
        if self.start_not_computed:
            return
        if 0 in self._cache.barred:
            raise DpmadsError(
                f"the start point {list(self._cache.points[0])} is infeasible: the simulator printed inf, nan or "
                "the like there. "
                "Choose another problem.x0; `dpmads check` shows the command and its output"
            )
        if not self._cache.draws[0]:
            if self._dispatcher.refusal == UNFINISHED:
                raise UsageError("the journal lacks its first call, so there is nothing to show yet")
            raise UsageError(
                f"stop.{self._dispatcher.refusal} is too small for even the first call, which takes "
                f"{max(request.draws, self._call_sizes.fewest):.3g} draws. Raise it, or ask for less precision"
            )
