"""The commands, where sentinels, known data and scipy's constraints meet them."""

import json
from pathlib import Path

import numpy as np
import pytest

from dpmads_cli import load_result, minimize

MODEL = """\
import random

def simulate(x, draws, seed):
    rng = random.Random(seed)
    cost = 1e20 if x[0] > 6 else (x[0] - 3) ** 2 + (x[1] - 1) ** 2 + rng.gauss(0, draws**-0.5)
    return {"cost": cost, "load": x[0] + x[1] + rng.gauss(0, draws**-0.5)}
"""
CONFIG = """\
seed = 1
[blackbox]
python = "model.py:simulate"
outputs = ["cost", "load"]
[problem]
names = ["a", "b"]
x0 = [6.5, 4]
lower = 0
upper = 10
objective = "cost"
constraints = ["load <= 3.5"]
[stop]
max_draws = 1e4
max_evaluations = 60
"""
DPMADS = ("--set", "algorithm.name=dpmads")
NO_WAY_OUT = ("--set", "problem.lower=[6.1, 0]", "--set", "stop.max_evaluations=20")


@pytest.fixture(autouse=True)
def project(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "a.toml").write_text(CONFIG)


@pytest.mark.parametrize("constraints", ['["load <= 3.5"]', "[]"])
def test_check_does_not_take_a_sentinel_for_a_value(command, constraints):
    done = command("check", "a.toml", "--repeats", 4, "--set", f"problem.constraints={constraints}")
    assert "Objective      not computed at the start point" in done.stdout
    assert "not every output is computed" in done.stdout
    assert "warning" not in done.output


@pytest.mark.parametrize("algorithm", [(), DPMADS])
def test_evaluate_does_not_either(command, algorithm):
    done = command("evaluate", "a.toml", "--at", "start", "--at", "2,1", "--draws", 100, "--json", *algorithm)
    start, other = json.loads(done.stdout)["points"]
    assert (start["value"], other["difference"]) == (None, None)
    assert other["value"] == pytest.approx(1, abs=0.4)


def test_there_is_no_gain_over_a_sentinel(command):
    done = command("run", "a.toml", "-o", "a.json", *DPMADS)
    result = load_result("a.json")
    assert result.best.value < 10
    assert (result.gain, result.warnings) == (None, [])
    assert "e+20" not in done.stdout


def test_an_answer_that_is_a_sentinel_is_warned_of(command):
    assert "its value means nothing" in command("run", "a.toml", *DPMADS, *NO_WAY_OUT).output


def test_a_run_with_no_value_yet_can_be_drawn(command):
    command("run", "a.toml", "-o", "a.json", *NO_WAY_OUT, status=1)
    command("plot", "a.journal.jsonl", "-o", "a.svg")
    assert "load" in Path("a.svg").read_text()


@pytest.fixture
def built_on(command):
    """The journal of a run that knows an earlier one."""
    command("run", "a.toml", "-o", "a.json", "-q")
    command("run", "a.toml", "-o", "b.json", "-q", "--set", "problem.known=a.json")
    return Path("b.journal.jsonl").read_text().splitlines(keepends=True)


def test_an_unfinished_run_is_shown_at_a_point_where_it_has_made_no_call(command, built_on):
    lines = [json.loads(line) for line in built_on]
    end, step = next((place, line["step"]) for place, line in enumerate(lines, 1) if "step" in line)
    kept = [text for text, line in zip(built_on[:end], lines, strict=False) if line.get("x") != step["x"]]
    Path("c.journal.jsonl").write_text("".join(kept))
    best = json.loads(command("show", "c.json", "--json").stdout)["best"]
    assert best["constraints"][0] == pytest.approx(step["constraints"][0])
    assert 0.5 < best["feasibility"] <= 1


def test_the_points_of_a_run_with_known_data_have_their_calls(built_on):
    from dpmads_cli.study.plots.runs import _first_calls
    from dpmads_cli.study.runs import read_runs

    [run] = read_runs([Path("b.json")], print)
    calls = _first_calls(run)
    assert calls[0] == 1
    assert (np.diff(calls) > 0).all()


def test_a_constraint_that_is_a_function_is_named_by_its_place():
    def noisy(x, draws, seed):
        return ((x - 2) ** 2).sum() + np.random.default_rng(seed).normal(0, draws**-0.5)

    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    found = minimize(noisy, [0, 0], constraints=disc, max_draws=1e5, max_evaluations=60)
    assert [limit.limit for limit in found.result.sensitivity.limits] == ["constraints[0]"]
