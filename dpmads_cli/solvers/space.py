"""The user's variables, and the coordinates in which solvers see them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.formulas.quantity import Quantity
from dpmads_cli.solvers.formulas.tree import Comparison, evaluate, places
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.region.equalities import Elimination, find_equalities
from dpmads_cli.solvers.region.repair import BROKEN, repair
from dpmads_cli.solvers.region.rules import ROUNDING, Rule, all_met
from dpmads_cli.solvers.region.variables import Point, Value, Variables

__all__ = ["BROKEN", "Point", "Space"]

# An equality holds at the start to one rounding, and computing a variable from it adds some more.
_LEEWAY = 4.0
# A point that was written with few digits may miss an equality by this share of a scale.
_WRITTEN = 0.02


class Space:
    """Coordinates are `u = (x - x0) / scale`, of the variables that are neither fixed nor computed from an equality.

    `lower`, `upper`, `zero` (where x is 0) and `granularity` (0 for a continuous variable) are in these too. A set
    stands there as the place of its member. `unordered` has the number of choices of each unordered one, else 0.
    `quantities` are the solver's outputs, in its sign. The start must meet the `rules`.
    """

    def __init__(
        self,
        x0: Sequence[Value],
        lower: Sequence[float],
        upper: Sequence[float],
        scale: Sequence[float],
        granularity: Sequence[float],
        sets: Mapping[int, Sequence[Value]] | None = None,
        rules: Sequence[Comparison] = (),
        quantities: Sequence[Quantity] = (),
        digits: Sequence[int] = (),
    ) -> None:
        self.variables = variables = Variables(x0, lower, upper, granularity, sets or {}, digits)
        self._rules = [Rule(comparison, variables) for comparison in rules]
        scales = np.where(variables.choices > 0, 1.0, np.array(scale, dtype=float))
        self._tied = tied = Elimination(find_equalities(self._rules, variables), variables, scales)
        self._scales = scales
        self._kept, self._computed = np.array(tied.kept, dtype=int), tied.stepped + tied.solved
        self._start = variables.numbers(variables.start[None])[0]

        with np.errstate(invalid="ignore"):
            ends = tied.inverse * (np.array([variables.low, variables.high]) - variables.start)[:, None]
        ends[:, np.abs(tied.inverse) < 1e-12] = 0
        none = np.zeros(len(tied.inverse))
        self._low = np.r_[variables.low[self._kept], np.ceil(ends.min(axis=0).sum(axis=1) - 1e-6)]
        self._high = np.r_[variables.high[self._kept], np.floor(ends.max(axis=0).sum(axis=1) + 1e-6)]
        self._origin = np.r_[variables.start[self._kept], none]
        self._scale = np.r_[scales[self._kept], tied.lattice_scale]
        self._step = np.r_[variables.step[self._kept], none + 1]
        self.n = len(self._origin)
        self.lower = (self._low - self._origin) / self._scale
        self.upper = (self._high - self._origin) / self._scale
        self.zero = -self._origin / self._scale
        self.granularity = self._step / self._scale
        self.unordered = np.r_[variables.choices[self._kept], none].astype(int)

        self._known = [quantity.known for quantity in quantities]
        self._must_have_values = [formula for quantity in quantities for formula in quantity.varying]
        self.has_known = any(places(formula, "variable") for formula in self._known)
        self.restricted = bool(self._rules or self._must_have_values)
        self._inequalities = [rule for rule in self._rules if not rule.equal and rule.used]
        self._walls, self._wall_levels = self._derived_rules()
        self.rule_count = len(self._inequalities) + len(self._walls)
        straight = [rule.slope is not None for rule in self._inequalities] + [True] * len(self._walls)
        self._straight = np.array(straight, dtype=bool) & ~np.isnan(variables.spacing()).any()
        self._straight_slopes = self._differences(np.zeros(self.n), np.ones(self.n)) if self.rule_count else None

    def points(self, coordinates: Floats) -> list[Point]:
        """The user's x for each row, exactly within its bounds and on its granularity; whole steps give `int`."""
        variables, positions = self.variables, self._sent(coordinates)
        return variables.points(np.clip(positions, variables.low, variables.high) if self._computed else positions)

    def coordinates(self, x: Sequence[Value]) -> Floats:
        position = self.variables.position(x)
        steps = np.round(self._tied.inverse @ (position - self.variables.start))
        return np.asarray((np.concatenate([position[self._kept], steps]) - self._origin) / self._scale)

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

    def rules(self, coordinates: Floats) -> Floats:
        """`[point, rule]`: at most 0 where an inequality is met. Continuous, also off the grid and the bounds."""

        def gaps(numbers: Floats) -> Floats:
            own = [rule.gap(numbers) for rule in self._inequalities]
            return np.column_stack([*own, numbers @ self._walls.T + self._wall_levels])

        return self._smoothly(gaps, coordinates)

    def slopes(self, u: Floats) -> Floats:
        """`[rule, coordinate]`: the gradients of `rules` at one point."""
        if self._straight_slopes is None:
            return np.zeros((0, self.n))
        if self._straight.all():
            return self._straight_slopes
        return np.where(self._straight[:, None], self._straight_slopes, self._differences(u, 1e-6 * (1 + np.abs(u))))

    def known(self, coordinates: Floats) -> Floats:
        """`[output, point]`: the part of each output that is a formula of variables alone. As smooth as `rules`."""
        return self._smoothly(lambda x: np.column_stack([evaluate(each, x) for each in self._known]), coordinates).T

    def numbers(self, coordinates: Floats) -> Floats:
        """`[point, variable]`, as formulas see them. As smooth as `rules`."""
        return self._smoothly(np.array, coordinates)

    def allowed(self, coordinates: Floats) -> NDArray[np.bool_]:
        """Which rows' `points` meet every rule, and give every formula a value."""
        if not self.restricted:
            return np.ones(len(coordinates), dtype=bool)
        variables, positions = self.variables, self._sent(coordinates)
        inside = ((variables.low <= positions) & (positions <= variables.high))[:, self._computed].all(axis=1)
        return np.asarray(inside & self._met(variables.numbers(variables.rounded(positions))))

    def admits(self, x: Point) -> bool:
        """`allowed`, for the user's x."""
        return not self.restricted or bool(self._met(Quantity.numbers(x))[0])

    def accepted(self, points: Sequence[Sequence[Value]]) -> list[Point | None]:
        """Points from elsewhere as a simulator would be sent them; None for one off the bounds, the grid or a rule."""
        variables = self.variables
        positions, good = variables.located(points)
        if self._computed:
            steps = np.round((positions - variables.start) @ self._tied.inverse.T)
            u = (np.hstack([positions[:, self._kept], steps]) - self._origin) / self._scale
            sent = self._sent(u)
            good &= (np.abs(sent - positions) <= _WRITTEN * self._scales).all(axis=1) & self.allowed(u)
            positions = np.clip(sent, variables.low, variables.high)
        elif self.restricted:
            good[good] = self._met(variables.numbers(positions[good]))
        return [x if is_good else None for x, is_good in zip(variables.points(positions), good, strict=True)]

    def repair(self, u: Floats, anchor: Floats) -> Floats:
        """An allowed point near `u`, on the grid and within the bounds: at worst `anchor`, which must be one."""
        return repair(self, u, anchor)

    def _met(self, numbers: Floats) -> NDArray[np.bool_]:
        met = all_met(self._rules, numbers, _LEEWAY)
        for formula in self._must_have_values:
            met &= np.isfinite(evaluate(formula, numbers))
        return met

    def _positions(self, free: Floats) -> Floats:
        variables, tied = self.variables, self._tied
        full = np.repeat(variables.start[None], len(free), axis=0)
        full[:, self._kept] = free[:, : len(self._kept)]
        # Unlike a matrix product, einsum rounds a row in the same way whichever rows stand beside it.
        if tied.stepped:
            full[:, tied.stepped] += np.einsum("ij,kj->ik", free - self._origin, tied.basis)
        if tied.solved:
            full[:, tied.solved] += np.einsum("ij,kj->ik", variables.numbers(full) - self._start, tied.slopes)
        return full

    def _sent(self, coordinates: Floats) -> Floats:
        """The positions of `points`, but that a computed variable may lie beyond its bounds."""
        free = np.clip(self._origin + self._scale * coordinates, self._low, self._high)
        free = np.where(coordinates <= self.lower, self._low, np.where(coordinates >= self.upper, self._high, free))
        if not self._computed:
            return self._positions(free)
        granular, variables, solved = self._step > 0, self.variables, self._tied.solved
        steps = np.round((free - self._origin)[:, granular] / self._step[granular])
        free[:, granular] = self._origin[granular] + steps * self._step[granular]
        full, hair = self._positions(free), 1e-6 * variables.step
        hair[solved] = ROUNDING * (np.abs(self._tied.slopes) @ np.abs(self._start) + np.abs(self._start[solved]))
        for bound in (variables.low, variables.high):
            full = np.where(np.abs(full - bound) <= hair, bound, full)
        return np.where(variables.free & np.any(coordinates, axis=1, keepdims=True), full, variables.start)

    def _smoothly(self, formulas: Callable[[Floats], Floats], coordinates: Floats) -> Floats:
        """Where a formula has no value beyond the bounds, as a root has none, it keeps that of the bound."""
        variables = self.variables
        positions = self._positions(self._origin + self._scale * coordinates)
        values = formulas(variables.numbers(positions))
        if (undefined := ~np.isfinite(values)).any():
            inside = formulas(variables.numbers(np.clip(positions, variables.low, variables.high)))
            values[undefined] = np.where(np.isfinite(inside), inside, BROKEN)[undefined]
        return values

    def _differences(self, u: Floats, steps: Floats) -> Floats:
        """Central differences, or one-sided ones beside where a rule has no value."""
        values = self.rules(np.vstack([u, u + np.diag(steps), u - np.diag(steps)]))
        sides = np.array([values[1 : self.n + 1], values[self.n + 1 :]])
        ahead, behind = np.where(sides < BROKEN, sides, values[0])
        return np.asarray(((ahead - behind) / (np.maximum((sides < BROKEN).sum(axis=0), 1) * steps[:, None])).T)

    def _derived_rules(self) -> tuple[Floats, Floats]:
        """Slopes and levels: the bounds of computed variables, and both sides of an equality that was not solved."""
        variables, size = self.variables, len(self._start)
        with np.errstate(invalid="ignore"):
            low, high = variables.numbers(np.array([variables.low, variables.high]))
        moved = np.r_[self._tied.basis.any(axis=1), self._tied.slopes.any(axis=1)]
        computed = np.array(self._computed, dtype=int)[moved]
        unit, left = np.eye(size)[computed], np.reshape(self._tied.left, (-1, size))
        slopes = np.concatenate([-unit, unit, left, -left])
        levels = np.concatenate([low[computed], -high[computed], -left @ self._start, left @ self._start])
        return slopes[np.isfinite(levels)], levels[np.isfinite(levels)]
