"""The benchmark suites' stated optima and noise, checked by independent means."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.suites import constrained, heldout, problem


def names(suite):
    return [each.name for each in suite.problems()]


def best_for(target, whole, constraints):
    """The least objective with the integer variables held at `whole`, by SLSQP."""
    first = len(whole)
    if first == target.n:
        return target.objective(whole) if all(c(whole) <= 0 for c in constraints) else math.inf
    scales = [abs(c(target.x0)) for c in constraints]

    def slack(y):
        return np.array([-c([*whole, *y]) / scale for c, scale in zip(constraints, scales, strict=True)] or [1.0])

    found = minimize(
        lambda y: target.objective([*whole, *y]),
        target.x0[first:],
        method="SLSQP",
        bounds=list(zip(target.lower, target.upper, strict=True))[first:],
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-11},
    )
    return found.fun if slack(found.x).min() > -1e-7 else math.inf


@pytest.mark.parametrize("name", names(constrained))
def test_constrained_optimum_is_right_and_held_by_a_noisy_constraint(name):
    target = problem(name)
    # The problems are convex, so integers are searched within three steps of the stated solution.
    near = [range(int(v) - 3, int(v) + 4) for v, whole in zip(target.solution, target.integer, strict=True) if whole]
    exact = [c for c, noise in zip(target.constraints, target.noise[1:], strict=True) if noise == 0]
    best, relaxed = (
        min(best_for(target, whole, constraints) for whole in itertools.product(*near))
        for constraints in (target.constraints, exact)
    )
    assert best == pytest.approx(target.optimum, abs=1e-5)
    assert relaxed < target.optimum - 0.01


@pytest.mark.parametrize("name", names(heldout))
def test_heldout_problem_runs_from_one_down_to_zero(name):
    target = problem(name)
    assert target.objective(target.x0) == pytest.approx(1)
    assert target.objective(target.solution) == 0
    rng = np.random.default_rng(1)
    for radius in (1e-3, 0.3, 5):
        points = np.clip(target.solution + radius * rng.standard_normal((50, target.n)), target.lower, target.upper)
        assert min(map(target.objective, points)) >= 0


@pytest.mark.parametrize(
    ("name", "noise"), [("kinks", 1), ("heavy-tails", 1), ("noise-falls", 0.1), ("noise-rises", 10)]
)
def test_noise_at_the_optimum(name, noise):
    target = problem(f"heldout/{name}")
    values = np.array([target.sample(target.solution, 100, seed)[0] for seed in range(1000)])
    assert values.std() == pytest.approx(noise / 10, rel=0.15)
    assert abs(values.mean()) < 4 * noise / 10 / math.sqrt(len(values))
