"""Scoring on fresh draws, the peers' margin, and the verdicts on real simulators."""

import random
from dataclasses import replace

import pytest

from benchmarks import standings
from benchmarks.ours import OurRecord
from benchmarks.peers import fixed_sigma, records
from benchmarks.suites import Problem, fresh, solar

TOY = Problem("real/toy", (0.0,), (0.0,), (1.0,), (False,), sum, noise=None, optimum=None, budget=100)


@pytest.fixture(autouse=True)
def _own_data(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "DATA", tmp_path)


def keep(solver, scores, setting="default"):
    """None stands for an infeasible answer, which is reported feasible."""
    for seed, score in enumerate(scores):
        run = (solver, TOY.name, 100.0, setting, seed, float(score or 0), score is not None, 100.0, 0.0, "x 1")
        records.append(OurRecord(*run, 10, True) if solver == "auto" else records.Record(*run))


@pytest.mark.parametrize(
    ("start", "ours", "theirs", "sense", "verdict"),
    [
        (200, [100, 101, 150], [100], "minimize", "level"),
        (200, [103], [100], "minimize", "behind"),
        (102, [101], [100], "minimize", "behind"),  # small beside the value, but half of the way
        (50, [103], [100], "maximize", "ahead"),
        (200, [150, 150, None], [100, None], "minimize", "ahead"),
        (200, [50, None, None], [100], "minimize", "behind"),
        (200, [None], [None], "minimize", "level"),
    ],
)
def test_verdict(start, ours, theirs, sense, verdict):
    keep("start", [start])
    keep("auto", ours)
    keep("nomad", theirs)
    found = standings.standing(replace(TOY, sense=sense))
    assert (found.verdict, found.false_claims) == (verdict, ours.count(None))


def test_table_has_the_best_setting_that_is_mostly_feasible_and_bears_missing_runs():
    keep("start", [200])
    keep("nomad", [90, None, None], "10")
    keep("nomad", [110, 120, None], "10m2")
    keep("nomad", [130, 130, 130], "30m2")
    assert "| 200 | not run |  | 115 (2/3; 10m2) |  |" in standings.table([TOY])
    assert standings.headline([TOY]) == ""
    keep("auto", [125])
    assert "behind on 1, with 1 not run (behind: toy)" in standings.headline([TOY, replace(TOY, name="real/other")])


@pytest.mark.parametrize(("constraint", "rounds"), [(-1.0, 1), (1.0, 1), (0.0, fresh.ROUNDS)])
def test_only_a_doubtful_answer_gets_more_fresh_draws(constraint, rounds):
    calls = {}

    def simulate(x, draws, seed):
        calls[seed] = draws
        return 5.0, constraint + 0.1 * (-1) ** seed

    assert [output([0.0]) for output in fresh.truth(simulate, 2, 200)] == pytest.approx([5, constraint])
    assert sum(calls.values()) == 200 * rounds
    assert min(calls) >= 2**31


def test_peers_minimize_whole_draws_and_get_their_margin():
    spent = []

    def simulate(x, draws, seed):
        spent.append(draws)
        return 3.0, random.Random(seed).gauss(0, draws**-0.5)

    box = fixed_sigma.Blackbox(replace(TOY, sense="maximize", simulator=simulate), 10_000, 390, 1, margin=2)
    values, constraints = zip(*(box.outputs([0.0]) for _ in range(box.max_calls)), strict=True)
    assert (box.draws, sum(spent), set(values)) == (25, 10_000, {-3.0})
    assert sum(constraints) / len(constraints) == pytest.approx(2 / 5, rel=0.1)


def test_solar_is_found_by_its_variable(tmp_path, monkeypatch):
    program = tmp_path / "solar"
    monkeypatch.setenv("SOLAR", str(program))
    with pytest.raises(FileNotFoundError, match="environment variable SOLAR"):
        solar.simulate([0.5, 250.0], 3, 100_007)
    program.write_text('#!/bin/sh\necho 1e+20 $1 $(cat "$2") ${3#-seed=} ${4#-rep=}\nexit 1\n')
    program.chmod(0o755)
    assert solar.simulate([0.5, 250.0], 3, 100_007) == (1e20, 1, 0.5, 250, 7, 3)
