"""What a failed call means: bad luck, a point that cannot be simulated, or a simulator that is down."""

from collections.abc import Iterable
from itertools import takewhile

from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.dosage import Job
from dpmads_cli.runner.ledger import Ledger
from dpmads_cli.storage.history import Record

# The simulator is down when it fails this often in a row at a point where it used to work.
CONTROL_TRIES = 5


class Retrier:
    """A point is blamed for its failures only after a control call, at the `witness` row, has worked."""

    def __init__(self, ledger: Ledger, retries: int) -> None:
        self.witness: int | None = None
        self._ledger = ledger
        self._retries = retries

    def make(self, jobs: Iterable[Job]) -> tuple[list[tuple[int, Record]], list[int]]:
        """The calls that worked, with their rows; and the rows at which a call failed every time."""
        good: list[tuple[int, Record]] = []
        failed = self._round(jobs, good)
        tries_left = self._retries
        # When a whole batch fails, find out why before paying for it again.
        if len(failed) > 2 and not good and tries_left and not self._ledger.refusal:
            self._control(failed, good)
        while failed and not self._ledger.refusal:
            if tries_left:
                tries_left -= 1
            elif self._control(failed, good):
                return good, [job.row for job in failed]
            if not self._ledger.refusal:
                failed = self._round(failed, good)
        if failed and self.witness is None:
            raise self._failure_at_start()
        return good, []

    def require_signs_of_life(self) -> None:
        """Where the budget leaves no room for a control call, a streak of failures must not pass for a finished run."""
        streak = list(takewhile(lambda entry: entry[1].error is not None, reversed(self._ledger.records)))
        if len(streak) >= 3:
            self._stop_if_just_launched(streak[0][1])

    def _round(self, jobs: Iterable[Job], good: list[tuple[int, Record]]) -> list[Job]:
        made = self._ledger.make(jobs)
        good += [(job.row, record) for job, record in made if record.error is None]
        # A seed may be what crashed the simulator, so a retry never shares the old one.
        return [Job(job.row, job.draws) for job, record in made if record.error is not None]

    def _control(self, failed: list[Job], good: list[tuple[int, Record]]) -> bool:
        """Whether the simulator works at once. If it wavers, the failed calls deserve another try."""
        if self.witness is None:
            raise self._failure_at_start()
        # As many draws as a failed call had: a timeout that is too short is no fault of the point either.
        control = Job(self.witness, min(job.draws for job in failed))
        for attempt in range(CONTROL_TRIES):
            if not self._round([control], good):
                return attempt == 0 and not self._ledger.refusal
        self._stop_if_just_launched(self._ledger.records[-1][1])
        return False

    def _stop_if_just_launched(self, last: Record) -> None:
        """An outage that is only being replayed is over, as far as anyone knows."""
        if last.call == self._ledger.last_launched:
            raise DpmadsError(
                f"the simulator keeps failing, also at a point where it used to work:\n{last.error}\n"
                "Mend that, then resume. If large calls time out, raise blackbox.timeout or set "
                "precision.max_draws_per_call"
            )

    def _failure_at_start(self) -> DpmadsError:
        return DpmadsError(f"the simulator fails at the start point:\n{self._ledger.records[-1][1].error}")
