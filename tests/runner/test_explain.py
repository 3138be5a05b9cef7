"""What a result says of its answer, held against simulators whose truth is known."""

import math
import statistics

import numpy as np
import pytest
from runner.lab import Watched, both, bowl, by_draws, gauss, observations, solve

from dpmads_cli.cli.summary import print_summary
from dpmads_cli.runner import explain

SMALL = {"max_draws": 1e5, "max_evaluations": 120}
CONSTRAINED = {"blackbox__outputs": ["objective", "constraint"]}


def noisy(truth):
    return lambda x, draws, seed: (
        (t := np.array(truth(x))) + np.random.default_rng(seed).normal(size=len(t)) / draws**0.5
    )


@pytest.fixture
def summary(capsys):
    return lambda result: print_summary(result) or capsys.readouterr().out


@both
def test_the_gain_over_a_start_that_is_as_good_is_unbiased(algorithm):
    runs = [
        solve(by_draws(lambda x: 3.0), algorithm, [1.0], seed=s, max_draws=3e3, max_evaluations=40) for s in range(40)
    ]
    scores = [run.gain.value / run.gain.sigma for run in runs if run.gain.sigma]
    assert abs(statistics.fmean(scores)) < 3 / math.sqrt(len(scores))
    assert 0.5 < statistics.stdev(scores) < 1.3


def test_the_gain_is_positive_when_maximizing_and_its_calls_leave_the_answer_most(summary):
    result = solve(by_draws(lambda x: -bowl(x)), "auto", [0.6, 0.6], problem__sense="maximize", **SMALL)
    assert result.gain.value == pytest.approx(0.18 - bowl(result.best.x), abs=3 * result.gain.sigma)
    assert "better than the start" in summary(result)
    assert 500 < sum(seen.draws for seen in result.cache[0].observations[-1:]) <= 1000
    assert result.best.sigma < 1.5 / math.sqrt(4000)
    assert result.totals.draws <= 1e5 and result.totals.evaluations <= 120


def test_a_gain_within_the_noise_is_called_so(summary):
    result = solve(by_draws(lambda x: 3.0), "auto", max_draws=1e3, max_evaluations=60)
    assert "not significant" in summary(result)


def test_an_answer_with_no_fresh_draws_has_no_gain(summary):
    result = solve(by_draws(bowl), max_draws=1e4, confirm=0)
    assert result.gain is None
    assert "not confirmed by fresh draws" in summary(result)


