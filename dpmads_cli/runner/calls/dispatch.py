"""Number, charge and make calls: from the journal where it has them, else on the executor."""

import math
from collections.abc import Callable, Iterable, Iterator

from dpmads_cli.blackbox.call import Call, Executor, Outcome
from dpmads_cli.config.model import Stop
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.seeds import Seeds
from dpmads_cli.runner.calls.sizing import CallSizes, Job
from dpmads_cli.runner.stopping import UNFINISHED
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.storage.history import History, Record


class Dispatcher:
    """Calls are numbered in the order of the requests, so workers and interruptions change nothing but the time.

    Where the journal holds another call than the one asked for, the rest of that segment of the journal becomes
    `unrequested`: observations that nobody asked for, to go into the cache all the same. With no `executor`, the run
    ends where the journal does.
    """

    def __init__(
        self,
        history: History,
        executor: Executor | None,
        cache: Cache,
        call_sizes: CallSizes,
        budget: Budget,
        seeds: Seeds,
        keep: Callable[[Record], None],
    ) -> None:
        self.records: list[tuple[int, Record]] = []
        self.unrequested: list[tuple[int, Record]] = []
        self.fresh: list[tuple[int, Record]] = []  # the records that a confirmation asked for
        self.failures = 0
        self.refusal: str | None = None
        self._journaled = dict(history.records)
        self._segments = [(start.first_call, Stop.model_validate(start.config["stop"])) for start in history.starts]
        self._executor, self._cache, self._call_sizes, self._budget = executor, cache, call_sizes, budget
        self._seeds, self._keep = seeds, keep
        self._number = 0
        self.last_launched = -1

    @property
    def replaying(self) -> bool:
        return bool(self._journaled)

    @property
    def next_number(self) -> int:
        return self._number

    @property
    def planned_under(self) -> Stop:
        """The rules in force when the next call was first planned. A raised budget must not rewrite the past."""
        return next(stop for first_call, stop in reversed(self._segments) if first_call <= self._number)

    @property
    def largest_call(self) -> float:
        return self._budget.largest_call(self.planned_under)

    def make(self, jobs: Iterable[Job], stream_seeds: dict[int, int]) -> list[tuple[Job, Record]]:
        """Make these calls, as far as the budget goes; `refusal` then names the rule that cut them short.

        `stream_seeds` gathers the seed of each stream, for all the calls of one batch.
        """
        self.refusal = None
        admitted: dict[int, Job] = {}
        done: dict[int, Record] = {}

        def finished(call: Call, outcome: Outcome) -> None:
            done[call.number] = self.record(call, outcome)

        launches = self._admit(jobs, stream_seeds, admitted, done)
        if self._executor:
            self._executor.run(launches, finished)
        else:
            next(launches, None)  # there are none: this takes what the journal has
        made = [(job, done[number]) for number, job in admitted.items()]
        self.enter([(job.row, record) for job, record in made])
        if self._budget.confirming:
            self.fresh += [(job.row, record) for job, record in made]
        return made

    def call_for(self, job: Job, stream_seeds: dict[int, int]) -> Call:
        """The next call to be launched."""
        if not self._cache.space.admits(x := self._cache.points[job.row]):
            raise DpmadsError(f"a call at {list(x)} would break problem.constraints. This is a fault in dpmads")
        self.last_launched, seed = self._take_number(job, stream_seeds)
        return Call(self.last_launched, x, self._call_sizes.sigma(job.draws), job.draws, seed)

    def record(self, call: Call, outcome: Outcome) -> Record:
        """Journal a call that has just ended."""
        values = tuple(value if math.isfinite(value) else None for value in outcome.values)
        seconds, clock = round(outcome.seconds, 7), round(self._budget.seconds, 7)
        record = Record(*call, values, outcome.error, seconds, clock, outcome.covariance)
        self._keep(record)
        return record

    def skip_to(self, number: int) -> None:
        """Take the journal's calls below this number as unrequested."""
        self._number = number
        self.take_unrequested(before=number)

    def take_unrequested(self, before: float = math.inf) -> None:
        """Accept the journal's unused calls with a number below `before`."""
        records = [self._journaled.pop(number) for number in sorted(self._journaled) if number < before]
        unrequested = [(self._cache.row_of(record.x), record) for record in records]
        for record in records:
            self._budget.charge(record.draws)
        self.enter(unrequested)
        self.unrequested += unrequested

    def skip_unless_next(self, job: Job) -> bool:
        """If the journal goes on with another call than this one, take that segment as unrequested now, and say so."""
        old = self._journaled.get(self._number)
        if old is None or self._answers(old, job):
            return False
        self._skip_segment()
        return True

    def _answers(self, record: Record, job: Job) -> bool:
        return record.x == self._cache.points[job.row] and record.draws == job.draws

    def _skip_segment(self) -> None:
        self.skip_to(min(first_call for first_call, _ in self._segments if first_call > self._number))

    def _take_number(self, job: Job, stream_seeds: dict[int, int]) -> tuple[int, int]:
        """The next call's number and seed."""
        number, self._number = self._number, self._number + 1
        seed = self._seeds(number)
        return number, seed if job.stream is None else stream_seeds.setdefault(job.stream, seed)

    def _admit(
        self, jobs: Iterable[Job], stream_seeds: dict[int, int], admitted: dict[int, Job], done: dict[int, Record]
    ) -> Iterator[Call]:
        for job in jobs:
            while True:
                old = self._journaled.get(self._number)
                same = old is not None and self._answers(old, job)
                self.refusal = self._budget.refusal(job.draws, timed=not same)
                if not self.refusal and old is None and not self._executor:
                    self.refusal = UNFINISHED
                if self.refusal:
                    return
                if same or old is None:
                    break
                self._skip_segment()

            self._budget.charge(job.draws)
            admitted[self._number] = job
            if same:
                number, _ = self._take_number(job, stream_seeds)
                done[number] = self._journaled.pop(number)
            else:
                yield self.call_for(job, stream_seeds)

    def enter(self, made: list[tuple[int, Record]]) -> None:
        if made:
            self.records += made
            self.failures += sum(record.error is not None for _, record in made)
            self._budget.times.note([record for _, record in made])
