"""Problems whose optimum is held in place by noisy constraints. tests/problems/ checks each optimum numerically.

One draw of an output is as noisy as that output is variable over the box.
"""

import math
import random
import statistics
from collections.abc import Sequence

from benchmarks.suites.base import Function, Point, Problem

BUDGET = 1e6


def _spread(output: Function, n: int, box: tuple[float, float]) -> float:
    rng = random.Random(0)
    values = [output([rng.uniform(*box) for _ in range(n)]) for _ in range(500)]
    return float(f"{statistics.stdev(values):.2g}")


def _make(
    name: str,
    objective: Function,
    constraints: Sequence[Function],
    *,
    x0: Point,
    box: tuple[float, float],
    solution: Point,
    integers: int = 0,
    exact: int = 0,
) -> Problem:
    """The first `integers` variables are whole, and the first `exact` constraints have no noise."""
    n = len(x0)
    noise = [_spread(output, n, box) for output in (objective, *constraints)]
    noise[1 : 1 + exact] = [0.0] * exact
    return Problem(
        name=f"constrained/{name}",
        x0=tuple(map(float, x0)),
        lower=(float(box[0]),) * n,
        upper=(float(box[1]),) * n,
        integer=tuple(i < integers for i in range(n)),
        objective=objective,
        constraints=tuple(constraints),
        noise=tuple(noise),
        optimum=objective(solution),
        solution=tuple(map(float, solution)),
        budget=BUDGET,
    )


def _dot(weights: Point, x: Point) -> float:
    return sum(weight * value for weight, value in zip(weights, x, strict=True))


def _squares(x: Point) -> list[float]:
    return [value * value for value in x]


def _rosen_suzuki() -> Problem:
    """Hock and Schittkowski's problem 43. Two of the three constraints are active."""
    return _make(
        "rosen-suzuki",
        lambda x: _dot((1, 1, 2, 1), _squares(x)) + _dot((-5, -5, -21, 7), x),
        [
            lambda x: _dot((1, 1, 1, 1), _squares(x)) + _dot((1, -1, 1, -1), x) - 8,
            lambda x: _dot((1, 2, 1, 2), _squares(x)) + _dot((-1, 0, 0, -1), x) - 10,
            lambda x: _dot((2, 1, 1, 0), _squares(x)) + _dot((2, -1, 0, -1), x) - 5,
        ],
        x0=(0, 0, 0, 0),
        box=(-3, 3),
        solution=(0, 1, 2, -1),
    )


def _cantilever() -> Problem:
    """Svanberg's beam: the least weight for a given deflection."""
    loads = (61, 37, 19, 7, 1)
    roots = [load**0.25 for load in loads]
    return _make(
        "cantilever",
        lambda x: 0.0624 * sum(x),
        [lambda x: _dot(loads, [value**-3 for value in x]) - 1],
        x0=(8,) * 5,
        box=(2, 10),
        solution=[root * sum(roots) ** (1 / 3) for root in roots],
    )


def _ellipsoid() -> Problem:
    weights = range(1, 11)
    radius = math.sqrt(10 / sum(1 / weight for weight in weights))
    return _make(
        "ellipsoid",
        lambda x: -sum(x),
        [lambda x: _dot(weights, _squares(x)) - 10],
        x0=(0,) * 10,
        box=(-1, 2.5),
        solution=[radius / weight for weight in weights],
    )


def problems() -> list[Problem]:
    return [
        _make("disc", sum, [lambda x: sum(_squares(x)) - 1], x0=(0.3, 0.6), box=(-2, 2), solution=[-(0.5**0.5)] * 2),
        _make(
            "corner",  # infeasible start; the optimum is where two constraints meet
            lambda x: math.dist(x, (2, 1)) ** 2,
            [lambda x: x[0] + x[1] - 2, lambda x: x[0] ** 2 - x[1]],
            x0=(-1.7, -0.9),
            box=(-3, 3),
            solution=(1, 1),
        ),
        _make(
            "scales",  # infeasible start; constraints ten orders of magnitude apart
            lambda x: math.dist(x, (2, 3, 2)) ** 2,
            [lambda x: 1e5 * (x[0] ** 2 + x[1] ** 2 - 2), lambda x: 1e-5 * (x[1] + x[2] - 2)],
            x0=(-2.1, 1.7, 2.4),
            box=(-3, 3),
            solution=(1, 1, 1),
        ),
        _make(
            "exact",  # an exact constraint and a noisy one, both active
            lambda x: 1 / x[0] + 8 / x[1] + 22.5 / x[2],
            [lambda x: sum(x) - 6, lambda x: x[1] ** 2 + x[2] ** 2 - 13],
            x0=(1.3, 0.9, 1.1),
            box=(0.5, 5),
            solution=(1, 2, 3),
            exact=1,
        ),
        _rosen_suzuki(),
        _make(
            "knapsack",  # all integers; the limit is half a unit away, or no estimate could show feasibility
            lambda x: math.dist(x, (17.3, 14.6, 18.1, 12.4)) ** 2,
            [lambda x: _dot((2, 3, 1, 4), x) - 80.5],
            x0=(2, 2, 2, 2),
            box=(0, 20),
            solution=(12, 8, 16, 4),
            integers=4,
        ),
        _cantilever(),
        _make(
            "mixed",  # infeasible start; two integers and three reals
            lambda x: math.dist(x, (6, 4, 2, 4, 4)) ** 2,
            [lambda x: sum(_squares(x)) - 22],
            x0=(-4, 5, -3.3, 0.4, -2.6),
            box=(-6, 6),
            solution=(3, 2, 1, 2, 2),
            integers=2,
        ),
        _make(
            "overlap",  # infeasible start; two active constraints share a variable, and a third is slack
            lambda x: math.dist(x, (2, 2, 2, 3, 2, 2, 2, 2)) ** 2,
            [lambda x: sum(_squares(x[:4])) - 4, lambda x: sum(x[3:]) - 5, lambda x: x[0] - x[7] - 2],
            x0=(-1.4,) * 8,
            box=(-3, 3),
            solution=(1,) * 8,
        ),
        _ellipsoid(),
    ]
