"""`auto` on problems stated with rules, formulas and sets."""

import math

import pytest
from runner.lab import at_sigma, by_draws, gauss, solve

BOX = {"problem__lower": -5, "problem__upper": 5}


def test_it_slides_along_a_curved_rule():
    keys = {"problem__constraints": ["x1**2 + x2**2 + x3**2 <= 3"], "max_draws": 1e6, "max_evaluations": 300, **BOX}
    result = solve(at_sigma(sum), "auto", [1.5, 0.5, -0.3], **keys)
    assert all(sum(value**2 for value in point.x) <= 3 for point in result.cache)
    assert sum(result.best.x) < -2.998


def test_whole_numbers_that_sum_to_twelve():
    def waiting(x):
        return 4 / x[0] + 25 / x[1] + 25 / x[2]

    keys = {"problem__lower": 1, "problem__upper": 10, "problem__integer": True, "max_evaluations": 300}
    result = solve(at_sigma(waiting), "auto", [8, 2, 2], problem__constraints=["x1 + x2 + x3 == 12"], **keys)
    assert result.best.x == [2, 5, 5]


def test_the_known_part_of_an_objective_is_not_learnt():
    """Its kinks would take many calls to locate through the noise."""
    keys = {"blackbox__outputs": ["y"], "max_draws": 1e4, "max_evaluations": 150, **BOX}
    formula = "y + 3*abs(x1 - 1.234) + 3*abs(x2 + 0.567)"
    result = solve(by_draws(sum), "auto", [4, 4], problem__objective=formula, **keys)
    assert result.best.x == pytest.approx([1.234, -0.567], abs=1e-3)


@pytest.mark.parametrize("start", ["steel", "wood"])
def test_the_best_choice_is_the_worst_until_the_other_variables_follow(start):
    homes = {"steel": (3, 3, 1.0), "wood": (2, 3.5, 0.4), "clay": (-3, -2, 0.0), "sand": (3, 2, 2.0)}

    def truth(x):
        *centre, level = homes[x[2]]
        return math.dist(x[:2], centre) ** 2 + level

    keys = {"problem__values": {"x3": list(homes)}, "max_draws": 1e5, **BOX}
    best = solve(at_sigma(truth), "auto", [3, 3, start], **keys).best
    assert best.x[2] == "clay"
    assert truth(best.x) < 0.02


def test_races_that_take_most_of_the_calls_spend_the_draws_too():
    def truth(x):
        return (x[0] - 1) ** 2 + {"a": 0.5, "b": 0.0, "c": 1}[x[1]]

    keys = {"problem__values": {"x2": list("abc")}, "max_draws": 1e4, "max_evaluations": 70, **BOX}
    result = solve(by_draws(truth, 3), "auto", [3, "a"], **keys)
    assert result.totals.draws > 5e3
    assert result.best.x[1] == "b"


def test_nothing_but_choices():
    def truth(x):
        return {"a": 0.1, "b": 0.0, "c": 3}[x[0]] + {"p": 1, "q": 0.05, "r": 0}[x[1]]

    keys = {"problem__values": {"x1": list("abc"), "x2": list("pqr")}, "max_draws": 1e6}
    assert solve(by_draws(truth), "auto", ["c", "p"], **keys).best.x == ["b", "r"]


def test_a_choice_that_meets_a_noisy_constraint_more_cheaply():
    def simulate(x, draws, seed):
        return {"served": x[0] * {"fifo": 1, "triage": 1.2}[x[1]] + gauss(seed) / math.sqrt(draws)}

    keys = {"problem__values": {"x2": ["fifo", "triage"]}, "blackbox__outputs": ["served"], "max_draws": 1e5, **BOX}
    best = solve(
        simulate, "auto", [4, "fifo"], problem__objective="x1", problem__constraints=["served >= 3"], **keys
    ).best
    assert best.feasible
    assert best.x == [pytest.approx(2.51, abs=0.02), "triage"]
