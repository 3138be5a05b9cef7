"""Small problems for the ablation of `auto`, of the kinds that it was developed on."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.suites.base import Problem


def _make(name, shape, x0, *, best=0.0, box=(-5.0, 5.0), budget=1e6) -> Problem:
    n, span = len(x0), shape(np.array(x0, dtype=float)) - best
    return Problem(
        name=f"development/{name}",
        x0=tuple(x0),
        lower=(box[0],) * n,
        upper=(box[1],) * n,
        integer=(False,) * n,
        objective=lambda x: float(shape(np.array(x, dtype=float)) - best) / abs(span),
        budget=budget,
    )


def _separable(x: np.ndarray) -> float:
    return np.geomspace(1, 1e3, len(x)) @ (x - np.random.default_rng(16).uniform(-3, 3, len(x))) ** 2


def _project(name: str, upper: float) -> Problem:
    """A project's length plus the cost of hurrying its tasks: singular at the bound, and noisier far from it."""
    paths = ([0, 3, 7], [1, 4, 6, 7], [2, 5], [0, 6, 8])

    def cost(x, draws=20_000, seed=0):
        times = np.random.default_rng(seed).standard_exponential((int(draws), 9)) * x
        return np.max([times[:, path].sum(axis=1) for path in paths], axis=0).mean() + (np.linspace(1, 3, 9) / x).sum()

    best = minimize(lambda logs: cost(np.exp(logs)), np.zeros(9)).fun
    problem = _make(name, cost, [12.0] * 9, best=best, box=(0.02, upper), budget=6000)
    return replace(problem, noise=None, simulator=lambda x, draws, seed: (float(cost(np.array(x), draws, seed)),))


def problems() -> list[Problem]:
    return [
        _make("penalty", lambda x: ((x - 1) ** 2).sum() if x.max() < 2 else 1e6, [-2.0] * 3),
        _make("ball", lambda x: x.sum() if x @ x <= 12 else math.inf, [1.0] * 3, best=-6),
        _make("plane", lambda x: ((x - 2) ** 2).sum() if x.sum() <= 4 else math.inf, [-2.0] * 4, best=4),
        _make("separable", _separable, [0.0] * 15),
        _project("project", math.inf),
        _project("boxed-project", 15.0),
    ]
