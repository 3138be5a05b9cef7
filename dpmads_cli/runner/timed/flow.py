"""Keep the workers in calls, whatever the solver is doing. A call that ends is journaled, and the next launched."""

import statistics
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from dpmads_cli.blackbox.call import Call, Outcome
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.runner.timed.pace import Pace
from dpmads_cli.runner.timed.triage import Task, Triage, timed_out
from dpmads_cli.storage.history import Record


class Out(NamedTuple):
    """A call in flight."""

    task: Task
    launched: float


class Flow:
    """All of it is guarded by `lock`, since calls end in the workers' threads.

    Of the latest batch: `owed` counts the calls in flight, `met` has the rows with a call that ended, and `overdue` is
    when the last should long have ended. `idle` is the seconds that `usable` workers have gone without a call.
    """

    def __init__(self, pace: Pace, dispatcher: Dispatcher, triage: Triage) -> None:
        self.lock = threading.RLock()
        self.out: dict[int, Out] = {}
        self.rows: set[int] = set()
        self.met: set[int] = set()
        self.refusal: str | None = None
        self.owed = self.batch = 0
        self.usable = 1
        self.idle = self.overdue = self.begun = 0.0
        self._pace, self._budget, self._dispatcher, self._triage = pace, pace.budget, dispatcher, triage
        self._ended: list[tuple[Task, Record]] = []
        self._urgent: deque[Task] = deque()
        self._planned: Iterator[Task] = iter(())
        self._next: Task | None = None
        self._delays: deque[float] = deque(maxlen=31)
        self._delay = self._counted = self._launch_times = 0.0
        self._launches = 0

    @property
    def all_launched(self) -> bool:
        return self._next is None and not self._urgent

    def begin(self, jobs: Iterable[Job]) -> None:
        with self.lock:
            self._refit()
            self.batch += 1
            batch, fresh, seeds = self.batch, self._budget.confirming, dict[int, int]()
            self._planned = (Task(job, batch, fresh, seeds) for job in jobs)
            self._next = next(self._planned, None)
            self.rows, self.met, self.refusal, self.usable = set(), set(), None, self._pace.usable
            self.begun = self._counted = self._budget.seconds
            self.idle = self.overdue = self.owed = self._launches = 0

    def fill(self) -> float:
        """Launch what there is room for, and give the time."""
        now, triage = self._count_idle(), self._triage
        while task := self._urgent[0] if self._urgent else self._next:
            if len(self.out) >= self._pace.pool.room_for(task.job.draws) or (triage.in_doubt and not task.control):
                break
            if self._urgent:
                self._urgent.popleft()
            else:
                self._next = next(self._planned, None)
            if task.control or task.job.row not in triage.useless:
                self._launch(task, now)
        return now

    def refuse(self, rule: str) -> None:
        self.refusal, self._next = self.refusal or rule, None
        self._urgent.clear()
        self._triage.forget()

    def collect(self) -> list[tuple[Task, Record]]:
        """The calls that have ended since the last time."""
        with self.lock:
            self._refit()
            ended, self._ended = self._ended, []
        self._dispatcher.enter([(task.job.row, record) for task, record in ended])
        return ended

    def forsake(self) -> float:
        """Take no more notice of the calls in flight. Gives the seconds that they have had."""
        with self.lock:
            seconds = self.seconds_out()
            self.out, self._next, self.owed, self._launch_times = {}, None, 0, 0.0
            self._urgent.clear()
            self._triage.forget()
        return seconds

    def seconds_out(self) -> float:
        with self.lock:
            return len(self.out) * self._budget.seconds - self._launch_times

    def _launch(self, task: Task, now: float) -> None:
        job, budget = task.job, self._budget
        draws: float | None = job.draws
        if self._triage.worked:  # without a first call there is nothing to report, so that one is never too late
            draws = self._pace.admitted(job.draws, insist=not budget.confirming or self._launches < self.usable)
        if rule := "max_time" if draws is None else budget.refusal(draws, timed=False):
            self.refuse(rule)
            return
        assert draws is not None
        if draws != job.draws:
            task = replace(task, job=Job(job.row, draws))
        call = self._dispatcher.call_for(task.job, task.seeds)
        budget.hold(draws)
        self.out[call.number] = Out(task, now)
        self._launch_times += now
        if task.batch == self.batch:
            self.owed, self._launches = self.owed + 1, self._launches + 1
            self.rows.add(job.row)
            self.overdue = max(self.overdue, now + self._pace.patience(draws))
        self._pace.pool.submit(call, self._finished)

    def _finished(self, call: Call, outcome: Outcome) -> bool:
        """Says whether the solver's thread should look."""
        with self.lock:
            if call.number not in self.out:
                return False
            now = self._count_idle()
            task, launched = self.out.pop(call.number)
            self._launch_times -= launched
            self._budget.release(call.draws)
            record = self._dispatcher.record(call, outcome)
            self._ended.append((task, record))
            self._learn(record, now - launched)
            for more in self._triage.after(task, record):
                (self._urgent.appendleft if more.control else self._urgent.append)(more)
            if task.batch == self.batch:
                self.owed -= 1
                if record.error is None or task.tries:
                    self.met.add(task.job.row)
            self.fill()
            return self.all_launched or self._triage.down

    def _learn(self, record: Record, turnaround: float) -> None:
        """The way to a worker and back is part of a launch. A timeout shows only that the call takes longer."""
        costs, cost = self._pace.costs, self._pace.cost
        if record.has_value:
            self._delays.append(max(turnaround - record.seconds, 0))
            costs.note(record.draws, record.seconds + self._delay)
        elif timed_out(record) and (
            record.draws > 2 * cost.largest or record.seconds < cost.seconds(record.draws, 5) * 4
        ):
            costs.note(record.draws, 1.5 * record.seconds)
        if costs.stale:
            self._refit()

    def _refit(self) -> None:
        if len(self._delays) > 4:
            self._delay = statistics.median_low(self._delays)
        self._pace.costs.remember(self._pace.workers)
        self._pace.costs.fit()

    def _count_idle(self) -> float:
        now = self._budget.seconds
        self.idle += max(self.usable - len(self.out), 0) * (now - self._counted)
        self._counted = now
        return now
