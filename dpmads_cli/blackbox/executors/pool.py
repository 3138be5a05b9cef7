"""What an executor offers a run that does not wait for whole batches."""

import contextlib
import queue
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from dpmads_cli.blackbox.call import Call, Outcome
from dpmads_cli.blackbox.launch.process import TICK_SECONDS

Report = Callable[[Call, Outcome], bool]


@runtime_checkable
class Pool(Protocol):
    """Calls go on while the caller does something else."""

    @property
    def workers(self) -> int:
        """How many calls can run at once, just now."""

    def room_for(self, draws: float) -> int:
        """How many calls may be in flight with one of this size, itself included."""

    def submit(self, call: Call, finished: Report) -> None:
        """`finished` is called later, from any thread, and may submit. It returns whether to end a `wait`."""

    def wait(self, seconds: float) -> None:
        """For at most this long, and perhaps less. Raises what a call or a `finished` raised."""

    def abandon(self) -> None:
        """End the calls in flight, which need not be reported. More calls may follow."""


class Bell:
    """Wakes the thread that waits for calls, or hands it an exception."""

    def __init__(self) -> None:
        self._rings: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def ring(self, error: BaseException | None = None) -> None:
        self._rings.put(error)

    def wait(self, seconds: float) -> None:
        """A short wait: a signal delivered to another thread does not wake this one."""
        with contextlib.suppress(queue.Empty):
            error = self._rings.get(timeout=min(seconds, TICK_SECONDS))
            while error is None:
                error = self._rings.get_nowait()
            raise error
