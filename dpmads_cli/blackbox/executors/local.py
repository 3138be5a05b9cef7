"""Run calls on this machine."""

import contextlib
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from dpmads_cli.blackbox.call import Blackbox, Call, Outcome
from dpmads_cli.blackbox.executors.pool import Bell, Report
from dpmads_cli.blackbox.executors.stopped import seconds_in_doubt
from dpmads_cli.blackbox.launch.process import TICK_SECONDS
from dpmads_cli.blackbox.simulator import Stoppable
from dpmads_cli.errors import DpmadsError

Work = Callable[[], None]


class LocalExecutor:
    """Each worker is a thread. A single one is the caller's, unless a submitted call may have to be stopped."""

    def __init__(self, blackbox: Blackbox, workers: int) -> None:
        self.workers = workers
        self._blackbox = blackbox
        self._stoppable = isinstance(blackbox, Stoppable)
        self._threads: list[threading.Thread] = []
        self._work: queue.SimpleQueue[Work | None] = queue.SimpleQueue()
        self._closing, self._bell = threading.Event(), Bell()
        self._submitted: set[int] = set()
        self._for_the_caller: deque[tuple[Call, Report]] = deque()

    def run(self, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        if self.workers == 1:
            for call in calls:
                finished(call, self._make(call))
            return
        batch = _Batch(self._make, calls, finished)
        try:
            self._hire(self.workers)
            for _ in self._threads:
                self._work.put(batch.work)
            for _ in self._threads:
                batch.wait_for_a_worker()
        except BaseException:
            batch.abandon()
            self.close()
            raise

    def room_for(self, draws: float) -> int:
        return self.workers

    def submit(self, call: Call, finished: Report) -> None:
        if self.workers == 1 and not self._stoppable:
            self._for_the_caller.append((call, finished))
            return
        self._submitted.add(call.number)
        self._hire(min(len(self._submitted), self.workers))
        self._work.put(partial(self._report, call, finished, self._closing))

    def wait(self, seconds: float) -> None:
        if not self._for_the_caller:
            self._bell.wait(seconds)
        while self._for_the_caller:
            call, finished = self._for_the_caller.popleft()
            if finished(call, self._blackbox(call)):
                return

    def abandon(self) -> None:
        self.close()

    def close(self) -> None:
        threads, self._threads = self._threads, []
        self._closing.set()
        for _ in threads:
            self._work.put(None)
        self._work, self._closing, self._submitted = queue.SimpleQueue(), threading.Event(), set()
        self._for_the_caller.clear()
        if isinstance(self._blackbox, Stoppable):
            try:
                self._blackbox.stop()
                for thread in threads:
                    thread.join()
            finally:
                self._blackbox.close()

    def _make(self, call: Call) -> Outcome:
        closing = self._closing
        outcome = self._blackbox(call)
        if outcome.error is not None and self._stoppable:
            closing.wait(seconds_in_doubt(outcome))
        return outcome

    def _report(self, call: Call, finished: Report, closing: threading.Event) -> None:
        try:
            if closing.is_set():
                return
            outcome = self._make(call)
            self._submitted.discard(call.number)
            if not closing.is_set() and finished(call, outcome):
                self._bell.ring()
        except BaseException as error:
            self._bell.ring(error)

    def _hire(self, workers: int) -> None:
        while len(self._threads) < workers:
            # Daemons, because a Python callable that hangs cannot be stopped and must not block the exit.
            thread = threading.Thread(target=_serve, args=(self._work,), name="dpmads-worker", daemon=True)
            try:
                thread.start()
            except (RuntimeError, MemoryError):
                raise DpmadsError(
                    f"blackbox.workers: this machine's limits on memory or threads allow only {len(self._threads):,} "
                    f"workers, not {self.workers:,}. Ask for fewer, such as one for each core"
                ) from None
            self._threads.append(thread)


class _Batch:
    """The calls of one `run`, which every worker draws from."""

    def __init__(
        self, make: Callable[[Call], Outcome], calls: Iterable[Call], finished: Callable[[Call, Outcome], None]
    ) -> None:
        self._make = make
        self._calls = iter(calls)
        self._finished = finished
        self._lock = threading.Lock()
        self._abandoned = False
        self._ends: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def work(self) -> None:
        try:
            call = self._exchange(None)
            while call is not None:
                call = self._exchange((call, self._make(call)))
        except BaseException as error:
            self._ends.put(error)
        else:
            self._ends.put(None)

    def _exchange(self, ended: tuple[Call, Outcome] | None) -> Call | None:
        """Report one call and take the next."""
        with self._lock:
            if self._abandoned:
                return None
            try:
                if ended is not None:
                    self._finished(*ended)
                return next(self._calls, None)
            except BaseException:
                self._abandoned = True
                raise

    def wait_for_a_worker(self) -> None:
        while True:  # in short waits: a signal delivered to another thread does not wake this one
            with contextlib.suppress(queue.Empty):
                error = self._ends.get(timeout=TICK_SECONDS)
                break
        if error is not None:
            raise error

    def abandon(self) -> None:
        self._abandoned = True
        with self._lock:  # let a report under way finish
            pass


def _serve(queued: "queue.SimpleQueue[Work | None]") -> None:
    while (work := queued.get()) is not None:
        work()
