"""Real simulations from SimOpt, at its own starts, bounds and budgets. One draw is one replication.

Nobody knows their truth: `objective` and `constraints` are means over fixed replications that no run uses.
"""

import os
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.suites import fresh
from benchmarks.suites.base import Point, Problem

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # read on import: the same numbers, several times faster

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.directory import problem_directory

UNCONSTRAINED = ("SAN-1", "SSCONT-1", "MM1-1", "IRONORECONT-1")

# A second or two each.
SCORING_DRAWS = {
    "SAN-1": 10_000,
    "SSCONT-1": 4000,
    "MM1-1": 200,
    "IRONORECONT-1": 1000,
    "SAN-2": 10_000,
    "FACSIZE-1": 25_000,
    "CONTAM-2": 20_000,
    "CHESS-1": 400,
    "DUALSOURCING-1": 400,
    "IRONORE-1": 2000,
    "HOTEL-1": 100,
    "FACSIZE-2": 50_000,
    "RMITD-1": 50_000,
    "TABLEALLOCATION-1": 4000,
    "NETWORK-1": 500,
}
_MIXED = {"IRONORE-1": (False, True, False, False)}  # SimOpt does not say which variables are whole
_FIRST_STREAM = 1000  # SimOpt's own macroreplications use the streams below


@cache
def native(label: str) -> Any:
    """SimOpt's own problem object. It holds state, so use it from one thread."""
    return problem_directory[label]()


def replicate(label: str, x: Point, draws: float, seed: int) -> np.ndarray:
    """One row of outputs for each replication. As in SimOpt, a seed is a stream and a replication a subsubstream."""
    source = native(label)
    point = tuple(round(value) if whole else float(value) for value, whole in zip(x, _integers(label), strict=True))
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


def _integers(label: str) -> tuple[bool, ...]:
    source = native(label)
    return _MIXED.get(label, (source.variable_type.name == "DISCRETE",) * source.dim)


def make(label: str, suite: str = "simopt") -> Problem:
    source, simulator = native(label), partial(_simulate, label)
    objective, *constraints = fresh.truth(simulator, 1 + source.n_stochastic_constraints, SCORING_DRAWS[label])
    return Problem(
        name=f"{suite}/{label}",
        x0=tuple(map(float, source.factors["initial_solution"])),
        lower=tuple(map(float, source.lower_bounds)),
        upper=tuple(map(float, source.upper_bounds)),
        integer=_integers(label),
        objective=objective,
        constraints=tuple(constraints),
        noise=None,
        sense="maximize" if source.minmax[0] > 0 else "minimize",
        optimum=None,
        budget=source.factors["budget"],
        simulator=simulator,
    )


def problems() -> list[Problem]:
    return [make(label) for label in UNCONSTRAINED]


def named(name: str) -> Problem:
    return make(name.removeprefix("simopt/"))
