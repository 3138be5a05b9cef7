"""The coordinates in which `auto` works: the scaled ones, or a logarithm for a variable that acts by its ratios."""

import numpy as np

from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.space import Space

# The logarithm's pole lies this share of the start's distance beyond the bound, so the bound can still be reached.
BEYOND = 0.02
# A start nearer its bound than this many scales says nothing of the variable's size.
LEAST_DISTANCE = 3.0
# A positive variable whose bounds are this many times apart is transformed by its own logarithm.
WIDE_RATIO = 1000.0


class Transform:
    """A rate, a stock or a duration is bounded on one side or spans decades, and often singular at its bound.

    The logarithm has slope 1 at the start, so `problem.scale` keeps its meaning.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        bound = np.where(np.isfinite(space.lower), space.lower, space.upper)
        one_sided = np.isfinite(space.lower) != np.isfinite(space.upper)
        least, most = space.lower - space.zero, space.upper - space.zero
        decades = (least > 0) & (most / WIDE_RATIO >= least) & np.isfinite(most)
        self.curved = (one_sided & (np.abs(bound) >= LEAST_DISTANCE) | decades) & (space.granularity == 0)
        self.pole = np.where(decades, space.zero, bound * (1 + BEYOND))[self.curved]
        self.lower, self.upper = self.of(space.lower), self.of(space.upper)

    def of(self, scaled: Floats) -> Floats:
        transformed = scaled.copy()
        transformed[..., self.curved] = -self.pole * np.log1p(-scaled[..., self.curved] / self.pole)
        return transformed

    def scaled(self, transformed: Floats) -> Floats:
        """The nearest valid point, in the coordinates of the cache."""
        scaled = transformed.copy()
        scaled[..., self.curved] = -self.pole * np.expm1(np.minimum(-transformed[..., self.curved] / self.pole, 200))
        slack = 1e-9 * np.abs(transformed)  # a step onto a bound must land on it
        scaled[transformed <= self.lower + slack], scaled[transformed >= self.upper - slack] = -np.inf, np.inf
        return self.space.snap(scaled)
