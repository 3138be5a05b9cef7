"""What a failed call means: bad luck, a point that cannot be simulated, or a simulator that is down."""

from collections.abc import Iterable
from itertools import islice, takewhile
from typing import Protocol

from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.storage.history import Record

# The simulator is down when it fails this often in a row at a point where it used to work.
CONTROL_TRIES = 5
# A long batch is made in waves of this many calls, so that an outage or a bad point cannot eat the whole of it.
WAVE = 128


class Caller(Protocol):
    """Makes the calls of a batch, and tries again those that fail."""

    control_row: int | None

    def make(self, jobs: Iterable[Job]) -> tuple[list[tuple[int, Record]], set[int]]: ...

    def require_signs_of_life(self, failures: int = 3) -> None: ...

    def take_over(self, rows: set[int]) -> None:
        """Calls that it did not make have worked at these rows."""


class Retrier:
    """A point is blamed for its failures only after a control call, at `control_row`, has worked."""

    def __init__(self, dispatcher: Dispatcher, retries: int, calls_per_batch: int) -> None:
        self.control_row: int | None = None
        self._dispatcher = dispatcher
        self._retries = retries
        self._wave = max(WAVE, 4 * calls_per_batch)
        self._worked: set[int] = set()
        self._stream_seeds: dict[int, int] = {}

    def make(self, jobs: Iterable[Job]) -> tuple[list[tuple[int, Record]], set[int]]:
        """The calls that worked, with their rows; and the rows at which every call has failed."""
        good: list[tuple[int, Record]] = []
        hopeless: set[int] = set()
        infeasible: set[int] = set()
        self._stream_seeds = {}
        wanted = (job for job in jobs if job.row not in hopeless and job.row not in infeasible)
        while wave := list(islice(wanted, self._wave)):
            before = len(good)
            hopeless.update(job.row for job in self._insist(wave, good) if job.row not in self._worked)
            infeasible.update(row for row, record in good[before:] if None in record.values)
            if self._dispatcher.refusal:
                break
        return good, hopeless

    def take_over(self, rows: set[int]) -> None:
        self._worked |= rows

    def require_signs_of_life(self, failures: int = 3) -> None:
        """Where the budget leaves no room for a control call, an outage must not pass for a finished run.

        An outage is this many `failures` in a row, one of them at a point where the simulator used to work.
        """
        streak = self._streak()
        if len(streak) >= failures and any(row in self._worked for row, _ in streak):
            self._stop_if_just_launched(streak[0][1])

    def _insist(self, jobs: list[Job], good: list[tuple[int, Record]]) -> list[Job]:
        """Make calls and retry them. Gives those that failed every time while the simulator was up."""
        failed = self._round(jobs, good)
        tries_left = self._retries
        # When the last calls have all failed, find out why before paying for them again.
        if len(failed) > 2 and tries_left and not self._dispatcher.refusal and len(self._streak()) > 2:
            self._control(failed, good)
        while failed and not self._dispatcher.refusal:
            if tries_left:
                tries_left -= 1
            elif self._control(failed, good):
                return failed
            if not self._dispatcher.refusal:
                failed = self._retry(failed, good)
        if failed and self.control_row is None:
            raise failure_at_start(self._dispatcher.records[-1][1])
        return []

    def _retry(self, failed: list[Job], good: list[tuple[int, Record]]) -> list[Job]:
        """Where no call has worked yet, one tells as much as many: the others wait for it."""
        now: list[Job] = []
        later: list[Job] = []
        tried: set[int] = set()
        for job in failed:
            (later if job.row in tried and job.row not in self._worked else now).append(job)
            tried.add(job.row)
        return self._round(now, good) + later

    def _round(self, jobs: list[Job], good: list[tuple[int, Record]]) -> list[Job]:
        failed = []
        for job, record in self._dispatcher.make(jobs, self._stream_seeds):
            if record.error is None:
                good.append((job.row, record))
                self._worked.add(job.row)
                if self.control_row is None:
                    self.control_row = job.row
            else:
                failed.append(Job(job.row, job.draws))  # a seed may be what crashed it, so a retry shares none
        return failed

    def _control(self, failed: list[Job], good: list[tuple[int, Record]]) -> bool:
        """Whether the simulator works at once. If it wavers, the failed calls deserve another try."""
        if self.control_row is None:
            raise failure_at_start(self._dispatcher.records[-1][1])
        # As many draws as a failed call had: a timeout that is too short is no fault of the point either.
        control = Job(self.control_row, min(job.draws for job in failed))
        failures = 0
        while self._round([control], good):
            failures += 1
            if failures % CONTROL_TRIES == 0:
                self._stop_if_just_launched(self._dispatcher.records[-1][1])
        return not failures and not self._dispatcher.refusal

    def _streak(self) -> list[tuple[int, Record]]:
        """The failed calls that nothing has followed yet, the latest first."""
        return list(takewhile(lambda entry: entry[1].error is not None, reversed(self._dispatcher.records)))

    def _stop_if_just_launched(self, last: Record) -> None:
        """An outage that is only being replayed is over, as far as anyone knows."""
        if last.call == self._dispatcher.last_launched:
            raise outage(last, self._dispatcher.refusal)


def outage(last: Record, rule: str | None) -> DpmadsError:
    return DpmadsError(
        f"the simulator keeps failing, also at a point where it used to work:\n{last.error}\n"
        + (f"The failed calls have used up stop.{rule}; raise it. " if rule else "")
        + "Mend the simulator, then resume. If large calls time out, raise blackbox.timeout or set "
        "precision.max_draws_per_call"
    )


def failure_at_start(last: Record) -> DpmadsError:
    return DpmadsError(f"the simulator fails at the start point:\n{last.error}")
