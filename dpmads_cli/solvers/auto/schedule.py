"""How many draws each poll point gets: few while the run advances, more as noise holds it up, all by the end."""

import math

from dpmads_cli.solvers.protocol import Outlook

# The budget is planned to last this many iterations that noise holds up.
PLANNED_BASE = 35
PLANNED_PER_VARIABLE = 2
FASTEST_GROWTH = 1.6
# However well the run advances, a poll gets this share of all the draws spent, so a budget ends in bounded calls.
LEAST_SHARE = 0.02
MOST_DRAWS = 1e120
RELAX = 1.0


class Schedule:
    """Draws grow geometrically, at the rate that ends the budget with the plan. Most of them are spent last."""

    def __init__(self, n: int, outlook: Outlook) -> None:
        self._planned = PLANNED_BASE + PLANNED_PER_VARIABLE * n
        self._fewest = self.draws = outlook.fewest_draws
        self._spent = 0.0

    def allot(self, points: int, outlook: Outlook) -> float:
        """The draws for each point of the next poll. The last one takes all but a trifle, kept for its step."""
        polls = max(outlook.calls // points, 1)
        if math.isfinite(outlook.draws):
            # With few calls left, start high enough for the fastest growth to spend the budget.
            self.draws = max(self.draws, outlook.draws / points / _series(FASTEST_GROWTH, polls))
        if math.isfinite(outlook.calls):
            # Beyond the simulator's limit, more draws are more calls, which must last as well.
            self.draws = min(self.draws, outlook.most_draws * max(polls // max(self._planned, 3), 1))
        draws = min(self.draws, MOST_DRAWS)
        if outlook.draws < 1.6 * draws * points:
            draws = min(0.98 * outlook.draws / points, outlook.most_draws * polls)
        return max(draws, self._fewest)

    def adapt(self, points: int, outlook: Outlook, noisy: bool, noise_bound: bool, advancing: bool) -> None:
        self._spent += self.draws * points
        polls = outlook.calls / points
        if noise_bound or (noisy and polls < self._planned and math.isfinite(outlook.draws)):
            self._planned -= 1
            self.draws *= _growth(outlook.draws / (self.draws * points), max(min(self._planned, polls), 5))
        elif advancing:
            self.draws = max(self.draws / RELAX, self._fewest)
        if noisy:
            self.draws = min(max(self.draws, LEAST_SHARE * self._spent / points), MOST_DRAWS)


def _series(ratio: float, terms: float) -> float:
    return float((ratio ** min(terms, 1000) - 1) / (ratio - 1))


def _growth(polls_affordable: float, polls: float) -> float:
    """The ratio at which the next `polls` polls cost as much as this many of today's."""
    low, high = 1.0, FASTEST_GROWTH
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if middle * _series(middle, polls) > polls_affordable else (middle, high)
    return low
