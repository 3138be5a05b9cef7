"""A second descent runs against the lead, and takes over if it ends ahead."""

import math
from collections.abc import Callable, Generator
from typing import TypeAlias

from dpmads_cli.solvers.auto.descent import PATIENCE, Descent
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Estimate, Remaining, Request

# A rival gives up when its last few iterations closed less than this share of its lag, or after five times as many.
HOPE = 0.5

Search: TypeAlias = Generator[list[Request], None, Descent]


class Races:
    """`ahead` is a rival that is or was ahead in the races under way, for a budget that ends before they do.

    A whole poll has so many `points`.
    """

    def __init__(self, cache: Cache, schedule: Schedule, remaining: Callable[[], Remaining]) -> None:
        self.ahead: Descent | None = None
        self.points = 2 * int((cache.space.unordered == 0).sum()) + 1
        self._schedule, self._remaining = schedule, remaining

    def run(self, rival: Descent, lead: Descent, draws: float, by: float = 0) -> Search:
        """Descend at one precision while the rival gains on the lead. It takes over if it ends ahead `by` this much."""
        unlimited = self._remaining()._replace(draws=math.inf, calls=math.inf)
        schedule, before = self._schedule.for_rival(self._remaining()), self.ahead
        for iteration in range(1, 5 * PATIENCE + 1):
            if rival.exhausted and rival.bases:
                break
            schedule.draws = draws
            yield from rival.iterate(schedule, lambda: unlimited)
            behind, error = lag(rival.best, lead.best)
            self.ahead = rival if behind + error + by < 0 else before
            if iteration > PATIENCE and recent_gain(rival) <= max(HOPE * abs(behind), by):
                break
        return rival if sum(lag(rival.best, lead.best)) + by < 0 else lead

    def can_spare(self, polls: float) -> bool:
        """Whether the budget holds a rival's longest race, and so many polls besides."""
        remaining = self._remaining()
        return remaining.most_calls > (5 * PATIENCE + polls) * max(self.points, remaining.width)


def violation(estimate: Estimate) -> float:
    """How far the worst constraint is from being met, in its own units."""
    return math.inf if math.isinf(estimate.mean[0]) else float(estimate.mean[1:].max(initial=0))


def lag(behind: Estimate, ahead: Estimate) -> tuple[float, float]:
    """By how much one point is worse than another, with its error: in the violation, unless both are feasible."""
    first, second = violation(behind), violation(ahead)
    if not first and not second:
        return float(behind.mean[0] - ahead.mean[0]), math.hypot(behind.error[0], ahead.error[0])
    if first == second:
        return 0.0, 0.0
    return first - second if first and second else math.copysign(math.inf, first - second), 0.0


def recent_gain(descent: Descent) -> float:
    """Over the last few iterations. One that is nearing feasibility may gain anything."""
    before, now = descent.bases[-1 - PATIENCE :][0], descent.best
    if violation(now):
        return math.inf if violation(now) < violation(before) / (1 + HOPE) else 0.0
    return max(lag(before, now)[0], 0)
