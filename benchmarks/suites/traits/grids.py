"""A few whole variables, an exact cost, and a limit on the chance of a failure.

No budget tells a point just inside the limit from one just outside. So the `optimum` here is the cheapest point that
the budget can show feasible: given a SHARE of the draws, the exact binomial test at CONFIDENCE passes it with a
probability of at least POWER. A feasible answer may be cheaper still.
"""

import math
from functools import cache
from itertools import product

import numpy as np
from scipy.special import pdtr
from scipy.stats import binom

from benchmarks.suites.base import Point, Problem
from benchmarks.suites.traits.chance import counting

BUDGETS = (3000, 30_000)
SHARE, CONFIDENCE, POWER = 0.25, 0.95, 0.9


@cache
def _waits(servers: int, load: float) -> float:
    """Erlang's chance of waiting longer than half a service."""
    if servers <= load:
        return 1.0
    busy = load**servers / math.factorial(servers) * servers / (servers - load)
    return busy / (busy + math.exp(load) * pdtr(servers - 1, load)) * math.exp(-(servers - load) / 2)


def _staff(x: Point) -> float:
    return 1 - math.prod(1 - _waits(round(n), load) for n, load in zip(x, (1.9, 2.6, 3.1), strict=True))


def _spares(x: Point) -> float:
    return float(1 - np.prod(pdtr(x, (6.5, 11.0))))


def _redundancy(x: Point) -> float:
    return 1 - math.prod(1 - rate**n for n, rate in zip(x, (0.2, 0.35, 0.1, 0.3), strict=True))


# The chance of failure, its limit, the unit costs, the start, and the largest value of a variable.
SHAPES = {
    "staff": (_staff, 0.15, (20, 35, 90), (7, 8, 8), 10),
    "spares": (_spares, 0.1, (7, 3), (4, 8), 25),
    "redundancy": (_redundancy, 0.05, (5, 2, 9, 4), (5, 5, 5, 5), 6),
}


def showable(chance: np.ndarray, limit: float, budget: float) -> np.ndarray:
    draws = round(SHARE * budget)
    most_failures = binom.ppf(1 - CONFIDENCE, draws, limit) - 1
    return binom.cdf(most_failures, draws, chance) >= POWER


def _make(shape: str, budget: int) -> Problem:
    chance, limit, costs, x0, upper = SHAPES[shape]
    n = len(costs)

    def cost(x: Point) -> float:
        return float(np.dot(costs, x))

    points = np.array(list(product(range(1, upper + 1), repeat=n)), dtype=float)
    solution = min(points[showable(np.array([chance(x) for x in points]), limit, budget)].tolist(), key=cost)
    return Problem(
        name=f"traits/grid-{shape}-{budget}",
        x0=tuple(map(float, x0)),
        lower=(1.0,) * n,
        upper=(float(upper),) * n,
        integer=(True,) * n,
        objective=cost,
        constraints=(lambda x: chance(x) - limit,),
        noise=None,
        optimum=cost(solution),
        solution=tuple(solution),
        budget=budget,
        simulator=counting(cost, chance, limit),
    )


def problems() -> list[Problem]:
    return [_make(shape, budget) for shape in SHAPES for budget in BUDGETS]
