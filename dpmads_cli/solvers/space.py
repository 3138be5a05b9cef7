"""The user's variables, and the coordinates in which solvers see them."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.protocol import Floats

Point = tuple[float, ...]


class Space:
    """Coordinates are `u = (x - x0) / scale`, of the variables that are not fixed.

    `lower`, `upper`, `zero` (where x is 0) and `granularity` (0 for a continuous variable) are in these too.
    """

    def __init__(
        self,
        x0: Sequence[float],
        lower: Sequence[float],
        upper: Sequence[float],
        scale: Sequence[float],
        granularity: Sequence[float],
    ) -> None:
        self._x0 = np.array(x0, dtype=float)
        low, high, step = (np.array(v, dtype=float) for v in (lower, upper, granularity))
        granular = step > 0
        low[granular] = np.ceil(low[granular] / step[granular] - 1e-9) * step[granular]
        high[granular] = np.floor(high[granular] / step[granular] + 1e-9) * step[granular]
        self._free = np.flatnonzero(low < high)
        self._low, self._high = low[self._free], high[self._free]
        self._origin = self._x0[self._free]
        self._scale = np.array(scale, dtype=float)[self._free]
        self._granular = [(i, g, _decimals(g)) for i, g in enumerate(granularity) if g > 0]
        self.n = len(self._free)
        self.lower = (self._low - self._origin) / self._scale
        self.upper = (self._high - self._origin) / self._scale
        self.zero = -self._origin / self._scale
        self.granularity = step[self._free] / self._scale

    def points(self, coordinates: Floats) -> list[Point]:
        """The user's x for each row, exactly within its bounds and on its granularity; whole steps give `int`."""
        free = np.clip(self._origin + self._scale * coordinates, self._low, self._high)
        free = np.where(coordinates <= self.lower, self._low, np.where(coordinates >= self.upper, self._high, free))
        full = np.repeat(self._x0[None], len(coordinates), axis=0)
        full[:, self._free] = free
        points = full.tolist()
        for x in points:
            for i, step, decimals in self._granular:
                multiple = round(x[i] / step)
                x[i] = round(multiple * step, decimals) if decimals else multiple * int(step)
        return [tuple(x) for x in points]

    def coordinates(self, x: Sequence[float]) -> Floats:
        return np.asarray((np.array(x, dtype=float)[self._free] - self._origin) / self._scale)

    def contains(self, coordinates: Floats) -> NDArray[np.bool_]:
        """Which rows lie within the bounds, rounding aside."""
        slack = 4 * np.finfo(float).eps * np.abs(coordinates) + 1e-6 * self.granularity
        inside = (coordinates >= self.lower - slack) & (coordinates <= self.upper + slack)
        return np.asarray(inside.all(axis=-1))

    def snap(self, coordinates: Floats) -> Floats:
        """The nearest coordinates that respect the bounds and the granularity."""
        snapped = np.clip(coordinates, self.lower, self.upper)
        granular = self.granularity > 0
        snapped[..., granular] = (
            np.round(snapped[..., granular] / self.granularity[granular]) * self.granularity[granular]
        )
        return snapped


def _decimals(step: float) -> int:
    return max(0, -int(Decimal(repr(float(step))).normalize().as_tuple().exponent))
