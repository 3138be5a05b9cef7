"""What has been spent, and what may still be: draws, calls and time."""

import math
import time
from collections.abc import Callable

from dpmads_cli.config.model import Stop
from dpmads_cli.runner.calls.timing import CallTimes

# No call is planned to take more than this share of the time left.
LONGEST_CALL = 0.4


class Budget:
    """The search leaves `stop.confirm` of every limit untouched, until `confirming` is set."""

    def __init__(self, stop: Stop, seconds_before: float, clock: Callable[[], float] | None = None) -> None:
        self.stop = stop
        self.times = CallTimes()
        self.draws: float = 0
        self.calls = 0
        self.confirming = False
        self._search_limits, self._final_limits = _limits(stop, stop.confirm), _limits(stop, 0)
        self._held_draws: float = 0
        self._held_calls = 0
        self._clock = clock or time.monotonic
        self._origin = self._clock() - seconds_before

    @property
    def seconds(self) -> float:
        """The run's time, over all its resumptions."""
        return self._clock() - self._origin

    def charge(self, draws: float) -> None:
        self.draws += draws
        self.calls += 1

    def hold(self, draws: float) -> None:
        """For a call that is charged only when it ends. One that is cut off stays held."""
        self._held_draws += draws
        self._held_calls += 1

    def release(self, draws: float) -> None:
        self._held_calls -= 1
        self._held_draws = self._held_draws - draws if self._held_calls else 0
        self.charge(draws)

    def unspent(self) -> tuple[float, float]:
        """The draws and the calls that the limits on them still allow."""
        most_draws, most_calls = self._final_limits if self.confirming else self._search_limits
        return max(most_draws - self.draws - self._held_draws, 0), max(most_calls - self.calls - self._held_calls, 0)

    def refusal(self, draws: float, timed: bool) -> str | None:
        """The rule that a call of this size would break. Time is not held against a call that is already made."""
        most_draws, most_calls = self._final_limits if self.confirming else self._search_limits
        if not self.calls + self._held_calls:  # without the first call there is nothing to confirm
            most_draws = self.stop.max_draws or math.inf
        if self.draws + self._held_draws + draws > most_draws:
            return "max_draws"
        if self.calls + self._held_calls >= most_calls:
            return "max_evaluations"
        if timed and self.stop.max_time and self.calls:
            late = self.seconds + self.times.call_seconds(draws) > self._deadline(self.stop)
            return "max_time" if late else None
        return None

    def left(self, stop: Stop) -> tuple[float, float]:
        """The draws and the calls that these rules still allow, time included."""
        most_draws, most_calls = _limits(stop, 0 if self.confirming else stop.confirm)
        draws, calls = max(most_draws - self.draws, 0), max(most_calls - self.calls, 0)
        if stop.max_time:
            timed_draws, timed_calls = self.times.capacity(self._deadline(stop) - self.times.clock)
            return min(draws, timed_draws), min(calls, timed_calls)
        return draws, calls

    def largest_call(self, stop: Stop) -> float:
        """In draws. Near the deadline a request is split, since one long call would be refused whole."""
        if not stop.max_time:
            return math.inf
        return self.times.draws_within(LONGEST_CALL * (self._deadline(stop) - self.times.clock))

    def fraction(self, iterations: int, seconds: float) -> float | None:
        """The share used of the tightest limit."""
        stop = self.stop
        if not (stop.max_draws or stop.max_evaluations or stop.max_iterations or stop.max_time):
            return None
        share = max(
            self.draws / (stop.max_draws or math.inf),
            self.calls / (stop.max_evaluations or math.inf),
            iterations / (stop.max_iterations or math.inf),
            seconds / (stop.max_time or math.inf),
        )
        return min(share, 1.0)

    def _deadline(self, stop: Stop) -> float:
        limit = stop.max_time or math.inf
        if self.confirming or not stop.confirm:
            return limit
        return limit - max(stop.confirm * limit, 2 * self.times.call_seconds(0))


def _limits(stop: Stop, share: float) -> tuple[float, float]:
    """The most draws and calls, when this share of each is held back."""
    draws = stop.max_draws * (1 - share) if stop.max_draws else math.inf
    calls = max(1, stop.max_evaluations - math.ceil(share * stop.max_evaluations)) if stop.max_evaluations else None
    return draws, calls or math.inf
