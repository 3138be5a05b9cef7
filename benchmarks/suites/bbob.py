"""BBOB functions on [-5, 5]^n, scaled so that the start, 0, has value 1 and the optimum 0. One draw has noise 1."""

from collections.abc import Sequence
from functools import cache

import cocoex
import numpy as np

from benchmarks.suites.base import Point, Problem

FUNCTIONS = (6, 8, 10, 13, 14)
SPHERE = 1  # reported apart: any quadratic model wins it by orders of magnitude
DIMENSIONS = (2, 5, 10)
BUDGETS = (1e5, 1e8)


@cache
def make(function: int, n: int, instance: int = 1) -> Problem:
    bare = cocoex.BareProblem("bbob", function, n, instance)
    best = bare.best_value()
    span = bare(np.zeros(n)) - best

    def objective(x: Point) -> float:
        return float((bare(np.asarray(x, dtype=float)) - best) / span)

    return Problem(
        name=f"bbob/f{function}-n{n}-i{instance}",
        x0=(0.0,) * n,
        lower=(-5.0,) * n,
        upper=(5.0,) * n,
        integer=(False,) * n,
        objective=objective,
    )


def problems(
    functions: Sequence[int] = FUNCTIONS, dimensions: Sequence[int] = DIMENSIONS, instance: int = 1
) -> list[Problem]:
    """By default, the published benchmark. Develop on other functions or instances."""
    return [make(function, n, instance) for n in dimensions for function in functions]


def named(name: str) -> Problem:
    function, n, instance = (int(part[1:]) for part in name.removeprefix("bbob/").split("-"))
    return make(function, n, instance)
