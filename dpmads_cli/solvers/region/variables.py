"""Each variable's own range, in the three forms that a point takes."""

from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.protocol import Floats

Value = int | float | str
Point = tuple[Value, ...]


class Variables:
    """A *point* is what the simulator is sent. In its *position*, a member of a set is replaced by its place in the
    set. Its *numbers*, which formulas see, have the member again, unless that set is unordered.

    `start`, `low`, `high` and `step` are positions. `digits` are the significant ones that each keeps; 0 is all.
    """

    def __init__(
        self,
        x0: Sequence[Value],
        lower: Sequence[float],
        upper: Sequence[float],
        granularity: Sequence[float],
        sets: Mapping[int, Sequence[Value]],
        digits: Sequence[int] = (),
    ) -> None:
        self.low, self.high, self.step = low, high, step = [np.array(v, float) for v in (lower, upper, granularity)]
        self._granular = [(i, g, _decimals(g)) for i, g in enumerate(granularity) if g > 0 and i not in sets]
        granular = step > 0
        low[granular] = np.ceil(low[granular] / step[granular] - 1e-9) * step[granular]
        high[granular] = np.floor(high[granular] / step[granular] + 1e-9) * step[granular]
        self._digits = [(i, f".{kept - 1}e") for i, kept in enumerate(digits) if kept and not granular[i]]
        for i, _ in self._digits:
            low[i] = float(Context(digits[i], ROUND_CEILING).create_decimal(str(low[i])))
            high[i] = float(Context(digits[i], ROUND_FLOOR).create_decimal(str(high[i])))
        self._sets: dict[int, list[Value]] = {}
        self.ordered: dict[int, Floats] = {}
        self.choices = np.zeros(len(x0), dtype=int)
        for i, members in sets.items():
            if any(isinstance(member, str) for member in members):
                self._sets[i], self.choices[i] = list(members), len(members)
            else:
                self._sets[i] = sorted(member for member in members if lower[i] <= float(member) <= upper[i])
                self.ordered[i] = np.array(self._sets[i], dtype=float)
            low[i], high[i], step[i] = 0, len(self._sets[i]) - 1, 1
        self.free = low < high
        self.start = self.position(x0)

    def position(self, x: Sequence[Value]) -> Floats:
        if self._sets:
            x = [self._sets[i].index(value) if i in self._sets else value for i, value in enumerate(x)]
        return np.array(x, dtype=float)

    def located(self, points: Sequence[Sequence[Value]]) -> tuple[Floats, NDArray[np.bool_]]:
        """The position of each point, and whether it is one that the variables can take. If not, it is the start."""
        places = {i: {member: at for at, member in enumerate(members)} for i, members in self._sets.items()}
        given = np.empty((len(points), len(self.start)))
        for i, column in enumerate(zip(*points, strict=True)):
            if i in places:
                given[:, i] = [places[i].get(value, np.nan) for value in column]
            else:
                given[:, i] = [np.nan if isinstance(value, str) else value for value in column]
        positions, hair = self.rounded(given), 1e-6 * self.step
        good = np.isfinite(given) & (self.low - hair <= positions) & (positions <= self.high + hair)
        with np.errstate(invalid="ignore"):
            good &= (self.step == 0) | (np.abs(positions - given) <= hair)
        return np.where(good.all(axis=1, keepdims=True), positions, self.start), np.asarray(good.all(axis=1))

    def points(self, positions: Floats) -> list[Point]:
        """Each row on its granularity; whole steps give `int`."""
        points = positions.tolist()
        for x in points:
            for i, step, decimals in self._granular:
                multiple = round(x[i] / step)
                x[i] = round(multiple * step, decimals) if decimals else multiple * int(step)
            for i, spec in self._digits:
                x[i] = float(format(x[i], spec))
            for i, members in self._sets.items():
                x[i] = members[round(x[i])]
        return [tuple(x) for x in points]

    def rounded(self, positions: Floats) -> Floats:
        """The positions of `points`."""
        positions = positions.copy()
        for i, step, decimals in [*self._granular, *((i, 1, 0) for i in self._sets)]:
            positions[:, i] = np.round(np.round(positions[:, i] / step) * step, decimals)
        for i, spec in self._digits:
            positions[:, i] = [float(format(value, spec)) for value in positions[:, i]]
        return positions

    def numbers(self, positions: Floats) -> Floats:
        """Between the members of an ordered set, and beyond its ends, on straight lines."""
        numbers = positions.copy()
        for i, members in self.ordered.items():
            place = np.nan_to_num(positions[:, i])
            below = np.clip(np.floor(place), 0, max(len(members) - 2, 0)).astype(int)
            share = place - below
            numbers[:, i] = (1 - share) * members[below] + share * members[np.minimum(below + 1, len(members) - 1)]
        return numbers

    def spacing(self) -> Floats:
        """How far apart a variable's numbers are: 0 if it is continuous, nan if they are uneven."""
        spacing = self.step.copy()
        for i, members in self.ordered.items():
            if len(gaps := np.diff(members)):
                spacing[i] = float(f"{gaps[0]:.12g}") if np.allclose(gaps, gaps[0], rtol=1e-12, atol=0) else np.nan
        return spacing


def _decimals(step: float) -> int:
    return max(0, -int(Decimal(repr(float(step))).normalize().as_tuple().exponent))
