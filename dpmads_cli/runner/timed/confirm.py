"""The confirmation against the clock: on all workers, in calls that nearly all end in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.runner.confirm import STAGES, Confirmation, Stage
from dpmads_cli.runner.timed.observer import TimedObserver
from dpmads_cli.runner.timed.pace import SQUEEZED, TAIL
from dpmads_cli.solvers.conclusion import Candidate, Conclusion
from dpmads_cli.solvers.noise import Sample
from dpmads_cli.solvers.protocol import Estimate
from dpmads_cli.storage.history import Chosen, Record

# The calls that one worker makes in a stage, and that all do.
MOST_WAVES, PLENTY = 25, 512
# The share of the draws that may be given up for calls enough to show the noise.
FOR_REPEATS = 0.4
# The share of a stage's time that is planned for. The rest covers the error of the cost itself.
PLANNED = 0.85


@dataclass
class TimedConfirmation(Confirmation):
    """`keep` journals each candidate, so that a run killed from here on resumes with it: as `chosen`."""

    observer: TimedObserver
    keep: Callable[[Chosen], None]
    warn: Callable[[str], None]
    chosen: Chosen | None = None

    def answer(self, status: str) -> Conclusion:
        self._status, self._journaled = status, -1
        waiter = self.observer.waiter
        answer = super().answer(status)
        with waiter.flow.lock:
            cut = sum(each.task.fresh for each in waiter.flow.out.values())
        self.observer.learn(*waiter.drain())
        if cut and _slow_calls_differ([record for row, record in self.dispatcher.fresh if row == answer.estimate.row]):
            self.warn(
                f"the deadline cut off {cut} of the final point's calls, and its slow calls give other values than its "
                "quick ones, so the estimate may be biased. Raise stop.max_time or stop.confirm, and resume"
            )
        return answer

    def _begin(self, status: str) -> tuple[list[Stage], Candidate, list[Sample]]:
        if self.chosen is None:
            candidate = self.candidate(self.caution)
            return self._stages(status, candidate), candidate, []
        chosen, row = self.chosen, self.cache.row_of(self.chosen.chosen)
        mean, error = (np.array([math.inf if v is None else v for v in each]) for each in (chosen.mean, chosen.error))
        fresh = [
            (at, record) for at, record in self.dispatcher.records if at == row and record.call >= chosen.first_call
        ]
        self.dispatcher.fresh += fresh
        self._journaled = row
        samples = [self.observer.sample(record) for _, record in fresh if record.has_value]
        candidate = Candidate(self.cache, Estimate(row, mean, error), self.confidence)
        return self._stages(status, candidate), candidate, samples

    def _stages(self, status: str, candidate: Candidate) -> list[Stage]:
        """The start gets none: the pilot has given it as much time as the answer gets here."""
        if not self.budget.stop.confirm or math.isinf(self.cache.mean[0].min()):
            return []
        pace = self.observer.pace
        draws, calls = self._allowance(status)
        if status == "max_time":
            draws = self.budget.unspent()[0] * (1 - 1e-9)
        fitting = pace.seconds_left / max(pace.cost.seconds(pace.sized(SQUEEZED * pace.cost.largest), 1), 1e-9)
        shares = STAGES[: max(int(min(fitting / 1.5, calls)), 1)] if len(self.cache.noise) > 1 else [1.0]
        return [
            Stage(draws * share / sum(shares), int(calls * share / sum(shares)) - 1, share / sum(shares[place:]))
            for place, share in enumerate(shares)
        ]

    def _left(self) -> tuple[float, float]:
        return self.observer.pace.remaining()[:2]

    def _measure(self, candidate: Candidate, stage: Stage) -> list[Sample]:
        observer, row, before = self.observer, candidate.row, len(self.dispatcher.fresh)
        if row != self._journaled:
            self._journaled, prior = row, candidate.conclude().estimate
            mean, error = ([v if math.isfinite(v) else None for v in each.tolist()] for each in prior[1:])
            self.keep(Chosen(self.cache.points[row], self._status, self.dispatcher.next_number, mean, error))
        workers = observer.waiter.make_room()
        seconds = observer.pace.seconds_left * stage.share
        size, count = self._plan(stage, workers, PLANNED * seconds)
        observer.learn(*observer.waiter.make_all([Job(row, size)] * count, self.budget.seconds + seconds))
        # A stage that none of its calls has met takes the time of the next.
        while stage.share < 1 and len(self.dispatcher.fresh) == before and observer.pace.seconds_left > 0:
            if not any(each.task.fresh for each in list(observer.waiter.flow.out.values())):
                break
            observer.learn(*observer.waiter.linger(seconds / 4))
        fresh = self.dispatcher.fresh[before:]
        return [observer.sample(record) for at, record in fresh if at == row and record.error is None]

    def _plan(self, stage: Stage, workers: int, seconds: float) -> tuple[float, int]:
        """The size and number of calls. All are alike and fixed beforehand, so none is chosen for ending early."""
        pace = self.observer.pace
        cost, wanted = pace.cost, max(stage.repeats + 1, 1)
        most_calls = max(self.budget.unspent()[1] * stage.share, 1)
        most = min(pace.most, 4 * cost.largest)
        mean, slowest = math.exp(cost.spread**2 / 2), 1.05 * math.exp(TAIL * cost.spread)

        def plan(waves: float) -> tuple[float, int]:
            fitting = cost.draws_within(seconds / ((waves - 1) * mean + slowest))
            size = pace.sized(min(max(fitting, SQUEEZED * min(cost.worth, cost.largest)), most))
            count = max(int(min(waves * workers, most_calls, stage.draws / self.call_sizes.fewest)), 1)
            if size * count > stage.draws:  # no more launches than pay for themselves, or show the noise
                count = min(count, max(wanted, math.ceil(stage.draws / min(size, max(cost.worth, 1)))))
            return pace.sized(min(size, stage.draws / count)), count

        possible = max((seconds / max(cost.seconds(self.call_sizes.fewest), 1e-9) - slowest) / mean + 1, 1)
        # Calls that cannot grow to fill the time must be many.
        filling = min(seconds / max(cost.mean_seconds(most), 1e-9), possible, 1e6)
        most_waves = int(min(possible, max(min(MOST_WAVES, PLENTY // workers), 1)))
        plans = [plan(waves) for waves in (*range(1, most_waves + 1), max(int(filling), 1))]
        best = max(size * count for size, count in plans)
        enough = [each for each in plans if each[0] * each[1] >= (1 - FOR_REPEATS) * best]
        return max(enough, key=lambda each: (min(each[1], wanted), each[0] * each[1]))


def _slow_calls_differ(records: list[Record]) -> bool:
    """Whether some output follows the duration by more than chance would have it, by rank correlation."""
    table = np.array([(record.seconds / record.draws, *record.values) for record in records if record.has_value])
    if len(table) < 8:
        return False
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in table.T], dtype=float)
    ranks -= ranks.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(ranks, axis=1)
    return bool((np.abs(ranks[1:] @ ranks[0]) * math.sqrt(len(table) - 1) > 3 * sizes[1:] * sizes[0]).any())
