"""From requests to observations, at the pace of the clock."""

from collections.abc import Iterator, Sequence

from dpmads_cli.config.model import Config
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.noise_audit import NoiseAudit
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.runner.pilot import PILOT_CALLS, look_for_rare_events
from dpmads_cli.runner.timed.batches import jobs_for
from dpmads_cli.runner.timed.pace import ECONOMICAL, Pace
from dpmads_cli.runner.timed.waiting import Waiter
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Remaining, Request
from dpmads_cli.storage.history import Record

# The pilot stops trying larger calls after the first share of the time, and stops altogether after the second.
PILOT_TIME = (0.04, 0.1)
# Its second size of call is this many times the first, whatever that one seemed to cost.
FIRST_STEP = 8


class TimedObserver(Observer):
    def __init__(self, config: Config, cache: Cache, pace: Pace, dispatcher: Dispatcher, audit: NoiseAudit) -> None:
        super().__init__(config, cache, pace.sizes, dispatcher, audit)
        self.pace = pace
        self.retrier = self.waiter = Waiter(pace, dispatcher, config.blackbox.retries)

    def remaining(self) -> Remaining:
        return self.pace.remaining(repeats=self._cache.needs_repeats and not self.sees_draws)

    def take_over(self, first_call: int) -> None:
        super().take_over(first_call)
        for _, record in self._dispatcher.records:
            if record.has_value:
                self.pace.costs.note(record.draws, record.seconds)
        self.pace.costs.fit()

    def run_pilot(self) -> None:
        """Repeat the start point in ever larger calls, which show the noise and what draws cost."""
        pace, budget = self.pace, self.pace.budget
        draws, calls = budget.unspent()
        known = all(noise.known for noise in self._cache.noise)
        most_calls = max(min(calls / 10, draws / 100 / pace.sizes.fewest), 2)
        wanted = min(PILOT_CALLS / 2 if known else PILOT_CALLS, most_calls)
        good: list[tuple[int, Record]] = []
        size, launched = pace.sizes.fewest, 0
        while True:
            count = max(int(min(pace.workers, (most_calls - launched) / 2)), 1)
            good += self.waiter.make([Job(0, size)] * count)[0]
            launched += count
            if self._dispatcher.refusal or 0 in self.waiter.triage.useless or self.waiter.control_row is None:
                break
            step = FIRST_STEP * size if size == pace.sizes.fewest else pace.cost.worth
            larger = pace.sized(min(step, pace.largest, draws / 200 / max(count, PILOT_CALLS)))
            dear = size > max(ECONOMICAL * pace.cost.worth, pace.sizes.fewest)
            learnt = dear or larger < 2 * size or _used(budget) > PILOT_TIME[0] or launched >= most_calls
            if (learnt and len(good) >= wanted) or (_used(budget) > PILOT_TIME[1] and len(good) > 1):
                break
            size = pace.fewest if learnt else larger
        pace.waves = max((2 * self._cache.space.n + 1) / pace.workers, 1)
        self.learn(good, set())
        self._require_start(Request(0, size))
        if not self._dispatcher.refusal:
            look_for_rare_events(self._cache, self, self.remaining(), size, 1000 * pace.sizes.fewest)

    def _jobs(self, requests: Sequence[Request], repeats: int, common: bool = False) -> Iterator[Job]:
        noisy = any(noise.per_draw for noise in self._cache.noise)
        return jobs_for(self.pace, requests, repeats, common, noisy)


def _used(budget: Budget) -> float:
    return budget.seconds / (budget.stop.max_time or 1)
