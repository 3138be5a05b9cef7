"""The coordinates in which `auto` works: the scaled ones, with a logarithm for a variable bounded on one side."""

import numpy as np

from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.space import Space

# The logarithm's pole lies this share of the start's distance beyond the bound, so the bound can still be reached.
BEYOND = 0.02
# A start nearer its bound than this many scales says nothing of the variable's size.
LEAST_DISTANCE = 3.0


class Chart:
    """A rate, a stock or a duration acts by its ratios, and its simulator is often singular at the bound.

    The logarithm has slope 1 at the start, so `problem.scale` keeps its meaning.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        bound = np.where(np.isfinite(space.lower), space.lower, space.upper)
        one_sided = np.isfinite(space.lower) != np.isfinite(space.upper)
        self.curved = one_sided & (space.grain == 0) & (np.abs(bound) >= LEAST_DISTANCE)
        self.pole = bound[self.curved] * (1 + BEYOND)
        self.lower, self.upper = self.of(space.lower), self.of(space.upper)

    def of(self, scaled: Floats) -> Floats:
        charted = scaled.copy()
        charted[..., self.curved] = -self.pole * np.log1p(-scaled[..., self.curved] / self.pole)
        return charted

    def scaled(self, charted: Floats) -> Floats:
        """The nearest valid point, in the coordinates of the cache."""
        scaled = charted.copy()
        scaled[..., self.curved] = -self.pole * np.expm1(np.minimum(-charted[..., self.curved] / self.pole, 200))
        slack = 1e-9 * np.abs(charted)  # a step onto a bound must land on it
        scaled[charted <= self.lower + slack], scaled[charted >= self.upper - slack] = -np.inf, np.inf
        return self.space.snap(scaled)
