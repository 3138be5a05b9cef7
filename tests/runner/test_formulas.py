"""Whole runs of problems that are stated with names, formulas, rules and sets."""

import json
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runner.lab import both, by_draws, solve, timeless

from dpmads_cli import load_result
from dpmads_cli.cli.summary import print_summary
from dpmads_cli.errors import UsageError

RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, "==": lambda a, b: abs(a - b) < 1e-11}
SHAPES = ["{}*x1 + {}*x2 + {}*x3", "{}*x1*x2 + {}*x2 + {}*x3**2"]
weights = st.tuples(*[st.integers(-3, 3).filter(bool)] * 3)


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(
    algorithm=st.sampled_from(["auto", "dpmads", "mpmads", "mads", "robust-mads"]),
    steps=st.tuples(*[st.sampled_from([0, 0, 1, 0.5])] * 3),
    has_set=st.booleans(),
    stated=st.lists(st.tuples(weights, st.sampled_from(list(RELATIONS)), st.booleans()), min_size=1, max_size=3),
)
def test_no_call_breaks_a_rule(algorithm, steps, has_set, stated):
    def side(text, x):
        return eval(text, dict(zip(("x1", "x2", "x3"), x, strict=True)))

    x0, rules, seen = (2, 3, 4), [], []
    for numbers, relation, curved in stated:
        text = SHAPES[curved and relation != "=="].format(*numbers)
        room = 0 if relation == "==" or (relation == "<=" and not curved) else 1
        rules.append((text, relation, side(text, x0) + (-room if relation == ">=" else room)))
    keys = {"problem__constraints": [" ".join(map(str, rule)) for rule in rules], "problem__granularity": list(steps)}
    keys |= {"problem__lower": 0, "problem__upper": 9, "problem__values": {"x3": [1, 2.5, 4, 8]} if has_set else None}

    def simulate(x, draws, seed):
        seen.append(x.tolist())
        return by_draws(lambda x: -float(x @ [1, 2, 3]))(x, draws, seed)

    solve(simulate, algorithm, x0, max_evaluations=60, max_iterations=12, algorithm__draws=9, **keys)
    for x in seen:
        assert all(0 <= value <= 9 for value in x) and (not has_set or x[2] in (1, 2.5, 4, 8))
        for text, relation, limit in rules:
            # Two inequalities may make an equality, which holds to rounding.
            assert RELATIONS[relation](side(text, x), limit) or (
                relation != "<" and RELATIONS["=="](side(text, x), limit)
            )


@pytest.mark.parametrize("algorithm", ["dpmads", "mads"])
@pytest.mark.parametrize(
    ("rule", "x0", "best"),
    [
        ("x1 + x2 + x3 <= 1", (1, 0, 0), (0, 0.25, 0.75)),
        ("x1 + x2 + x3 == 1", (1, 0, 0), (0, 0.25, 0.75)),
        ("x1**2 + x2**2 + x3**2 <= 1", (1, 0, 0), np.array([0.5, 1.5, 2]) / math.sqrt(6.5)),
    ],
)
def test_the_papers_algorithms_slide_along_a_rule(algorithm, rule, x0, best):
    simulate = by_draws(lambda x: float(np.sum((x - [0.5, 1.5, 2]) ** 2)), noise=0.1)
    keys = {"problem__constraints": rule, "problem__lower": 0, "problem__upper": 2, "algorithm__draws": 10_000}
    assert solve(simulate, algorithm, x0, max_draws=3e6, max_evaluations=600, **keys).best.x == pytest.approx(
        best, abs=0.05
    )


