"""How busy the workers are, and a word of advice where a run without `stop.max_time` wastes their time."""

from collections.abc import Callable

from dpmads_cli.blackbox.call import Executor
from dpmads_cli.blackbox.executors.pool import Pool
from dpmads_cli.config.model import Config
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.costs import Costs
from dpmads_cli.storage.history import Record

# Calls quicker than the first are a function's, and worth no advice. Launches are worth it from the second.
QUICK_SECONDS, DEAR_SECONDS = 0.001, 0.04
# What is measured is not judged before so many calls and seconds.
FEWEST_CALLS, FEWEST_SECONDS = 24, 2.0


class Usage:
    """Since this start or resumption. `in_flight` gives the seconds of the calls that have no record."""

    def __init__(self, budget: Budget, executor: Executor | None) -> None:
        self.in_flight: Callable[[], float] = lambda: 0.0
        self._budget, self._pool = budget, executor if isinstance(executor, Pool) else None
        self._used = self._offered = self.seconds = 0.0
        self._counted: float | None = None

    @property
    def workers(self) -> int:
        return self._pool.workers if self._pool else 1

    @property
    def mean_workers(self) -> float:
        return self._offered / self.seconds if self.seconds else self.workers

    def note(self, record: Record) -> None:
        if self._counted is None:  # replaying a journal is no time of the workers'
            self._counted = record.clock - record.seconds
        self._used += record.seconds
        self._count(record.clock)

    def busy(self) -> float | None:
        """The share of the workers' time that has gone into calls."""
        if self._counted is None:
            return None
        self._count(self._budget.seconds)
        return min((self._used + self.in_flight()) / self._offered, 1.0) if self._offered else None

    def _count(self, now: float) -> None:
        passed = max(now - (self._counted or 0), 0)
        self._offered += passed * self.workers
        self.seconds += passed
        self._counted = (self._counted or 0) + passed


class Adviser:
    """Speaks once. What it says depends on the clock and the workers, so it is no part of the result."""

    def __init__(self, config: Config, usage: Usage, can_grow: bool, say: Callable[[str], None]) -> None:
        self._config, self._usage, self._can_grow, self._say = config, usage, can_grow, say
        self._costs = Costs()
        self._draws = 0.0
        self._due, self._said = 8, False

    def note(self, record: Record) -> None:
        if self._said or not record.has_value:
            return
        self._costs.note(record.draws, record.seconds)
        self._draws += record.draws
        if self._costs.calls >= self._due:
            self._due += self._due // 4
            if advice := self._idle() or self._launches():
                self._said = True
                self._say(advice)

    @property
    def _measured(self) -> bool:
        return self._costs.calls >= FEWEST_CALLS and self._usage.seconds >= FEWEST_SECONDS

    def _idle(self) -> str | None:
        config, workers, cost = self._config, self._usage.workers, self._costs.fit()
        seconds = cost.seconds(self._draws / self._costs.calls)
        batch = max(2 * len(config.problem.x0) + 3, config.precision.calls_per_batch)
        if workers > 1.25 * batch and seconds > QUICK_SECONDS:
            finding = f"many of the {workers} workers will sit idle, since a batch has about {batch} calls"
        elif workers > 1 and self._measured and seconds > DEAR_SECONDS and (busy := self._usage.busy() or 1) < 0.5:
            finding = (
                f"the {workers} workers sit idle {1 - busy:.0%} of the time, since a batch waits for its last call"
            )
        else:
            return None
        more = f"set precision.calls_per_batch = {workers}, which keeps the run repeatable"
        if config.algorithm.name != "auto":
            return f'{finding}. To fill them, {more}, or use algorithm.name = "auto" with stop.max_time'
        return f"{finding}. Set stop.max_time, and the run fills them; or {more}"

    def _launches(self) -> str | None:
        cost, stop = self._costs.fit(), self._config.stop
        planned = stop.max_evaluations and not stop.max_draws
        if not (self._measured and self._can_grow and cost.launch > DEAR_SECONDS) or planned:
            return None
        # Against the size of call to come as well: a large budget of draws soon outgrows the launch.
        if cost.least_worth < 2 * max(self._draws / self._costs.calls, min((stop.max_draws or 0) / 1000, cost.largest)):
            return None
        auto = "" if self._config.algorithm.name == "auto" else ' with algorithm.name = "auto"'
        return (
            f"launches take most of the time: one takes {cost.launch:.2g} s, and more draws would add little to it. "
            f"Set stop.max_time{auto} in place of stop.max_draws, and calls are sized by their cost; "
            "or raise precision.min_draws_per_call"
        )
