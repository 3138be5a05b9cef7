"""Awkward problems that `auto` is never tuned on. Each is 1 at the start and 0 at the optimum.

One draw has noise 1 at the start. Variables lie in [-5, 5] and start at 0; integers lie in [-20, 20].
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.suites.base import Point, Problem

BUDGETS = (1e3, 1e5, 1e7)

Shape = Callable[[np.ndarray], float]  # of x minus the solution: least at 0


def _scattered(n: int) -> np.ndarray:
    """A point with coordinates between 1 and 3.5 in size, of both signs and off every round mesh."""
    i = np.arange(1, n + 1)
    return (-1.0) ** i * (1 + 2.5 * (i * math.sqrt(2) % 1))


def _turned(z: np.ndarray) -> np.ndarray:
    """z in an orthonormal cosine basis, which couples all the variables."""
    half = np.arange(len(z)) + 0.5
    return math.sqrt(2 / len(z)) * np.cos(np.pi / len(z) * np.outer(half, half)) @ z


def _make(name: str, shape: Shape, solution: Point, integers: int = 0) -> Problem:
    centre = np.array(solution, dtype=float)
    least = shape(np.zeros_like(centre))
    span = shape(-centre) - least
    whole = tuple(i < integers for i in range(len(centre)))
    return Problem(
        name=f"heldout/{name}",
        x0=(0.0,) * len(centre),
        lower=tuple(-20.0 if flag else -5.0 for flag in whole),
        upper=tuple(20.0 if flag else 5.0 for flag in whole),
        integer=whole,
        objective=lambda x: float((shape(np.asarray(x, dtype=float) - centre) - least) / span),
        solution=tuple(centre.tolist()),
    )


def _bowl(z: np.ndarray, conditioning: float = 10.0) -> float:
    return np.geomspace(1, conditioning, len(z)) @ _turned(z) ** 2


def _lopsided(z: np.ndarray) -> float:
    """Smooth and convex, but not quadratic."""
    u = _turned(z) / 2
    return np.linspace(1, 4, len(z)) @ (np.expm1(u) - u)


def _ripples(z: np.ndarray) -> float:
    return z @ z + 3 * np.sum(1 - np.cos(3 * _turned(z)))


def _two_wells(z: np.ndarray) -> float:
    """The start lies in the basin of the shallower well."""
    return min(z @ z / 4, 0.6 + np.sum((z + 1.5 * _scattered(len(z))) ** 2) / 5)


def _on_bounds(z: np.ndarray) -> float:
    """It would go on falling beyond the upper bound of x1 and the lower bound of x2."""
    return _bowl(z) - 12 * z[0] + 8 * z[1]


def _barrier(z: np.ndarray) -> float:
    """It falls towards the edge of a ball, and is undefined outside."""
    outward = _scattered(len(z))
    return math.inf if np.linalg.norm(z + outward) > np.linalg.norm(outward) else z @ z - 2 * z @ outward


def _heavy_tailed(problem: Problem) -> Problem:
    """One draw in a hundred is an outlier, and these make up nine tenths of the variance."""

    def simulate(x: Point, draws: float, seed: int) -> tuple[float, ...]:
        rng = np.random.default_rng(seed)
        variance = 0.1 * draws + 90.0 * rng.poisson(0.01 * draws)
        return (problem.objective(x) + math.sqrt(variance) * rng.standard_normal() / draws,)

    return replace(problem, simulator=simulate)


def _varying_noise(problem: Problem, at_optimum: float) -> Problem:
    """Noise that goes from 1 at the start to `at_optimum`."""

    def simulate(x: Point, draws: float, seed: int) -> tuple[float, ...]:
        value = problem.objective(x)
        noise = at_optimum ** (1 - min(value, 1.0))
        return (value + noise / math.sqrt(draws) * np.random.default_rng(seed).standard_normal(),)

    return replace(problem, simulator=simulate)


def problems() -> list[Problem]:
    return [
        _make("terraces", lambda z: np.sum(np.floor(2 * np.abs(_turned(z))) ** 2), _scattered(4)),
        _make("mesa", lambda z: -math.exp(-_bowl(z, 3) / 10), _scattered(3)),  # nearly flat at the start
        _make("kinks", lambda z: np.arange(1, 6) @ np.abs(_turned(z)), _scattered(5)),
        _make("minimax", lambda z: max(np.max(z), -np.sum(z)) + 0.05 * z @ z, _scattered(3)),
        _make("ripples", _ripples, _scattered(3)),
        _make("two-wells", _two_wells, _scattered(2)),
        _make("conditioning-1e6", lambda z: _bowl(z, 1e6), _scattered(6)),
        _make("on-bounds", _on_bounds, (5, -5, *_scattered(3))),
        _make("hidden-barrier", _barrier, _scattered(3)),
        _make("integers", _bowl, (13, -7, 4, -11, 9), integers=5),
        _make("mixed", lambda z: _lopsided(z / (4, 4, 4, 1, 1, 1)), (-9, 14, 6, *_scattered(3)), integers=3),
        _heavy_tailed(_make("heavy-tails", _lopsided, _scattered(4))),
        _varying_noise(_make("noise-falls", _lopsided, -_scattered(3)), 0.1),
        _varying_noise(_make("noise-rises", _lopsided, _scattered(3)), 10.0),
        _make("n1", _lopsided, _scattered(1)),
        _make("n20", _lopsided, _scattered(20)),
        _make("n50", lambda z: np.sum(np.sqrt(1 + z**2)) + 0.1 * np.sum(np.diff(z) ** 2), _scattered(50)),
    ]
