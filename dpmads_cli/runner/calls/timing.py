"""How long calls take, learnt from the journal's own times so that a replay plans as the run did."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from dpmads_cli.storage.history import Record


class _Batch(NamedTuple):
    draws: float
    calls: int
    wall_seconds: float
    call_seconds: float


class CallTimes:
    """A call costs a launch plus a time per draw. Neither is fitted: recent batches bound both from above.

    If time turns out not to grow with draws, each larger batch loosens the bound, and the draws climb step by step.
    """

    def __init__(self) -> None:
        self.clock = 0.0
        self._recent: deque[_Batch] = deque(maxlen=8)

    def note(self, records: Sequence[Record]) -> None:
        end = max(self.clock, *(record.clock for record in records))
        if good := [record for record in records if record.has_value]:
            call_seconds = max(sum(record.seconds for record in good) / len(good), 1e-9)
            wall_seconds = max(end - self.clock, call_seconds)
            self._recent.append(_Batch(sum(r.draws for r in records), len(records), wall_seconds, call_seconds))
        self.clock = end

    def call_seconds(self, draws: float) -> float:
        """How long a call of this size may take; 0 before any is known."""
        bounds = (batch.call_seconds * max(1, draws * batch.calls / batch.draws) for batch in self._recent)
        return min(bounds, default=0.0)

    def draws_within(self, seconds: float) -> float:
        """The largest call that fits this time. Where none does, the largest of about the least duration."""
        if not self._recent:
            return math.inf
        seconds = max(seconds, 1.25 * self.call_seconds(0))
        quick = (batch for batch in self._recent if batch.call_seconds <= seconds)
        return max(batch.draws / batch.calls * (seconds / batch.call_seconds) for batch in quick)

    def capacity(self, seconds: float) -> tuple[float, float]:
        """The draws, and the calls, that would each fill this time."""
        if not self._recent:
            return math.inf, math.inf
        draws_rate = max(batch.draws / batch.wall_seconds for batch in self._recent)
        calls_rate = max(batch.calls / batch.wall_seconds for batch in self._recent)
        return max(seconds, 0) * draws_rate, max(seconds, 0) * calls_rate
