import math

import numpy as np
import pytest

from dpmads_cli.study.compare.profiles import Curve, performance_ratios, quartiles, share_at_least, share_at_most

INF = math.inf


def test_a_curve_is_priced_at_its_first_success_and_read_as_a_step_function():
    curve = Curve(np.array([10.0, 20, 40, 80]), np.array([0.5, 0.01, 0.2, 0.0]))
    assert [curve.cost(tolerance) for tolerance in (0.5, 0.1, 0.001)] == [10, 20, 80]
    assert curve.gaps_at([9, 10, 39, 40, INF]).tolist() == [1, 0.5, 0.01, 0.2, 0]
    assert [curve.digits(budget) for budget in (1, 20, 80)] == [0, 2, 16]


def test_a_run_with_no_feasible_point_solves_nothing():
    curve = Curve(np.array([10.0]), np.array([INF]), INF)
    assert (curve.cost(0.9), curve.digits(100)) == (INF, -INF)


def test_ratios_are_taken_within_each_contest():
    assert performance_ratios([10, 30, INF, 5, INF, INF], "aabbcc") == [1, 3, INF, 1, INF, INF]


def test_unsolved_runs_keep_a_profile_below_one():
    assert share_at_most([3, 1, INF, 1]) == ([1, 3], [0.5, 0.75])
    assert share_at_least([2, -INF, 5, 2]) == ([2, 5], [0.75, 0.25])
    assert share_at_most([INF]) == ([], [])


@pytest.mark.parametrize("size", [1, 2, 5, 20])
def test_quartiles_are_numpys(size):
    values = np.random.default_rng(size).normal(size=(size, 3))
    assert quartiles(values) == pytest.approx(np.quantile(values, [0.25, 0.5, 0.75], axis=0))


def test_quartiles_keep_infinite_values():
    assert quartiles([1, 2, 3, INF, INF]).tolist() == [2, 3, INF]
    assert quartiles([1, INF]).tolist() == [INF] * 3
