"""The stated optima of the suite `traits`, and its simulators against its formulas."""

import math

import numpy as np
import pytest
from scipy.stats import binomtest, norm

from benchmarks.suites import problem, traits
from benchmarks.suites.traits import chance, grids, newsvendors


@pytest.mark.parametrize("limit", chance.BUDGETS)
def test_chance_optima_match_closed_forms(limit):
    z, roots = norm.isf(limit), np.array([61, 37, 19, 7, 1]) ** 0.25
    for shape, optimum in {
        "normal": z,
        "skewed": 100 * math.exp(z / 2),
        "area": 2 * math.sqrt(15 * math.exp(0.4 * z)),
        "barriers": math.log(limit) ** 2 / (1 + 1 / 1.5 + 1 / 2 + 1 / 3),
        "beam": roots.sum() ** (4 / 3) * math.exp(0.1 * z),
    }.items():
        assert problem(f"traits/chance-{shape}-{limit:g}-feasible").optimum == pytest.approx(optimum, rel=1e-6)


def test_chance_starts_lie_on_the_side_that_they_name():
    for each in chance.problems():
        assert each.feasible(each.x0) == each.name.endswith("-feasible")


def test_draws_average_to_the_truth():
    for each in traits.problems():
        samples = np.array([each.sample(each.solution, each.budget, seed) for seed in range(40)])
        truth = [output(each.solution) for output in (each.objective, *each.constraints)]
        assert samples[:, -1].std() > 0
        assert (abs(samples.mean(axis=0) - truth) <= 4 * samples.std(axis=0) / math.sqrt(40) + 1e-9).all(), each.name


@pytest.mark.parametrize("kind", newsvendors.KINDS)
def test_only_the_silent_start_is_free_of_noise(kind):
    silent, noisy = (newsvendors.make(kind, start) for start in ("silent", "noisy"))
    assert silent.sample(silent.x0, 10, 1) == silent.sample(silent.x0, 10, 2)
    assert noisy.sample(noisy.x0, 100, 1) != noisy.sample(noisy.x0, 100, 2)
    steps = 0.01 * np.diag(silent.solution)
    assert min(silent.objective(silent.solution + step) for step in (*steps, *-steps)) > silent.optimum


@pytest.mark.parametrize(("rate", "expected"), [(0.06, True), (0.08, False)])
def test_a_showable_point_passes_the_binomial_test_nine_times_in_ten(rate, expected):
    failures = np.random.default_rng(1).binomial(750, rate, 200)
    passed = np.mean([binomtest(count, 750, 0.1, alternative="less").pvalue <= 0.05 for count in failures])
    assert grids.showable(np.array(rate), 0.1, 3000) == (passed >= 0.9) == expected
