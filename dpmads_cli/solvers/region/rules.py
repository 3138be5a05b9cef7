"""A rule: a comparison of variables alone, which is known without a call."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.formulas.tree import ZERO, Comparison, FormulaError, evaluate, places, terms
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.region.variables import Variables

# Shares of the size of a rule's terms: what rounding may add, and how far inside a strict rule a search aims.
ROUNDING = 1e-14
STRICT_MARGIN = 1e-10
_FINEST_GRID = 1e-11


class Rule:
    """A linear rule is `slope @ numbers + level <= 0`, or `== 0`; any other has no `slope`.

    Where all its variables are evenly spaced, its values lie `grid` apart. `level` then puts the limit on the last of
    them that meets it, so that `a < b` is `a - b + 1 <= 0` for integers, and rounding decides nothing.
    """

    def __init__(self, comparison: Comparison, variables: Variables) -> None:
        self.comparison, self._formula = comparison, comparison.gap
        self.equal, self._strict = comparison.relation == "==", comparison.relation in ("<", ">")
        self.used = sorted(i for i in places(self._formula, "variable") if variables.free[i])
        self.slope: Floats | None = None
        self.level = self.grid = 0.0
        self._start = start = variables.numbers(variables.start[None])
        self._size = sum(abs(float(evaluate(side, start)[0])) for side in (comparison.left, comparison.right))
        self._linearize(variables)
        self._size = self._size if math.isfinite(self._size) else 0.0
        # A start that is written as meeting a rule does, though 0.1 + 0.2 > 0.3.
        excess = float(evaluate(self._formula, start)[0])
        self._pardon = excess if 0 < excess <= ROUNDING * self._size else 0.0

    def gap(self, numbers: Floats) -> Floats:
        """For each row, at most 0 where the rule is met, rounding aside."""
        if self.slope is None:
            gap = evaluate(self._formula, numbers)
        else:
            gap = np.einsum("ij,j->i", numbers, self.slope) + self.level
        return gap + (STRICT_MARGIN * self._size if self._strict and not self.grid else 0.0)

    def met(self, numbers: Floats, leeway: float = 1.0) -> NDArray[np.bool_]:
        """The exact test. An equality holds to `leeway` times the rounding."""
        if self.equal and self.slope is not None:
            size = (np.abs(numbers) + np.abs(self._start)) @ np.abs(self.slope) + abs(self.level)
            return np.asarray(np.abs(self.gap(numbers)) <= leeway * ROUNDING * size)
        if self.grid:
            return self.gap(numbers) < self.grid / 2
        gap = evaluate(self._formula, numbers)
        return np.asarray(np.isfinite(gap) & (gap < 0 if self._strict else gap <= self._pardon))

    @property
    def tight(self) -> bool:
        """Whether the start lies on the rule's limit."""
        gap = abs(float(self.gap(self._start)[0]))
        return gap < self.grid / 2 if self.grid else gap <= 2 * ROUNDING * self._size

    def _linearize(self, variables: Variables) -> None:
        try:
            found = terms(self._formula, "variable", set(self.used))
        except FormulaError:
            return
        slope, start = np.zeros(len(variables.start)), self._start[0]
        slope[self.used] = [evaluate(found[i], self._start)[0] for i in self.used]
        level = float(evaluate(found.get(None, ZERO), self._start)[0])
        if not np.isfinite([*slope, level]).all():
            return
        self.slope, self.level, self._size = slope, level, float(np.abs(slope) @ np.abs(start)) + abs(level)
        spacing = variables.spacing()[self.used]
        if self.equal or not (spacing > 0).all():
            return
        grid = float(common_step(fraction(a) * fraction(b) for a, b in zip(slope[self.used], spacing, strict=True)))
        if grid > _FINEST_GRID * self._size:
            room, blur = -(float(slope @ start) + level) / grid, ROUNDING * self._size / grid
            steps = math.ceil(room - blur) - 1 if self._strict else math.floor(room + blur)
            self.grid, self.level = grid, -float(slope @ start) - steps * grid


def all_met(rules: Sequence[Rule], numbers: Floats, leeway: float = 1.0) -> NDArray[np.bool_]:
    met = np.ones(len(numbers), dtype=bool)
    for rule in rules:
        met &= rule.met(numbers, leeway)
    return met


def fraction(number: float) -> Fraction:
    """What was meant by a float: 1/3 for 0.3333333333333333."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if math.isclose(simple, number, rel_tol=2e-15) else Fraction(repr(float(number)))


def common_step(numbers: Iterable[Fraction]) -> Fraction:
    """The largest number of which all these are whole multiples."""
    found = list(numbers)
    return Fraction(math.gcd(*(each.numerator for each in found)), math.lcm(*(each.denominator for each in found)))
