"""`auto` on the kinds of problem that it claims, held to its cost as well as its accuracy."""

import math
import statistics

import numpy as np
import pytest
from runner.lab import at_sigma, bowl, by_draws, gauss, observations, solve

BOX = {"problem__lower": -5, "problem__upper": 5}


def narrow_valley(x):
    return (x[0] + x[1] - 1) ** 2 * 1e6 + (x[0] - x[1]) ** 2 * 1e3 + (x[2] - 1) ** 2


KINDS = {
    "conditioning": (narrow_valley, 3, 0.02),
    "kink": (lambda x: abs(x[0] - 1) + abs(x[0] + x[1]), 2, 0.02),
    "plateaus": (lambda x: math.floor(abs(x[0] + 1)) + math.floor(abs(x[1] + 2)), 2, 0),
    "barrier": (lambda x: x[0] + x[1] + 2 if x[0] + x[1] >= -2 else math.inf, 2, 0.05),
    "one variable": (lambda x: math.exp(x[0]) - x[0] - 1, 1, 1e-3),
}


@pytest.mark.parametrize("kind", KINDS)
def test_solves(kind):
    truth, n, tolerance = KINDS[kind]
    result = solve(at_sigma(truth), "auto", [2.5] * n, max_draws=1e6, max_evaluations=120 * (n + 1), **BOX)
    assert truth(result.best.x) <= tolerance
    assert result.totals.draws > 0.7e6


def test_beats_dpmads_with_a_thirtieth_of_the_draws():
    def score(algorithm, draws):
        keys = {"max_draws": draws, "max_evaluations": 300, **BOX}
        runs = [solve(at_sigma(bowl), algorithm, [2.7, -1.9, 3.1], seed=seed, **keys) for seed in range(3)]
        return np.median([bowl(run.best.x) for run in runs])

    assert score("auto", 1e4) < score("dpmads", 3e5)


def test_shifting_and_scaling_the_objective_changes_nothing():
    def answer(factor, shift):
        simulator = at_sigma(lambda x: factor * (bowl(x) + abs(x[0])) + shift)
        return solve(simulator, "auto", max_draws=1e5, max_evaluations=100, precision__sigma_per_draw=factor).best.x

    assert answer(1e8, 3e9) == pytest.approx(answer(1, 0), abs=1e-4)


def test_a_start_far_from_the_optimum_of_unbounded_variables():
    result = solve(at_sigma(lambda x: math.hypot(x[0] - 3000, x[1] + 500)), "auto", [0, 0], max_draws=1e4)
    assert result.best.x == pytest.approx([3000, -500], abs=0.5)


def test_common_seeds_cancel_shared_noise_but_not_in_the_confirmation():
    def run(common):
        return solve(by_draws(bowl, 30), "auto", max_draws=2e4, max_evaluations=400, algorithm__common_seeds=common)

    shared, apart = run(True), run(False)
    assert bowl(shared.best.x) < bowl(apart.best.x) / 10
    assert len({seen.seed for seen in observations(shared)}) < shared.totals.evaluations / 2
    assert shared.best.sigma == pytest.approx(30 / math.sqrt(1000), rel=0.5)


def test_constraints_of_very_different_sizes_at_a_vertex():
    def simulate(x, draws, seed):
        noise = [gauss(3 * seed + k) / math.sqrt(draws) for k in range(3)]
        return x[0] + x[1] + noise[0], 1e5 * (1 - x[0] + noise[1]), 1e-5 * (2 - x[1] + noise[2])

    outputs = ["objective", "constraint", "constraint"]
    best = solve(simulate, "auto", [0, 0], max_draws=1e6, max_evaluations=300, blackbox__outputs=outputs, **BOX).best
    assert best.feasible
    for x, limit, size, constraint in zip(best.x, (1, 2), (1e5, 1e-5), best.constraints, strict=True):
        assert abs(x - limit) < 0.02
        assert constraint.value < -constraint.sigma
        assert abs(constraint.value - size * (limit - x)) < 4 * constraint.sigma


def test_an_integer_under_a_constraint_does_not_pass_for_endless_progress():
    def simulate(x, draws, seed):
        load = 30 / (x[0] ** 2 * x[1])
        return x[0] * x[1] + gauss(2 * seed) / draws**0.5, load - 1 + 0.5 * gauss(2 * seed + 1) / draws**0.5

    problem = {"problem__lower": [0.5, 1], "problem__upper": [3, 10], "problem__integer": [False, True]}
    keys = {"max_draws": 2e5, "max_iterations": 200, "blackbox__outputs": ["objective", "constraint"], **problem}
    result = solve(simulate, "auto", [1, 2], **keys)
    assert result.status == "max_draws"
    assert result.best.x == pytest.approx([math.sqrt(7.5), 4], abs=0.05)


def test_few_calls_are_enough_to_outgrow_a_small_scale():
    def truth(x):
        return sum((value + 2) ** 2 for value in x) / 16  # 1 at the start

    budget = {"max_draws": 1e5, "max_evaluations": 100}
    runs = [solve(by_draws(truth), "auto", [0.3] * 3, seed=seed, **budget) for seed in range(10)]
    assert statistics.geometric_mean(truth(run.best.x) for run in runs) < 0.02
