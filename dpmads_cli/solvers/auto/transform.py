"""The coordinates of a descent: the scaled ones, or a logarithm for a variable that acts by its ratios."""

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.space import Space

# The logarithm's pole lies this share of the start's distance beyond the bound, or a step, so the bound can be reached.
BEYOND = 0.02
# A start nearer its bound than this many scales says nothing of the variable's size.
LEAST_DISTANCE = 3.0
# A positive variable whose bounds are this many times apart is searched by its own logarithm.
WIDE_RATIO = 1000.0


class Transform:
    """A rate, a stock or a duration is bounded on one side or spans decades, and often singular at its bound.

    The logarithm has slope 1 at the start, so `problem.scale` keeps its meaning. Unordered choices are left out: they
    stay as they are at `start`.
    """

    def __init__(self, space: Space, start: Floats) -> None:
        self.space, self._start, self._ordered = space, start.copy(), space.unordered == 0
        lower, upper, zero = space.lower[self._ordered], space.upper[self._ordered], space.zero[self._ordered]
        self.n, self._granularity = len(lower), space.granularity[self._ordered]
        bound = np.where(np.isfinite(lower), lower, upper)
        one_sided = (np.isfinite(lower) != np.isfinite(upper)) & (np.abs(bound) >= LEAST_DISTANCE)
        decades = (lower > zero) & ((upper - zero) / WIDE_RATIO >= (lower - zero) * (1 - 1e-9)) & np.isfinite(upper)
        self.curved = one_sided | decades
        beyond = np.copysign(np.maximum(BEYOND * np.abs(bound), self._granularity), bound)
        self.pole = np.where(decades, zero, bound + beyond)[self.curved]
        self.lower, self.upper = self.of(space.lower), self.of(space.upper)

    def of(self, scaled: Floats) -> Floats:
        transformed = scaled[..., self._ordered]
        transformed[..., self.curved] = -self.pole * np.log1p(-transformed[..., self.curved] / self.pole)
        return transformed

    def inverse(self, transformed: Floats) -> Floats:
        """In the coordinates of the cache, wherever that is."""
        ordered = transformed.copy()
        ordered[..., self.curved] = -self.pole * np.expm1(np.minimum(-transformed[..., self.curved] / self.pole, 200))
        return self._completed(ordered)

    def scaled(self, transformed: Floats) -> Floats:
        """The nearest point on the grid and within the bounds, in the coordinates of the cache."""
        ordered = self.inverse(transformed)[..., self._ordered]
        slack = 1e-9 * np.abs(transformed)  # a step onto a bound must land on it
        ordered[transformed <= self.lower + slack], ordered[transformed >= self.upper - slack] = -np.inf, np.inf
        return self.space.snap(self._completed(ordered))

    def granularity(self, at: Floats) -> Floats:
        """The length of a step of each granular variable, at this transformed point."""
        steps = self._granularity.copy()
        steps[self.curved] *= np.exp(np.clip(at[self.curved] / self.pole, -200, 200))
        return np.asarray(steps)

    def covers(self, scaled: Floats) -> NDArray[np.bool_]:
        """Which rows make the same unordered choices."""
        return np.asarray((scaled[..., ~self._ordered] == self._start[~self._ordered]).all(axis=-1))

    def _completed(self, ordered: Floats) -> Floats:
        if self.n == self.space.n:
            return ordered
        scaled = np.tile(self._start, (*ordered.shape[:-1], 1))
        scaled[..., self._ordered] = ordered
        return scaled
