"""Run calls on this machine."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable

from dpmads_cli.blackbox.call import Blackbox, Call, Outcome
from dpmads_cli.blackbox.launch.process import TICK_SECONDS
from dpmads_cli.blackbox.simulator import Stoppable


class LocalExecutor:
    """One worker makes its calls in the caller's thread; several have a thread each."""

    def __init__(self, blackbox: Blackbox, workers: int) -> None:
        self._blackbox = blackbox
        self._workers = workers
        self._threads: list[threading.Thread] = []
        self._batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()

    def run(self, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        if self._workers == 1:
            blackbox = self._blackbox
            for call in calls:
                finished(call, blackbox(call))
            return
        batch = _Batch(self._blackbox, calls, finished)
        try:
            while len(self._threads) < self._workers:
                # Daemons, because a Python callable that hangs cannot be stopped and must not block the exit.
                thread = threading.Thread(target=_serve, args=(self._batches,), name="dpmads-worker", daemon=True)
                thread.start()
                self._threads.append(thread)
            for _ in self._threads:
                self._batches.put(batch)
            for _ in self._threads:
                batch.wait_for_a_worker()
        except BaseException:
            batch.abandon()
            self.close()
            raise

    def close(self) -> None:
        threads, self._threads = self._threads, []
        for _ in threads:
            self._batches.put(None)
        self._batches = queue.SimpleQueue()
        if isinstance(self._blackbox, Stoppable):
            try:
                self._blackbox.stop()
                for thread in threads:
                    thread.join()
            finally:
                self._blackbox.close()


class _Batch:
    """The calls of one `run`, which every worker draws from."""

    def __init__(self, blackbox: Blackbox, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        self._blackbox = blackbox
        self._calls = iter(calls)
        self._finished = finished
        self._lock = threading.Lock()
        self._abandoned = False
        self._ends: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def work(self) -> None:
        try:
            call = self._exchange(None)
            while call is not None:
                call = self._exchange((call, self._blackbox(call)))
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


def _serve(batches: "queue.SimpleQueue[_Batch | None]") -> None:
    while (batch := batches.get()) is not None:
        batch.work()