def stock(x, draws, seed):
    """Rows whose columns share most of their noise."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(0, 1, draws)
    return {"cost": 5 + shared + rng.normal(0, 0.1, draws), "refund": shared, "fill": x[0] / 10 + shared / 10}


STOCK = {"blackbox__outputs": ["cost", "refund", "fill"], "problem__lower": 0, "problem__upper": 10, "max_draws": 1e5}
STOCK |= {"problem__objective": "x1 + cost - refund", "problem__constraints": "fill >= 0.6", "max_evaluations": 300}


@both
def test_formulas_of_rows(algorithm, capsys):
    result = solve(stock, algorithm, [9.3], **STOCK)
    best = result.best
    assert best.feasible and best.x[0] == pytest.approx(6, abs=0.2)
    assert abs(best.value - best.x[0] - 5) < 4 * best.sigma < best.outputs["cost"].sigma
    for name, truth in {"cost": 5, "refund": 0, "fill": best.x[0] / 10}.items():
        assert abs(best.outputs[name].value - truth) < 4 * best.outputs[name].sigma < 0.3
    print_summary(result)
    assert "Subject to     fill 0.6" in (shown := capsys.readouterr().out) and "(needs >= 0.6)" in shown


@both
def test_a_cost_that_uses_no_output_is_exact(algorithm):
    def simulate(x, sigma, seed):
        return x[0] / 10 + sigma * np.random.default_rng(seed).normal() / 10

    best = solve(simulate, algorithm, [9.3], **STOCK | {"blackbox__outputs": "fill", "problem__objective": "3*x1"}).best
    assert (best.value, best.sigma) == (pytest.approx(3 * best.x[0]), 0) and best.x[0] == pytest.approx(6, abs=0.2)


def test_a_program_with_words_and_a_sigma_for_each_output_is_run_shown_and_compared(dpmads, tmp_path):
    (tmp_path / "simulate").write_text(
        """#!/bin/sh
        echo "$2" >> words; awk -v a="$1" -v w="$2" -v n="$3" -v s="$4" 'BEGIN { srand(s); e = 1 / sqrt(12 * n)
        print (w == "last in" ? 1 : 5) + (rand() - .5) / sqrt(n), e, a / 10 + (rand() - .5) / sqrt(n), e }'"""
    )
    (tmp_path / "simulate").chmod(0o755)
    (tmp_path / "a.toml").write_text(
        """seed = 1
        blackbox = { command = "./simulate {x} {draws} {seed}", outputs = ["wait", "sigma", "served", "sigma"] }
        stop = { max_draws = 1e5, max_evaluations = 150 }
        [problem]
        names = ["staff", "rule"]
        x0 = [9, "first in"]
        values = { staff = [2, 5, 7, 9], rule = ["first in", "last in"] }
        objective = "staff + 2*wait"
        constraints = ["served >= 0.6"]"""
    )
    shown = dpmads("run", "a.toml").stdout
    assert "staff = 7\n" in shown and "rule = last in\n" in shown and "(needs >= 0.6)" in shown
    assert set((tmp_path / "words").read_text().splitlines()) == {"first in", "last in"}
    best = load_result(tmp_path / "results/a.json").best
    assert best.x == [7, "last in"] and best.outputs["wait"].sigma == pytest.approx(best.sigma / 2)
    assert best.outputs["served"].value == pytest.approx(0.7, abs=4 * best.outputs["served"].sigma)
    assert json.loads(dpmads("compare", "results", "--json").stdout)["runs"][0]["x"] == best.x


def test_a_run_of_rows_resumes_as_it_was_and_only_under_its_own_formulas(tmp_path):
    calls = []

    def simulate(x, draws, seed):
        calls.append(seed)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return stock(x, draws, seed)

    keys = STOCK | {"output": tmp_path / "a.json", "resume": True}
    with pytest.raises(KeyboardInterrupt):
        solve(simulate, "dpmads", [9.3], **keys)
    assert timeless(solve(simulate, "dpmads", [9.3], **keys)) == timeless(solve(stock, "dpmads", [9.3], **STOCK))
    with pytest.raises(UsageError, match=r"problem\.constraints was"):
        solve(simulate, "dpmads", [9.3], **keys | {"problem__constraints": ["fill >= 0.6", "x1 > 8"]})


def test_rules_that_leave_one_point_are_said_to():
    result = solve(by_draws(sum), x0=[1, 1], problem__upper=1, problem__constraints="x1 + x2 >= 2", max_draws=1e3)
    assert any("the only point" in warning for warning in result.warnings)
