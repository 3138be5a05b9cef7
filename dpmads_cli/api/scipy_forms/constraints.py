"""scipy's constraints as rules: formulas where they are linear, else the user's own functions."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dpmads_cli.config.model import Problem
from dpmads_cli.config.sets import has_words
from dpmads_cli.errors import UsageError
from dpmads_cli.solvers.formulas.tree import Comparison, Node
from dpmads_cli.solvers.protocol import Floats

_FORMS = 'a LinearConstraint, a NonlinearConstraint, a formula, or a dict with "type" ("eq" or "ineq") and "fun"'
_NO_EQUALITY = "which a search cannot stay on. Solve it for one variable inside the function, or allow a band"
_PROBES = 24
# A function is linear where it misses a plane by no more than this share of the size of its terms.
_STRAIGHT = 1e-9


class _Function:
    """The user's function at many points. Each of its components is a rule, so the last answer is kept."""

    def __init__(self, label: str, function: Callable[..., Any], args: tuple[Any, ...], problem: Problem) -> None:
        self.label, self._function, self._args = label, function, args
        with np.errstate(all="ignore"):
            start, first = self._first_value(problem)
            if not np.array_equal(first, self._at(start), equal_nan=True):
                raise UsageError(
                    f"{label} gave two values at one point, and must depend on x alone. Have the objective function "
                    'return a noisy constraint, and set options={"blackbox.outputs": ["objective", "constraint"]}'
                )
        self.size = len(first)
        self._last = (b"", np.zeros((0, self.size)))

    def __call__(self, points: Floats) -> Floats:
        """`[point, component]`, with nan where the function has no value."""
        key, (known, values) = points.tobytes(), self._last
        if key != known:
            values = np.full((len(points), self.size), math.nan)
            with np.errstate(all="ignore"):
                for place, x in enumerate(points):
                    try:
                        values[place] = self._at(x)
                    except (ArithmeticError, ValueError):
                        continue
            self._last = key, values
        return values

    def _first_value(self, problem: Problem) -> tuple[Floats, Floats]:
        """At the start, or near it if the function has none there."""
        faults = []
        for x in (np.array(problem.x0, dtype=float), *_probes(problem)):
            try:
                return x, self._at(x)
            except (ArithmeticError, ValueError) as fault:
                faults.append(fault)
        raise faults[0]

    def _at(self, x: Floats) -> Floats:
        returned = self._function(x.copy(), *self._args)
        values = np.ravel(returned)
        if values.dtype.kind not in "iuf":
            raise UsageError(f"{self.label} returned {returned!r:.100}, but a number or an array of them was expected")
        return values.astype(float)


class _Side(NamedTuple):
    """`sign * (function[component] - limit) <= 0`, which is `plane[:-1] @ x + plane[-1] <= 0` if it has a `plane`."""

    function: _Function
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
            if not abs(side.gap(point[None])[0]) <= 100 * _STRAIGHT * size:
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
    function = _Function(label, given, tuple(args) if isinstance(args, tuple | list) else (args,), problem)
    limits = _limits(label, lower, upper, function.size)
    for component, (plane, (low, high)) in enumerate(zip(_planes(function, problem), limits, strict=True)):
        if low == high and (plane is None or not plane[:-1].any()):
            if plane is not None and plane[-1] == low:
                continue
            raise UsageError(f"{label} is a nonlinear equality, {_NO_EQUALITY}")
        for sign, limit in ((-1.0, low), (1.0, high)):
            if math.isfinite(limit):
                own = None if plane is None else sign * np.r_[plane[:-1], plane[-1] - limit]
                yield _Side(function, component, sign, limit, own)


def _probes(problem: Problem) -> Floats:
    """Points near the start and far from it, within the bounds."""
    start = np.array(problem.x0, dtype=float)
    spans = np.geomspace(0.01, 10, _PROBES)[:, None] * np.maximum(np.maximum(np.abs(start), problem.scale), 1)
    low, high = np.maximum(problem.lower, start - spans), np.minimum(problem.upper, start + spans)
    return np.asarray(np.random.default_rng(0).uniform(low, high))


def _planes(function: _Function, problem: Problem) -> Iterator[Floats | None]:
    """The slopes and the level of each component that is linear at all the probes."""
    start, lower, upper, scale = (np.array(v, float) for v in (problem.x0, problem.lower, problem.upper, problem.scale))
    reach = np.maximum(np.maximum(np.abs(start), scale), 1)
    way = np.where(upper - start >= start - lower, 1, -1) * 2 ** np.ceil(np.log2(reach))
    axes = np.clip(start + np.diag(way), lower, upper)
    steps, probes = axes.diagonal() - start, _probes(problem)
    for values in function(np.vstack([start, axes, probes])).T:
        if not np.isfinite(values).all():
            yield None
            continue
        lengths = np.where(steps, steps, np.inf)
        slope = (values[1 : len(start) + 1] - values[0]) / lengths
        blur = 1e-15 * (np.abs(slope) @ (np.abs(start) + np.abs(steps)) + abs(values[0]))
        slope = np.array([_tidy(a, blur / abs(length)) for a, length in zip(slope, lengths, strict=True)])
        level = _tidy(values[0] - slope @ start, 4 * blur)
        miss = np.abs(probes @ slope + level - values[-_PROBES:])
        yield np.r_[slope, level] if (miss <= _STRAIGHT * (np.abs(probes) @ np.abs(slope) + abs(level))).all() else None


def _tidy(number: float, blur: float) -> float:
    """The shortest decimal that rounding may have made into this number."""
    shorter = (0.0, *(float(f"{number:.{digits}g}") for digits in range(1, 16)))
    return next((each for each in shorter if abs(each - number) <= blur), float(number))
