"""scipy's constraints as rules: formulas where they are linear, else the user's own functions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dpmads_cli.api.scipy_forms.probing import STRAIGHT, Probed, planes
from dpmads_cli.config.model import Problem
from dpmads_cli.config.sets import has_words
from dpmads_cli.errors import UsageError
from dpmads_cli.solvers.formulas.tree import Comparison, Node
from dpmads_cli.solvers.protocol import Floats

_FORMS = 'a LinearConstraint, a NonlinearConstraint, a formula, or a dict with "type" ("eq" or "ineq") and "fun"'
_NO_EQUALITY = "which a search cannot stay on. Solve it for one variable inside the function, or allow a band"


class _Side(NamedTuple):
    """`sign * (function[component] - limit) <= 0`, which is `plane[:-1] @ x + plane[-1] <= 0` if it has a `plane`."""

    function: Probed
    component: int
    sign: float
    limit: float
    plane: Floats | None

    def gap(self, points: Floats) -> Floats:
        return self.sign * (self.function(points)[:, self.component] - self.limit)

    def opposes(self, other: "_Side") -> bool:
        if self.plane is None or other.plane is None or not self.plane[:-1].any():
            return False
        return bool(np.allclose(self.plane, -other.plane, rtol=1e-12, atol=0))


@dataclass
class Rules:
    """`formulas` go into `problem.constraints`. `functions` are the inequalities that only Python can work out."""

    formulas: list[str] = field(default_factory=list)
    functions: list[Comparison] = field(default_factory=list)
    taken_for_linear: list[_Side] = field(default_factory=list)

    def verify(self, x: tuple[float | str, ...]) -> None:
        """Before a call: an equality that was straight wherever it was probed may bend further out."""
        for side in self.taken_for_linear:
            assert side.plane is not None
            point = np.array(x, dtype=float)
            size = np.abs(side.plane) @ np.r_[np.abs(point), 1] + np.abs(side.plane).max()
            if not abs(side.gap(point[None])[0]) <= 100 * STRAIGHT * size:
                raise UsageError(
                    f"{side.function.label} proves at {list(x)} to be a nonlinear equality, {_NO_EQUALITY}"
                )


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_one = isinstance(constraints, str | Mapping) or not hasattr(constraints, "__iter__")
    return [constraints] if is_one else list(constraints)


def read_constraints(constraints: list[Any], problem: Problem) -> Rules:
    rules, n = Rules(), len(problem.x0)
    names = [name if f"x{i}" in problem.names else f"x{i}" for i, name in enumerate(problem.names, 1)]
    sides: list[_Side] = []
    for place, each in enumerate(constraints):
        label = f"constraints[{place}]"
        if isinstance(each, str):
            rules.formulas.append(each)
        elif hasattr(each, "A"):
            rules.formulas += _linear(label, each, names)
        else:
            sides += _sides(label, each, problem)
    variables = tuple(Node("variable", place=place) for place in range(n))
    while sides:
        side = sides.pop(0)
        if opposite := next((other for other in sides if side.opposes(other)), None):
            assert side.plane is not None
            sides = [other for other in sides if other is not opposite]
            rules.formulas += _formula(side.function.label, side.plane[:-1], "==", -side.plane[-1], names)
            rules.taken_for_linear.append(side)
        else:
            label = side.function.label
            left = Node("python", variables, end=len(label), function=side.gap)
            rules.functions.append(Comparison(left, "<=", Node("number"), label))
    return rules


def _linear(label: str, constraint: Any, names: list[str]) -> Iterator[str]:
    matrix = np.atleast_2d(constraint.A.toarray() if hasattr(constraint.A, "toarray") else np.asarray(constraint.A))
    if matrix.shape[1] != len(names) or not np.isfinite(matrix).all():
        raise UsageError(
            f"{label}: its matrix must have finite entries, in a column for each of {len(names)} variables"
        )
    for row, (low, high) in zip(matrix, _limits(label, constraint.lb, constraint.ub, len(matrix)), strict=True):
        for relation, limit in [("==", low)] if low == high else [(">=", low), ("<=", high)]:
            if math.isfinite(limit):
                yield from _formula(label, row, relation, limit, names)


def _formula(label: str, slope: Floats, relation: str, limit: float, names: list[str]) -> Iterator[str]:
    terms = [f"{'-+'[a > 0]} {abs(a)!r}*{name}" for a, name in zip(map(float, slope), names, strict=True) if a]
    if terms:
        yield f"{' '.join(terms).removeprefix('+ ')} {relation} {float(limit) + 0.0!r}"
    elif (limit > 0 and relation != "<=") or (limit < 0 and relation != ">="):
        raise UsageError(f"{label} asks that 0 {relation} {limit:g}, which no point meets")


def _limits(label: str, lower: Any, upper: Any, size: int) -> list[tuple[float, float]]:
    try:
        low, high = (np.broadcast_to(np.ravel(np.array(side, dtype=float)), size).tolist() for side in (lower, upper))
    except (TypeError, ValueError):
        raise UsageError(f"{label}: lb and ub must each be one number, or {size}: one for each of its values") from None
    if not all(a <= b and a < math.inf and b > -math.inf for a, b in zip(low, high, strict=True)):
        raise UsageError(f"{label}: no value lies between its lb and ub; write -inf or inf for no limit")
    return list(zip(low, high, strict=True))


def _sides(label: str, constraint: Any, problem: Problem) -> Iterator[_Side]:
    """An equality gives two, which oppose each other."""
    if isinstance(constraint, Mapping):
        kind, args = str(constraint.get("type")).lower(), constraint.get("args", ())
        given, lower, upper = (
            constraint.get("fun") if kind in ("eq", "ineq") else None,
            0,
            0 if kind == "eq" else np.inf,
        )
    else:
        given, lower, upper = (
            getattr(constraint, "fun", None),
            getattr(constraint, "lb", 0),
            getattr(constraint, "ub", 0),
        )
        args = ()
    if not callable(given):
        raise UsageError(f"{label} must be {_FORMS}; got {constraint!r:.100}")
    if any(map(has_words, problem.sets.values())):
        raise UsageError(f'{label}: where some values are words, write it as a formula, such as "x1 + x2 <= 4"')
    function = Probed(label, given, tuple(args) if isinstance(args, tuple | list) else (args,), problem)
    limits = _limits(label, lower, upper, function.size)
    for component, (plane, (low, high)) in enumerate(zip(planes(function, problem), limits, strict=True)):
        if low == high and (plane is None or not plane[:-1].any()):
            if plane is not None and plane[-1] == low:
                continue
            raise UsageError(f"{label} is a nonlinear equality, {_NO_EQUALITY}")
        for sign, limit in ((-1.0, low), (1.0, high)):
            if math.isfinite(limit):
                own = None if plane is None else sign * np.r_[plane[:-1], plane[-1] - limit]
                yield _Side(function, component, sign, limit, own)
