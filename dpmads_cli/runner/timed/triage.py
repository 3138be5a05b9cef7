"""What a failed call means, while other calls go on: the rules of `calls/retries.py`, one call at a time."""

from dataclasses import dataclass, field, replace

from dpmads_cli.runner.calls.retries import CONTROL_TRIES
from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.runner.timed.pace import Pace
from dpmads_cli.storage.history import Record

# A call that may have failed for its size is tried again this many times smaller.
SHRINK = 8
# Sizes are capped after this many calls in a row failed at a new size, and then worked at a smaller one.
STRIKES = 3


@dataclass(frozen=True, slots=True)
class Task:
    """A job of the `batch` with this number. `shrunk` has the draws with which it first failed, if it now has fewer."""

    job: Job
    batch: int
    fresh: bool
    seeds: dict[int, int] = field(default_factory=dict)
    tries: int = 0
    shrunk: float = 0
    control: bool = False


class Triage:
    """`useless` has the rows that get no more calls: the `hopeless`, where all failed, and those without a value."""

    def __init__(self, pace: Pace, retries: int) -> None:
        self.control_row: int | None = None
        self.worked: set[int] = set()
        self.hopeless: set[int] = set()
        self.useless: set[int] = set()
        self._pace, self._retries = pace, retries
        self._control_failures = self._strikes = 0
        self._largest = 0.0
        self._on_trial: list[Task] = []
        self._waiting: list[Task] = []

    @property
    def in_doubt(self) -> bool:
        """Whether the simulator may be down, so that nothing but the control call is worth launching."""
        return self._control_failures > 0

    @property
    def down(self) -> bool:
        return self._control_failures >= CONTROL_TRIES

    def after(self, task: Task, record: Record) -> list[Task]:
        """The calls that this one calls for."""
        return self._worked(task, record) if record.error is None else self._failed(task, record)

    def forget(self) -> None:
        """The calls that were asked for will not be made."""
        self._on_trial, self._waiting, self._control_failures = [], [], 0

    def _worked(self, task: Task, record: Record) -> list[Task]:
        row = task.job.row
        self.worked.add(row)
        if self.control_row is None:
            self.control_row = row
        if None in record.values:
            self.useless.add(row)
        if record.draws > self._largest:
            self._largest, self._strikes = record.draws, 0
        elif task.shrunk > 2 * self._largest:
            self._strikes += 1
            if self._strikes >= STRIKES:
                self._pace.ceiling = self._largest
        if not task.control:
            return []
        tried, wavered = self._on_trial, self.in_doubt
        self._on_trial, self._control_failures = [], 0
        if wavered:
            tried, self._waiting = tried + self._waiting, []
            return tried
        blamed = {each.job.row for each in tried} - self.worked
        self.hopeless |= blamed
        self.useless |= blamed
        return self._control()

    def _failed(self, task: Task, record: Record) -> list[Task]:
        if task.control:
            self._control_failures += 1
            return [] if self.down else [replace(task, job=self._smaller(task.job))]
        job = Job(task.job.row, task.job.draws)  # a seed may be what crashed it, so a retry shares none
        if timed_out(record) or job.draws > self._largest:
            job = self._smaller(job)
        shrunk = task.shrunk or (task.job.draws if job.draws < task.job.draws else 0)
        again = replace(task, job=job, tries=task.tries + 1, shrunk=shrunk)
        # The size was not the point's choice, so a smaller call is owed to it whatever the retries.
        if task.tries < max(self._retries, bool(shrunk)):
            return [again]
        if self.control_row is not None:
            self._waiting.append(again)
        return self._control()

    def _smaller(self, job: Job) -> Job:
        return job._replace(draws=self._pace.sized(min(job.draws / SHRINK, self._largest)))

    def _control(self) -> list[Task]:
        """A control call vouches only for the failures before its launch."""
        if self._on_trial or not self._waiting or self.control_row is None:
            return []
        self._on_trial, self._waiting = self._waiting, []
        job = Job(self.control_row, min(each.job.draws for each in self._on_trial))
        return [Task(job, self._on_trial[-1].batch, fresh=False, control=True)]


def timed_out(record: Record) -> bool:
    return "(blackbox.timeout)" in (record.error or "").partition("\n")[0]
