"""Real simulations from SimOpt, at its own starts, bounds and budgets. One draw is one replication.

Nobody knows their truth: `objective` and `constraints` are means over fixed replications that no run uses.
"""

import os
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from benchmarks.suites.base import Point, Problem

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # read on import: the same numbers, several times faster

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.directory import problem_directory

UNCONSTRAINED = ("SAN-1", "SSCONT-1", "MM1-1", "IRONORECONT-1")
CONSTRAINED = ("SAN-2", "FACSIZE-1")

# About a second each. Every point is scored on the same replications, so differences are far sharper than values.
SCORING_DRAWS = {
    "SAN-1": 10_000,
    "SSCONT-1": 4000,
    "MM1-1": 200,
    "IRONORECONT-1": 1000,
    "SAN-2": 20_000,
    "FACSIZE-1": 50_000,
}
SCORING_SEED = 2**31  # beyond the seeds of calls
_FIRST_STREAM = 1000  # SimOpt's own macroreplications use the streams below


@cache
def native(label: str) -> Any:
    """SimOpt's own problem object. It holds state, so use it from one thread."""
    return problem_directory[label]()


def replicate(label: str, x: Point, draws: float, seed: int) -> np.ndarray:
    """One row of outputs for each replication. As in SimOpt, a seed is a stream and a replication a subsubstream."""
    source, point = native(label), tuple(float(value) for value in x)
    rngs = [MRG32k3a(s_ss_sss_index=[_FIRST_STREAM + seed, i, 0]) for i in range(source.model.n_rngs)]
    source.model.factors.update(source.vector_to_factor_dict(point))
    rows = []
    for _ in range(round(draws)):
        source.model.before_replicate(rngs)
        source.before_replicate(rngs)
        result = source.replicate(point)
        rows.append([output.value() for output in (*result.objectives, *(result.stochastic_constraints or ()))])
        for rng in rngs:
            rng.advance_subsubstream()
    return np.array(rows, dtype=float)


def _simulate(label: str, x: Point, draws: float, seed: int) -> tuple[float, ...]:
    return tuple(replicate(label, x, draws, seed).mean(axis=0).tolist())


@lru_cache(maxsize=256)
def _scores(label: str, x: tuple[float, ...]) -> tuple[float, ...]:
    return _simulate(label, x, SCORING_DRAWS[label], SCORING_SEED)


def _score(label: str, output: int, x: Point) -> float:
    return _scores(label, tuple(x))[output]


def make(label: str) -> Problem:
    source = native(label)
    return Problem(
        name=f"simopt/{label}",
        x0=tuple(map(float, source.factors["initial_solution"])),
        lower=tuple(map(float, source.lower_bounds)),
        upper=tuple(map(float, source.upper_bounds)),
        integer=(False,) * source.dim,
        objective=partial(_score, label, 0),
        constraints=tuple(partial(_score, label, 1 + i) for i in range(source.n_stochastic_constraints)),
        noise=None,
        sense="maximize" if source.minmax[0] > 0 else "minimize",
        optimum=None,
        budget=source.factors["budget"],
        simulator=partial(_simulate, label),
    )


def problems(labels: tuple[str, ...] = UNCONSTRAINED) -> list[Problem]:
    return [make(label) for label in labels]


def named(name: str) -> Problem:
    return make(name.removeprefix("simopt/"))
