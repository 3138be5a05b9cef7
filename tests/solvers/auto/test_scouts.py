"""`auto`'s look for other basins."""

import math
from itertools import pairwise

import pytest
from runner.lab import Watched, at_sigma, interrupted_at, one_draw, solve, timeless

BOX = {"problem__lower": -5, "problem__upper": 5}
START = [3.2, 2.9]


def two_wells(x):
    return min(math.dist(x, (3, 3)) ** 2, math.dist(x, (-3, -2)) ** 2 - 1)


def farthest_call(result):
    return max(math.dist(point.x, START) for point in result.cache)


def test_the_deeper_well_is_found_from_the_bottom_of_the_other():
    result = solve(at_sigma(two_wells), "auto", START, max_draws=1e7, **BOX)
    assert result.best.x == pytest.approx([-3, -2], abs=0.1)


def test_the_deeper_well_is_kept():
    result = solve(at_sigma(two_wells), "auto", [-3.2, -1.9], max_draws=1e7, **BOX)
    assert result.best.x == pytest.approx([-3, -2], abs=0.1)


def test_integer_variables_and_a_region_without_values():
    def truth(x):
        return two_wells(x) if x[0] - x[1] < 3 else math.inf

    result = solve(at_sigma(truth), "auto", [3, 4], max_draws=1e7, problem__integer=True, **BOX)
    assert result.best.x == [-3, -2]


@pytest.mark.parametrize(("calls", "looks"), [(200, False), (2000, True)])
def test_scarce_calls_are_kept_for_the_descent(calls, looks):
    def dimple(x):
        return -math.exp(-(math.dist(x, (3, 3)) ** 2))

    box = {"problem__lower": -500, "problem__upper": 500, "problem__scale": 1}
    result = solve(at_sigma(dimple), "auto", START, max_draws=1e7, max_evaluations=calls, **box)
    assert (farthest_call(result) > 300) == looks
    assert result.best.x == pytest.approx([3, 3], abs=0.1)


def test_resuming_while_scouts_are_out(tmp_path):
    keys = {"max_draws": 1e6, **BOX}
    unbroken = Watched(two_wells)
    expected = solve(unbroken, "auto", START, **keys)
    assert expected.best.x[0] < 0
    totals = [step.evaluations for step in expected.trajectory]
    before, after = max(pairwise(totals), key=lambda pair: pair[1] - pair[0])

    keys |= {"output": tmp_path / "r.json", "resume": True}
    cut = (before + after) // 2
    with pytest.raises(KeyboardInterrupt):
        solve(interrupted_at(cut, two_wells), "auto", START, **keys)
    rest = Watched(two_wells)
    assert timeless(solve(rest, "auto", START, **keys)) == timeless(expected)
    assert rest.seeds == unbroken.seeds[cut:]


@pytest.mark.parametrize("noise", [0, 0.02])
def test_with_as_few_draws_as_variables_a_better_part_of_the_box_is_reached(noise):
    def rise(x):
        return sum(math.exp(-value / 4) for value in x)

    result = solve(one_draw(rise, noise), "auto", [-5.0] * 40, max_draws=60, **BOX)
    assert rise(result.best.x) < 0.7 * rise([0] * 40)


def test_a_glance_does_not_leave_a_good_start():
    result = solve(one_draw(lambda x: math.dist(x, [4] * 20), 0.1), "auto", [3.9] * 20, max_draws=100, **BOX)
    assert min(math.dist(point.x, [0] * 20) for point in result.cache) < 1e-9
    assert math.dist(result.best.x, [4] * 20) < 1
