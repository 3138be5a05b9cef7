"""How long a batch is waited for. Its stragglers go on, and are handed over with a later one."""

import math
from collections.abc import Callable, Iterable
from itertools import takewhile

from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.retries import failure_at_start, outage
from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.runner.timed.flow import Flow
from dpmads_cli.runner.timed.pace import Pace
from dpmads_cli.runner.timed.triage import Triage
from dpmads_cli.storage.history import Record

# The solver goes on once this share of a batch's points have had a call, and this share of the workers' time is idle.
QUORUM = 0.5
IDLE = 0.05
# The share of the confirmation's time for which it waits for the search's calls to free half of the workers.
GRACE = 0.1


class Waiter:
    """Stands where `Retrier` does in a run without a clock."""

    def __init__(self, pace: Pace, dispatcher: Dispatcher, retries: int) -> None:
        self.triage = Triage(pace, retries)
        self.flow = Flow(pace, dispatcher, self.triage)
        self._forsaken = 0.0
        self._pace, self._budget, self._dispatcher = pace, pace.budget, dispatcher
        self._handed_over: float | None = None

    @property
    def control_row(self) -> int | None:
        return self.triage.control_row

    @control_row.setter
    def control_row(self, row: int | None) -> None:
        self.triage.control_row = row

    def make(self, jobs: Iterable[Job]) -> tuple[list[tuple[int, Record]], set[int]]:
        """The calls that have worked since the last batch, with their rows; and the rows that have proved hopeless."""
        pace = self._pace
        if self._handed_over is not None:
            # The first steps also import and warm up, so no one step counts for much.
            own = self._budget.seconds - self._handed_over
            pace.own += (min(own, 4 * pace.own + 0.01) - pace.own) / 4
        self.flow.begin(jobs)
        self._wait(self._until_idle)
        made = self._collect()
        self._handed_over = self._budget.seconds
        return made

    def make_all(self, jobs: Iterable[Job], until: float) -> tuple[list[tuple[int, Record]], set[int]]:
        """The same, but every call is waited for, up to this time."""
        self.flow.begin(jobs)
        self._wait(lambda now: until - now if self.flow.owed or not self.flow.all_launched else 0)
        return self._collect()

    def linger(self, seconds: float) -> tuple[list[tuple[int, Record]], set[int]]:
        """Launch nothing new for this long."""
        self.flow.begin(())
        self._wait(lambda now: self.flow.begun + seconds - now)
        return self._collect()

    def drain(self) -> tuple[list[tuple[int, Record]], set[int]]:
        """Give the last stragglers the time that they may be expected to need."""
        flow = self.flow
        flow.begin(())
        with flow.lock:
            due = max(
                (each.launched + self._pace.patience(each.task.job.draws) for each in flow.out.values()), default=0
            )
        self._wait(lambda now: due - now if flow.out else 0)
        self._forsaken += flow.forsake()
        return self._collect()

    def make_room(self) -> int:
        """End the calls in flight if they hold nearly every worker. Gives the workers that are free."""
        workers, until = self._pace.workers, self._budget.seconds + GRACE * self._pace.seconds_left
        self.flow.begin(())
        self._wait(lambda now: until - now if len(self.flow.out) > workers / 2 else 0)
        if workers - len(self.flow.out) < workers / 4:
            self._forsaken += self.flow.forsake()
            self._pace.pool.abandon()
        return max(workers - len(self.flow.out), 1)

    def unrecorded_seconds(self) -> float:
        """Those of the calls in flight, and of those that were cut off."""
        return self._forsaken + self.flow.seconds_out()

    def take_over(self, rows: set[int]) -> None:
        self.triage.worked |= rows

    def require_signs_of_life(self, failures: int = 3) -> None:
        """An outage that lasts to the end must not pass for a finished run."""
        streak = list(takewhile(lambda entry: entry[1].error is not None, reversed(self._dispatcher.records)))
        worked = any(row in self.triage.worked for row, _ in streak)
        if len(streak) >= failures and worked and self._dispatcher.last_launched >= 0:
            raise outage(streak[0][1], self._dispatcher.refusal)

    def _until_idle(self, now: float) -> float:
        flow = self.flow
        if not flow.all_launched:
            return math.inf
        if not flow.owed and not (flow.refusal and flow.out):
            return 0
        if not self.triage.worked:
            return math.inf
        if flow.refusal:
            return (
                flow.overdue - now if flow.owed else min(self._pace.patience(self._pace.fewest) + flow.begun - now, 1)
            )
        if len(flow.out) >= self._pace.workers:
            return math.inf
        spare = max(flow.usable - len(flow.out), 0) - IDLE * flow.usable
        if len(flow.met) < QUORUM * len(flow.rows) or spare <= 0:
            return flow.overdue - now
        return min((IDLE * flow.usable * (now - flow.begun) - flow.idle) / spare, flow.overdue - now)

    def _wait(self, seconds_more: Callable[[float], float]) -> None:
        flow, pace = self.flow, self._pace
        while True:
            with flow.lock:
                seconds = seconds_more(flow.fill())
                # A first call is waited for, and so is a worker: it is the executor that gives up on those.
                left = pace.seconds_left if self.triage.worked and pace.pool.workers else math.inf
                if left <= 1e-9 < seconds:
                    flow.refuse("max_time")
                if min(seconds, left) <= 1e-9 or self.triage.down:
                    return
            pace.pool.wait(min(seconds, left))

    def _collect(self) -> tuple[list[tuple[int, Record]], set[int]]:
        triage, dispatcher = self.triage, self._dispatcher
        with self.flow.lock:
            ended = self.flow.collect()
            hopeless, triage.hopeless = triage.hopeless, set()
        dispatcher.refusal = self.flow.refusal
        dispatcher.fresh += [(task.job.row, record) for task, record in ended if task.fresh]
        if triage.down:
            raise outage(next(record for _, record in reversed(dispatcher.records) if record.error), None)
        if ended and not triage.worked:
            raise failure_at_start(ended[-1][1])
        return [(task.job.row, record) for task, record in ended if record.error is None], hopeless
