"""An exact cost, and a limit on the chance of a failure. A draw is 0 or 1, so a call is one binomial number."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from benchmarks.suites.base import Function, Point, Problem, Simulator

BUDGETS = {5e-2: 1e5, 1e-2: 1e6, 1e-4: 1e8}  # by limit
# Each variable of a start is this multiple of the solution's.
STARTS = {"feasible": (1.9, 1.5, 2.2, 1.6, 2.0), "infeasible": (0.4, 0.7, 0.3, 0.6, 0.5)}

# The unit costs, the upper bound of each variable, and the chance of failure.
SHAPES: dict[str, tuple[tuple[float, ...], float, Callable[[np.ndarray], float]]] = {
    # A normal load exceeds the capacity.
    "normal": ((1,), 10, lambda x: ndtr(-x[0])),
    # A log-normal one does.
    "skewed": ((1,), 2000, lambda x: ndtr(-math.log(x[0] / 100) / 0.5)),
    # The strength is a product.
    "area": ((1, 3), 30, lambda x: ndtr(-math.log(x[0] * x[1] / 5) / 0.4)),
    # Any of three parts fails.
    "series": ((1, 2, 4), 25, lambda x: 1 - np.prod(ndtr((x - (3, 2, 1)) / (1, 0.5, 1.5)))),
    # All of four barriers fail, each with diminishing returns.
    "barriers": ((1, 1.5, 2, 3), 60, lambda x: math.exp(-np.sqrt(x).sum())),
    # A beam of five sections bends too far.
    "beam": ((1,) * 5, 20, lambda x: ndtr(math.log(np.dot((61, 37, 19, 7, 1), x**-3)) / 0.3)),
}


def counting(cost: Function, chance: Function, limit: float) -> Simulator:
    def simulate(x: Point, draws: float, seed: int) -> tuple[float, float]:
        trials = round(draws)
        return cost(x), np.random.default_rng(seed).binomial(trials, chance(x)) / trials - limit

    return simulate


@cache
def _solution(shape: str, limit: float) -> np.ndarray:
    costs, upper, chance = SHAPES[shape]
    found = minimize(
        lambda y: math.log(np.dot(costs, np.exp(y))),
        np.full(len(costs), math.log(upper / 5)),
        method="SLSQP",
        bounds=[(math.log(upper / 1000), math.log(upper))] * len(costs),
        constraints={"type": "ineq", "fun": lambda y: math.log(limit / max(chance(np.exp(y)), 1e-300))},
        options={"ftol": 1e-10},
    )
    assert found.success, found.message
    return np.exp(found.x)


def _make(shape: str, limit: float, start: str) -> Problem:
    costs, upper, failure = SHAPES[shape]
    n, solution = len(costs), _solution(shape, limit)

    def cost(x: Point) -> float:
        return float(np.dot(costs, x))

    def chance(x: Point) -> float:
        return float(failure(np.array(x, dtype=float)))

    return Problem(
        name=f"traits/chance-{shape}-{limit:g}-{start}",
        x0=tuple(float(f"{max(value, upper / 1000):.2g}") for value in solution * STARTS[start][:n]),
        lower=(upper / 1000,) * n,
        upper=(float(upper),) * n,
        integer=(False,) * n,
        objective=cost,
        constraints=(lambda x: chance(x) - limit,),
        noise=None,
        optimum=cost(solution),
        solution=tuple(solution.tolist()),
        budget=BUDGETS[limit],
        simulator=counting(cost, chance, limit),
    )


def problems(limits: tuple[float, ...] = tuple(BUDGETS)) -> list[Problem]:
    return [_make(shape, limit, start) for limit, shape, start in product(limits, SHAPES, STARTS)]
