"""The shipped simulators: each samples its own truth, runs as a program, and has the optimum its config states."""

import itertools
import math
import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

ROOT = Path(__file__).parents[2]
BEST_DATES = (287, 308, 167, 192, 123)


def load(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "problems" / f"{name}.py")))


def stated_optimum(name):
    return tomllib.loads((ROOT / "configs" / f"{name}.toml").read_text())["problem"]["optimum"]


def launch(name, *arguments):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [ROOT / "problems" / f"{name}.py", *map(str, arguments)]
    return subprocess.run(command, env={**os.environ, "PATH": path, "DPMADS_SEED": "7"}, capture_output=True, text=True)


def assert_centred(samples, expected):
    samples = np.array(samples)
    assert np.all(abs(samples.mean(axis=0) - expected) < 4 * samples.std(axis=0) / math.sqrt(len(samples)))


@pytest.mark.parametrize(
    ("name", "x", "precision"),
    [("norm2", (3, 4), 0.5), ("moustache", (0, 2), 0.5), ("assets", BEST_DATES, 100), ("bakery", (210, 65), 100)],
)
def test_program_prints_what_the_function_returns(name, x, precision):
    printed = [float(word) for word in launch(name, *x, precision).stdout.split()]
    assert printed == np.ravel(load(name).simulate(x, precision, seed=7)).tolist()


@pytest.mark.parametrize("name", ["norm2", "moustache", "assets", "bakery", "shield"])
def test_wrong_arguments_get_the_usage(name):
    result = launch(name, 1)
    assert result.returncode == 1
    assert "usage:" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize(("name", "x", "value"), [("norm2", (3, 4), 5), ("moustache", (math.pi, 2), -math.pi)])
def test_noise_is_the_sigma_asked_for(name, x, value):
    simulate = load(name).simulate
    samples = [simulate(x, 0.01, seed) for seed in range(1000)]
    assert_centred(samples, value)
    assert np.std(samples) == pytest.approx(0.01, rel=0.1)


def test_moustache_is_infinite_outside_its_ribbon():
    truth = load("moustache").truth
    # At x = 11 the centre is 2.104425 and the half-width 0.05; at x = 0 they are 2 and 0.095833.
    assert [truth((11, y)) for y in (2.054, 2.055, 2.154, 2.155)] == [math.inf, -11, -11, math.inf]
    assert [truth((0, y)) for y in (2.095, 2.096)] == [0, math.inf]
    assert [truth((x, 1.536)) for x in (20, 20.001)] == [stated_optimum("moustache"), math.inf]
    assert launch("moustache", -0.001, 2, 1).stdout == "inf\n"


@pytest.mark.parametrize("x", [BEST_DATES, (350, 350, 350, 350, 1), (350, 350, 350, 350, 250), (1, 350, 90, 350, 350)])
def test_asset_histories_average_to_the_exact_value(x):
    assets = load("assets")
    assert_centred([assets.simulate(x, 40_000, seed) for seed in range(50)], assets.truth(x))


def test_no_neighbour_beats_the_asset_optimum():
    truth = load("assets").truth
    best = max(truth(np.add(BEST_DATES, step)) for step in itertools.product((-1, 0, 1), repeat=5))
    assert best == truth(BEST_DATES) == pytest.approx(stated_optimum("assets"))


def test_shield_particles_average_to_the_exact_value():
    shield = load("shield")
    assert_centred([shield.simulate((1.5, 2), 1000, seed) for seed in range(40)], shield.truth((1.5, 2)))
    assert minimize(shield.truth, (1, 1)).fun == pytest.approx(stated_optimum("shield"))


def test_shield_reads_its_deck_and_writes_a_report(tmp_path):
    template = (ROOT / "problems" / "shield.in.tmpl").read_text()
    (tmp_path / "deck").write_text(template.format(reflector=1.5, absorber=2, draws=300, seed=5))
    assert launch("shield", tmp_path / "deck", tmp_path / "report").returncode == 0
    assert f"total cost: {load('shield').simulate((1.5, 2), 300, 5)}\n" in (tmp_path / "report").read_text()


def test_a_clinic_with_ample_staff_keeps_nobody_waiting_and_triage_helps_a_busy_one():
    simulate = load("clinic").simulate
    ample = simulate((50, 50, 50, 6, 20, 20, "fifo"), 3, 1)
    assert ample == {"waiting": pytest.approx((0, 0, 0), abs=1e-9), "served": (1, 1, 1)}
    fifo, triage = (sum(simulate((2, 4, 3, 32, 20, 20, rule), 10, 1)["waiting"]) for rule in ("fifo", "triage"))
    assert triage < 0.85 * fifo


def test_the_clinic_names_the_library_that_it_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "simpy", None)
    with pytest.raises(ImportError, match="pip install simpy"):
        load("clinic")


def test_bakery_days_average_to_the_exact_values():
    bakery, x = load("bakery"), (220, 65)
    assert_centred([bakery.simulate(x, 1000, seed) for seed in range(40)], (bakery.truth(x), bakery.sell_out_rate(x)))
    slack = {"type": "ineq", "fun": lambda x: 0.2 - bakery.sell_out_rate(x)}
    best = minimize(lambda x: -bakery.truth(x), (250, 70), constraints=slack, tol=1e-10)
    assert -best.fun == pytest.approx(stated_optimum("bakery"))
