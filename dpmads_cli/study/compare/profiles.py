"""The paper's profiles (section 4.1), priced in draws. Pure arithmetic."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.protocol import Floats

MOST_DIGITS = 16.0  # the accuracy of a run that hits the optimum exactly


class Curve(NamedTuple):
    """From `draws[k]` on, the incumbent's gap is `gaps[k]`: 1 at the start point, 0 at the optimum."""

    draws: Floats
    gaps: Floats
    gap_before: float = 1.0

    def cost(self, tolerance: float) -> float:
        """The paper's N_ap: the fewest draws at which the gap is within `tolerance`, or `inf`."""
        solved = np.flatnonzero(self.gaps <= tolerance)
        return float(self.draws[solved[0]]) if len(solved) else math.inf

    def gaps_at(self, budgets: Floats | Sequence[float]) -> Floats:
        """The gap of the incumbent that each budget buys. A run that has ended keeps its answer."""
        gaps: Floats = np.append(self.gap_before, self.gaps)[np.searchsorted(self.draws, budgets, side="right")]
        return gaps

    def digits(self, budget: float) -> float:
        """-log10 of the gap at this budget; `-inf` with no feasible point."""
        gap = self.gaps_at([budget])[0]
        return min(-math.log10(gap), MOST_DIGITS) + 0.0 if gap else MOST_DIGITS


class Steps(NamedTuple):
    """A step function by its corners: at `x[k]` it is `share[k]`."""

    x: list[float]
    share: list[float]


def performance_ratios(costs: Sequence[float], contests: Sequence[Hashable]) -> list[float]:
    """Each run's cost over the lowest cost in its contest."""
    lowest: dict[Hashable, float] = {}
    for cost, contest in zip(costs, contests, strict=True):
        lowest[contest] = min(cost, lowest.get(contest, math.inf))
    return [
        math.inf if math.isinf(cost) else cost / lowest[contest] if lowest[contest] else math.inf if cost else 1.0
        for cost, contest in zip(costs, contests, strict=True)
    ]


def share_at_most(values: Sequence[float]) -> Steps:
    """The share of the values that are <= x: a performance or data profile. An unsolved run never counts."""
    x, counts = np.unique([value for value in values if math.isfinite(value)], return_counts=True)
    return Steps(x.tolist(), (counts.cumsum() / len(values)).tolist())


def share_at_least(values: Sequence[float]) -> Steps:
    """The share of the values that are >= x: an accuracy profile."""
    mirrored = share_at_most([-value for value in values])
    return Steps([0.0 - x for x in reversed(mirrored.x)], mirrored.share[::-1])


def quartiles(values: Floats | Sequence[float]) -> Floats:
    """The lower quartile, median and upper quartile along the first axis: numpy's, but right for `inf` too."""
    ordered = np.sort(np.asarray(values, dtype=float), axis=0)
    places = np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    weights = (places % 1).reshape(-1, *[1] * (ordered.ndim - 1))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(np.isinf(above), above, below + weights * (above - below)))
