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


def _project(name: str, upper: float) -> Problem:
    """A project's length plus the cost of hurrying its tasks: singular at the bound, and noisier far from it."""
    paths = ([0, 3, 7], [1, 4, 6, 7], [2, 5], [0, 6, 8])

    def cost(x, draws=20_000, seed=0):
        times = np.random.default_rng(seed).standard_exponential((int(draws), 9)) * x
        return np.max([times[:, path].sum(axis=1) for path in paths], axis=0).mean() + (np.linspace(1, 3, 9) / x).sum()

    best = minimize(lambda logs: cost(np.exp(logs)), np.zeros(9)).fun
    problem = _make(name, cost, [12.0] * 9, best=best, box=(0.02, upper), budget=6000)
    return replace(problem, noise=None, simulator=lambda x, draws, seed: (float(cost(np.array(x), draws, seed)),))


def _plant(name: str, x0: tuple[float, ...]) -> Problem:
    """Units of some size and number feed a collector. Nothing is computed beyond the land, and `fit` is 0 where met."""

    def outputs(x):
        length, width, count, height, depth = x
        land, room = height * height * depth - 9000, height * height * depth / (length + width) ** 2
        placed = min(count, room)
        energy = placed * length * width * height / (height + length + depth)
        cost = placed * (length * width + (length * width) ** 2 / 60 + 5) + height**2 - 2500
        return -energy, 1e4 * cost, land, count - placed

    def simulate(x, draws, seed):
        energy, cost, land, fit = outputs(x)
        noise = np.random.default_rng(seed).normal(0, 0.01 / math.sqrt(draws))
        return (1e20, 1e20, land, 1e20) if land > 0 else (energy * (1 + noise), cost, land, fit)

    lower, upper = (1.0, 1.0, 1.0, 5.0, 1.0), (15.0, 15.0, math.inf, 60.0, 30.0)

    def slack(logs):
        length, width, count, height, depth = x = np.exp(logs)
        return [-outputs(x)[1] / 1e7, -outputs(x)[2] / 1e4, math.log(height**2 * depth / (length + width) ** 2 / count)]

    best = minimize(
        lambda logs: -math.log(-outputs(np.exp(logs))[0]),
        np.log([4, 5, 40, 25, 9]),
        bounds=np.log([lower, upper]).T,
        constraints={"type": "ineq", "fun": slack},
        tol=1e-12,
    )
    return Problem(
        name=f"development/{name}",
        x0=x0,
        lower=lower,
        upper=upper,
        integer=(False, False, True, False, False),
        objective=lambda x: outputs(x)[0],
        constraints=tuple(lambda x, k=k: outputs(x)[k] for k in (1, 2, 3)),
        noise=None,
        optimum=-math.exp(-best.fun),
        budget=300,
        simulator=simulate,
    )


def _ridges(x: np.ndarray) -> float:
    """A gentle slope under ridges that are wider than the first poll."""
    return 0.2 * abs(x[0] - 40.5) + 3 * (math.floor(x[0]) % 2) + x[1] ** 2


def _blow_up(x: np.ndarray) -> float:
    """A bowl, beside a penalty that grows by orders of magnitude within one poll."""
    return ((x - 1) ** 2).sum() + np.exp(12 * (x - 1.6)).sum()


def problems() -> list[Problem]:
    return [
        _make("penalty", lambda x: ((x - 1) ** 2).sum() if x.max() < 2 else 1e6, [-2.0] * 3),
        _make("blow-up", _blow_up, [-2.0] * 3, best=minimize(_blow_up, np.ones(3)).fun),
        _make("ball", lambda x: x.sum() if x @ x <= 12 else math.inf, [1.0] * 3, best=-6),
        _make("plane", lambda x: ((x - 2) ** 2).sum() if x.sum() <= 4 else math.inf, [-2.0] * 4, best=4),
        _make("ledge", lambda x: ((x - 0.3) ** 2).sum() + 50 * (x[0] < 1), [3.0, 3.0], best=0.49),
        _make("rim", lambda x: x.sum() + 1e3 * (x @ x > 12), [1.0] * 3, best=-6),
        replace(_make("ridges", _ridges, [0.5, 1.0], box=(-math.inf, math.inf), budget=1000), noise=(1e-5,)),
        replace(
            _make("wide", lambda x: ((x - np.linspace(-3, 3, 30)) ** 2).sum(), [0.0] * 30, budget=120), noise=(0.01,)
        ),
        replace(
            _make("rise", lambda x: np.exp(-x / 4).sum(), [-5.0] * 40, best=40 / math.e**1.25, budget=100),
            noise=(0.02,),
        ),
        replace(
            _make("cramped", lambda x: ((x + 2) ** 2).sum(), [0.3] * 3, box=(-math.inf, math.inf), budget=1e5),
            calls=100,
        ),
        _plant("plant", (3.0, 3.0, 20.0, 20.0, 5.0)),
        _project("project", math.inf),
        _project("boxed-project", 15.0),
    ]
