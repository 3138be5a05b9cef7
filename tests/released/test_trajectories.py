"""The paper's algorithms take the steps that they took in release 0.1.0. Never regenerate trajectories.json."""

import json
import random
from pathlib import Path

import pytest

from dpmads_cli import minimize

RECORDED = Path(__file__).parents[1] / "fixtures" / "format1" / "trajectories.json"


def valley(x):
    return (x[0] - 3) ** 2 + 4 * (x[1] - x[0] / 2) ** 2


def known(x, sigma, seed):
    return valley(x) + random.Random(seed).gauss(0, sigma)


def estimated(x, draws, seed):
    return valley(x) + random.Random(seed).gauss(0, 2 / draws**0.5)


def constrained(x, draws, seed):
    rng = random.Random(seed)
    return valley(x) + rng.gauss(0, 2 / draws**0.5), x[0] + x[1] - 4 + rng.gauss(0, 1 / draws**0.5)


OPTIONS = {
    known: {},
    estimated: {},
    constrained: {"blackbox.outputs": ["objective", "constraint"], "problem.integer": [True, False]},
}


def trajectory(algorithm, fun):
    """The iterations end the run, so that no step depends on what a budget keeps for the confirmation."""
    options = {"stop.max_iterations": 25, **OPTIONS[fun]}
    if algorithm in ("mads", "robust-mads"):
        options |= {"algorithm.sigma": 0.1} if fun is known else {"algorithm.draws": 400}
    found = minimize(fun, [7, -1.5], [(-10, 10)] * 2, algorithm, max_draws=None, seed=3, options=options)
    return [[step.evaluations, step.draws, step.frame_size, step.outcome, *step.x] for step in found.result.trajectory]


@pytest.mark.parametrize("fun", OPTIONS, ids=lambda fun: fun.__name__)
@pytest.mark.parametrize("algorithm", ["dpmads", "mpmads", "mads", "robust-mads"])
def test_a_seed_gives_the_released_trajectory(algorithm, fun):
    recorded = json.loads(RECORDED.read_text())[f"{algorithm} {fun.__name__}"]
    expected = [[one if isinstance(one, str) else pytest.approx(one, rel=1e-9) for one in step] for step in recorded]
    assert trajectory(algorithm, fun) == expected
