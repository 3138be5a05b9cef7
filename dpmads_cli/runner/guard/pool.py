"""The guard around an executor whose calls are submitted one by one."""

import threading
from contextlib import ExitStack
from typing import Any

from dpmads_cli.blackbox.call import Call, Outcome
from dpmads_cli.blackbox.executors.pool import Pool, Report
from dpmads_cli.runner.guard.executor import GuardedExecutor


class GuardedPool(GuardedExecutor):
    """A call that must be made alone has room for no other."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        assert isinstance(self._executor, Pool)
        self._pool: Pool = self._executor
        self._lone: ExitStack | None = None
        self._reading = threading.Lock()

    @property
    def workers(self) -> int:
        return min(self._pool.workers, 1) if self._sharing.shared else self._pool.workers

    def room_for(self, draws: float) -> int:
        return 1 if self._lone or self._is_lone(draws) else self._pool.room_for(draws)

    def submit(self, call: Call, finished: Report) -> None:
        worked = list[bool]() if self._is_lone(call.draws) else None
        if worked is not None:
            self._lone = ExitStack()
            if self._sharing.is_open:
                self._lone.enter_context(self._sharing.watching(call, worked))
        read = self._reporting(lambda *_: None, worked)

        def report(call: Call, outcome: Outcome) -> bool:
            with self._reading:
                read(call, outcome)
                if worked is not None:
                    self._end_the_lone_call()
            return finished(call, outcome)

        self._pool.submit(self._prepared(call), report)

    def wait(self, seconds: float) -> None:
        self._pool.wait(seconds)

    def abandon(self) -> None:
        self._pool.abandon()
        self._end_the_lone_call()

    def _is_lone(self, draws: float) -> bool:
        learns = self._holding and self._holding.learns_from(Call(0, (), 0, draws, 0))
        return bool(self._sharing.is_open or self._sharing.shared or learns)

    def _end_the_lone_call(self) -> None:
        if self._lone:
            self._lone.close()
        self._lone = None
        if self._sharing.shared:
            self.warn(self._sharing.warning())