def test_a_range_is_as_good_and_as_wide_as_its_variable_is_weak():
    def truth(x):
        return 100 * (x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2

    result = solve(
        by_draws(truth),
        "auto",
        [1.0, 2.0, 0.5],
        problem__lower=-3,
        problem__upper=3,
        max_draws=1e6,
        max_evaluations=200,
    )
    found, x = result.sensitivity, result.best.x
    steep, gentle, idle = found.variables.values()
    assert 3 * (steep.high - steep.low) < gentle.high - gentle.low < idle.high - idle.low
    assert (steep.matters, gentle.matters, idle.matters) == (True, True, False)
    losses = [truth([end, x[1]]) - truth(x) for end in (steep.low, steep.high)]
    assert found.tolerance / 10 < max(losses) < 1.2 * found.tolerance
    assert truth(found.rounded) - truth(x) < found.tolerance
    assert all(round(value, 4) == value for value in found.rounded)


def test_a_bound_and_a_constraint_are_priced_and_a_slack_one_is_not(summary):
    simulate = noisy(lambda x: [3 * x[0] - x[1], x[1] - 2, x[1] - 9])
    keys = {"blackbox__outputs": ["objective", "load", "heat"], "problem__constraints": ["load <= 0", "heat <= 0"]}
    result = solve(simulate, "auto", [1.0, 1.0], problem__lower=0, problem__upper=5, **keys, **SMALL)
    prices = {each.limit: each.worth / each.by for each in result.sensitivity.limits}
    assert prices == pytest.approx({"load <= 0": 1, "x1 >= 0": 3}, rel=0.4)
    assert "Held back by   load <= 0: loosening it gains" in summary(result)
    assert result.trajectory[-1].constraints[1].value == pytest.approx(-7, abs=0.2)


def test_the_rounded_answer_keeps_an_equality():
    result = solve(by_draws(bowl), "auto", [0.8, 0.1, 0.1], problem__constraints=["x1 + x2 + x3 == 1"], **SMALL)
    assert sum(result.sensitivity.rounded) == pytest.approx(1, abs=1e-14)
    assert result.sensitivity.rounded != result.best.x
    assert all(effect.tied for effect in result.sensitivity.variables.values())


def test_a_tie_on_a_grid_or_among_words_is_listed():
    def truth(x):
        return (x[0] - 4.5) ** 2 + (x[1] == "slow")

    keys = {"problem__integer": True, "problem__lower": 0, "problem__upper": 9}
    result = solve(by_draws(truth), "auto", [8, "slow"], problem__values={"x2": ["slow", "quick"]}, **keys, **SMALL)
    assert sorted([result.best.x, *(other.x for other in result.alternatives)]) == [[4, "quick"], [5, "quick"]]


def test_a_service_level_on_a_grid_is_priced_by_the_step_that_it_forbids():
    keys = {"blackbox__outputs": ["served"], "problem__objective": "35*x1", "problem__constraints": ["served >= 4.5"]}
    keys |= {"problem__integer": True, "problem__lower": 1, "problem__upper": 12}
    result = solve(by_draws(lambda x: x[0], 0.1), "auto", [9], **keys, **SMALL)
    [limit] = result.sensitivity.limits
    assert (result.best.x, limit.kind, limit.worth, result.gain.value) == ([5], "step", pytest.approx(35), 140)
    assert limit.by == pytest.approx(0.5, abs=0.15)


def test_a_search_that_was_cut_short_is_told_to_go_on(summary):
    result = solve(by_draws(bowl), "auto", [50.0, 50.0], problem__scale=0.1, max_draws=1e5, max_evaluations=30)
    assert 0 < result.sensitivity.headroom.least < bowl(result.best.x)
    assert "More budget    likely to help" in summary(result)


def test_twenty_variables_fit_a_screen(summary):
    result = solve(by_draws(bowl), "auto", [1.0] * 20, max_draws=1e5, max_evaluations=150)
    assert len(result.sensitivity.variables) == 20
    assert len(summary(result).splitlines()) <= 24


def test_a_model_that_fails_costs_only_the_explanation(monkeypatch):
    monkeypatch.setattr(explain, "surroundings", lambda *_: 1 / 0)
    result = solve(by_draws(bowl), max_draws=1e3)
    assert (result.sensitivity, result.best.confirmed, result.gain.value > 0) == (None, True, True)


@both
def test_a_fixed_point_gets_the_whole_budget_also_when_that_is_raised(algorithm, tmp_path, summary):
    seeds = []

    def simulate(x, draws, seed):
        seeds.append(seed)
        return 3 + gauss(seed) / draws**0.5, -0.02 + gauss(seed + 1) / draws**0.5

    keys = {"problem__lower": [1, 2], "problem__upper": [1, 2], "output": tmp_path / "a.json", "resume": True}
    for budget in (1e5, 4e5):
        result = solve(simulate, algorithm, max_draws=budget, **keys, **CONSTRAINED)
        assert (result.status, result.totals.draws, result.best.feasible) == ("max_draws", budget, True)
        assert result.best.sigma == pytest.approx(budget**-0.5, rel=0.3)
    assert len(seeds) == len(set(seeds)) == len(observations(result))
    assert "Every variable is fixed" in summary(result)


def test_a_fixed_point_gets_every_call_unless_it_is_exact():
    fixed = {"problem__lower": [1, 2], "problem__upper": [1, 2], "max_evaluations": 200}
    assert solve(Watched(), "auto", **fixed).totals.evaluations == 200
    exact = solve(lambda x: 1.0, "auto", **fixed)
    assert (exact.status, exact.totals.evaluations < 50) == ("converged", True)


def test_a_run_that_has_gone_far_is_modelled_at_its_own_scale(summary):
    assert "likely to help: the search has not settled" in summary(
        solve(by_draws(lambda x: -x[0]), "auto", [1.0], **SMALL)
    )


def test_no_range_reaches_where_the_simulator_gives_no_value(summary):
    result = solve(by_draws(lambda x: x[0] + x[1] ** 2 if x[0] > 0.123 else math.inf), "auto", **SMALL)
    assert 0.123 < result.sensitivity.variables["x1"].low <= result.sensitivity.rounded[0] != result.best.x[0]
    assert "at which the simulator gives no value" in summary(result)


def test_with_no_noise_every_digit_stays():
    result = solve(bowl, "auto", max_evaluations=100)
    assert result.sensitivity.rounded == result.best.x
    assert all(effect.low == effect.high for effect in result.sensitivity.variables.values())
