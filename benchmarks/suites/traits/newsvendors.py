"""Order stock, then sell what a gamma demand takes. An order of nothing is a start where nothing is random."""

import math

import numpy as np
from scipy.special import gammainc, gammaincinv

from benchmarks.suites.base import Point, Problem

BUDGET = 2000
# For each item: the demand's shape and mean, and the price in units of the cost. Then the largest order.
KINDS = {
    "exponential": ([(1, 1, 3)], math.inf),
    "steady": ([(8, 100, 1.6)], 400),
    "three-items": ([(1, 10, 4), (2, 30, 2), (5, 20, 3)], 150),
}
STARTS = {"silent": 0.0, "noisy": 0.25}  # quantiles of the demand


def make(kind: str, start: str) -> Problem:
    items, upper = KINDS[kind]
    shape, mean, price = np.array(items, dtype=float).T
    scale, n = mean / shape, len(items)

    def loss(x: Point) -> float:
        order = np.array(x, dtype=float)
        sold = mean * gammainc(shape + 1, order / scale) + order * (1 - gammainc(shape, order / scale))
        return float((order - price * sold).sum())

    def simulate(x: Point, draws: float, seed: int) -> tuple[float]:
        demand = np.random.default_rng(seed).gamma(shape, scale, (round(draws), n))
        return (float(np.sum(x - price * np.minimum(x, demand).mean(axis=0))),)

    solution = scale * gammaincinv(shape, 1 - 1 / price)
    return Problem(
        name=f"traits/newsvendor-{kind}-{start}",
        x0=tuple((scale * gammaincinv(shape, STARTS[start])).round(1).tolist()),
        lower=(0.0,) * n,
        upper=(float(upper),) * n,
        integer=(False,) * n,
        objective=loss,
        noise=None,
        optimum=loss(solution),
        solution=tuple(solution.tolist()),
        budget=BUDGET,
        simulator=simulate,
    )


def problems() -> list[Problem]:
    return [make(kind, start) for kind in KINDS for start in STARTS]
