"""How many draws each poll point gets: few while the run advances, more as noise holds it up, all by the end."""

import math

from dpmads_cli.solvers.auto.reshape import Verdict
from dpmads_cli.solvers.protocol import Remaining

# The budget is planned to last this many iterations that noise holds up, and one more for each variable.
PLANNED = 60
# Draws climb by the first factor until the rest of the plan, growing by the second, spends the budget.
FAST_GROWTH = 1.6
SLOW_GROWTH = 1.1
# After a step of this many standard errors, clearer than it had to be, draws fall by the first factor.
CLEAR = 2.2
# However well the run advances, a poll gets this share of all the draws spent, so a budget ends in bounded calls.
LEAST_SHARE = 0.005
# Noise has then fallen by a factor of 1e30, and floating point has no use for more.
MOST_EFFORT = 1e60


class Schedule:
    """`effort` is the draws of a poll point, over the fewest that a call can make."""

    def __init__(self, n: int) -> None:
        self.effort = 1.0
        self._planned = PLANNED + n
        self._points = 1
        self._spent = 0.0

    @property
    def saturated(self) -> bool:
        return self.effort > MOST_EFFORT / 2

    def exhausted(self, remaining: Remaining) -> bool:
        """More precision is of no use, and no budget will end the run."""
        return self.saturated and math.isinf(remaining.draws) and math.isinf(remaining.calls)

    def allot(self, points: int, remaining: Remaining) -> float | None:
        """The draws for each point of the next poll, or None if it is not worth making.

        The last poll takes all but a trifle, which is kept for a look at its step.
        """
        self._points = points
        fewest, polls = remaining.fewest_draws, max(remaining.calls // points, 1)
        draws = self.effort * fewest
        if math.isfinite(remaining.draws):
            # With few calls left, climb at once to where fast growth can still spend the budget.
            draws = max(draws, remaining.draws / points / _series(FAST_GROWTH, polls))
        if math.isfinite(remaining.calls):
            # Beyond the simulator's limit, more draws are more calls, which must last as well.
            draws = min(draws, remaining.most_draws * max(polls // max(self._planned, 3), 1))
        self.effort = draws / fewest
        if remaining.draws >= FAST_GROWTH * draws * points:
            return draws
        last = max(min(0.98 * remaining.draws / points, remaining.most_draws * polls), fewest)
        return last if last > draws / 10 else None

    def adapt(self, verdict: Verdict, remaining: Remaining) -> None:
        if not verdict.noise:
            return
        self._spent += self.effort * self._points
        polls = remaining.calls / self._points
        if verdict.outcome == "noise" or (polls < self._planned and math.isfinite(remaining.draws)):
            self._planned -= 1
            affordable = remaining.draws / remaining.fewest_draws / self._points
            on_plan = affordable / _series(SLOW_GROWTH, max(min(self._planned, polls), 5))
            self.effort = min(max(on_plan, self.effort), FAST_GROWTH * self.effort)
        elif verdict.score > CLEAR:
            self.effort /= FAST_GROWTH
        self.effort = min(max(self.effort, LEAST_SHARE * self._spent / self._points, 1), MOST_EFFORT)


def _series(ratio: float, terms: float) -> float:
    return float((ratio ** min(terms, 1000) - 1) / (ratio - 1))
