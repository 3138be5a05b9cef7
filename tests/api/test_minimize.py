"""`minimize`, as a user of scipy calls it."""

import functools
import pickle

import numpy as np
import pytest
from runner.lab import at_sigma, bowl, one_draw
from scipy.optimize import Bounds, OptimizeResult, rosen

from dpmads_cli import minimize
from dpmads_cli.errors import DpmadsError


def test_the_result_is_scipys_and_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = minimize(at_sigma(bowl), np.array([1, 2]), max_draws=1e6)
    assert isinstance(found, OptimizeResult) and isinstance(found.x, np.ndarray)
    assert found.success and bowl(found.x) < 0.05
    assert found.interval[0] < found.fun < found.interval[1]
    totals = found.result.totals
    assert (found.draws, found.nfev, found.nit) == (totals.draws, totals.evaluations, totals.iterations)
    assert "stop.max_draws" in found.message and len(str(found)) < 1000
    assert pickle.loads(pickle.dumps(found)).result == found.result
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "bounds", [[(0.8, None), (None, 5)], Bounds([0.8, -np.inf], 5), np.array([[0.8, np.inf], [-np.inf, 5]])]
)
def test_bounds_in_each_of_scipys_forms(bounds):
    assert minimize(at_sigma(bowl), [1, 2], bounds, max_draws=1e7).x == pytest.approx([0.8, 0.3], abs=0.15)


def test_a_plain_function_is_optimized_with_no_settings():
    with pytest.warns(RuntimeWarning, match="deterministic"):
        found = minimize(rosen, [0.5, 0.5])
    assert found.fun < 0.01 and found.nfev <= 3000


def test_a_scalar_start_a_partial_and_an_array_for_a_value():
    def shifted(x, sigma, seed, centre):
        return (x - centre) ** 2 + at_sigma(lambda _: 0)(x, sigma, seed)

    assert minimize(functools.partial(shifted, centre=3), 1.0, max_draws=1e6).x == pytest.approx([3], abs=0.2)


def test_single_draws_get_a_budget_of_calls():
    assert minimize(one_draw(bowl), [1.0]).nfev <= 2000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (0, 1)]}, "x2 starts at 2"),
        ({"bounds": [0, 5]}, "bounds must be"),
        ({"algorithm": "BFGS"}, "algorithm.name"),
        ({"options": {"maxiter": 5}}, "section.key"),
        ({"resume": True}, "output"),
    ],
)
def test_bad_arguments_are_value_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(at_sigma(bowl), [1, 2], **arguments)


def test_a_fault_in_the_function_is_shown():
    with pytest.raises(DpmadsError, match="IndexError"):
        minimize(lambda x: x[5], [1, 2])
