"""The loop in a thread of its own, taking turns with a caller who makes its calls."""

import threading
import time
from collections.abc import Callable, Iterable

from dpmads_cli.api.execute import execute
from dpmads_cli.api.resume import Mode
from dpmads_cli.blackbox.call import Call, Covariance, Outcome
from dpmads_cli.blackbox.launch.process import TICK_SECONDS
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.storage.history import TOLD
from dpmads_cli.storage.result import Result

_SECONDS_TO_CLOSE = 10


class _Closed(BaseException):
    """Unwinds the loop."""


class _Elsewhere:
    """The blackbox of a run that launches nothing."""

    takes = frozenset({"draws", "seed", TOLD})

    def __call__(self, call: Call) -> Outcome:
        raise AssertionError("the caller makes the calls")


class Exchange:
    """The executor of one run. `out` has the calls that wait for a result, by number. Hold `turn` to use it.

    The loop works only while the caller waits in `advance`, so it never competes with the caller's simulator.
    """

    def __init__(self, config: Config, mode: Mode) -> None:
        self.turn = threading.Condition()
        self.out: dict[int, Call] = {}
        self.warnings: list[str] = []
        self.result: Result | None = None
        self._fault: BaseException | None = None
        self._finished: Callable[[Call, Outcome], None] = lambda *_: None
        self._since = 0.0
        self._working, self._closed = True, False
        self._thread = threading.Thread(target=self._work, args=(config, mode), name="dpmads-optimizer", daemon=True)
        self._thread.start()

    def advance(self) -> None:
        """Until some call is out or the run has ended. Raises what ended it, if that was no stopping rule."""
        while not self.out and self.result is None and self._fault is None:
            self._working = True
            self.turn.notify_all()
            self.turn.wait(TICK_SECONDS)
        if self._fault is not None and self.result is None:
            raise self._fault

    def finish(self, call: Call, values: tuple[float, ...], error: str | None, covariance: Covariance = None) -> None:
        """The call is in the journal when this returns."""
        self._finished(call, Outcome(values, error, time.monotonic() - self._since, covariance))
        del self.out[call.number]

    def end(self, reason: str) -> None:
        """Stop the loop and release the journal."""
        with self.turn:
            self._closed, self._fault = True, self._fault or DpmadsError(reason)
            self.turn.notify_all()
        if self._thread is not threading.current_thread():
            self._thread.join(_SECONDS_TO_CLOSE)

    def run(self, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        if not (batch := {call.number: call for call in calls}):
            return
        with self.turn:
            self.out, self._finished, self._since, self._working = batch, finished, time.monotonic(), False
            self.turn.notify_all()
            self.turn.wait_for(lambda: self._working or self._closed)
            if self._closed:
                raise _Closed

    def close(self) -> None:
        """No simulator is ours to end."""

    def _work(self, config: Config, mode: Mode) -> None:
        result, fault = None, None
        try:
            result = execute(config, _Elsewhere(), mode, warn=self.warnings.append, executor=self)
        except BaseException as error:
            fault = error
        with self.turn:
            self.result, self._fault = result, self._fault or fault
            self.turn.notify_all()
