"""`Optimizer`: the same run as `minimize`, whoever makes the calls and in whatever order."""

import dataclasses
import gc
import math
import pickle
import random
import threading

import numpy as np
import pytest

from dpmads_cli import Optimizer, load_result, minimize
from dpmads_cli.errors import DpmadsError, UsageError

PROBLEM = {"x0": [3.0, 2.0], "bounds": [(-5, 5)] * 2, "max_draws": 1e6, "max_evaluations": 80}


def simulate(x, draws, seed):
    return x @ x + np.random.default_rng(seed).normal() / math.sqrt(draws)


def value(call):
    return simulate(call.x, call.draws, call.seed)


def finish(optimizer, answer=value):
    while calls := optimizer.ask():
        call = random.Random(len(calls)).choice(calls)
        optimizer.tell(call, answer(call))
    return optimizer.result()


@pytest.mark.parametrize("algorithm", ["auto", "dpmads"])
def test_in_any_order_it_is_the_run_of_minimize(algorithm):
    found = finish(Optimizer(**PROBLEM, algorithm=algorithm))
    assert found.result.best == minimize(simulate, **PROBLEM, algorithm=algorithm).result.best


@pytest.mark.filterwarnings("ignore:dpmads")
@pytest.mark.parametrize("failure", [None, math.nan, OSError("node lost")])
def test_a_failure_is_made_again(failure):
    found = finish(Optimizer(**PROBLEM), lambda call: failure if call.number % 7 == 0 else value(call))
    assert found.result.totals.failures == 12 and found.x @ found.x < 0.3


def test_a_simulator_that_is_down_is_an_error_each_time():
    optimizer = Optimizer(**PROBLEM)
    for _ in range(2):
        with pytest.raises(DpmadsError, match="fails at the start point"):
            finish(optimizer, lambda call: None)


def test_a_wrong_tell_is_refused_and_loses_nothing():
    optimizer = Optimizer(**PROBLEM)
    [call], [foreign] = optimizer.ask(), Optimizer(**PROBLEM, seed=2).ask()
    for wrong in (foreign, dataclasses.replace(call, x=call.x + 1), 5, "job"):
        with pytest.raises(UsageError, match="never asked"):
            optimizer.tell(wrong, 1.0)
    with pytest.raises(UsageError, match="a number was expected"):
        optimizer.tell(call, "high")
    with pytest.raises(UsageError, match="not done"):
        optimizer.result()
    optimizer.tell(call.number, value(call))
    with pytest.raises(UsageError, match="already been told"):
        optimizer.tell(call, 1.0)
    assert finish(optimizer).fun == finish(Optimizer(**PROBLEM)).fun


@pytest.mark.parametrize("options", [{}, {"stop.max_time": "1h"}])
def test_another_takes_over_with_calls_still_out(tmp_path, options):
    def reopened():
        return Optimizer(**PROBLEM, seed=None, options=options, output=tmp_path / "run.json")

    told = []
    for _ in range(5):
        first = reopened()
        *early, late = first.ask()
        for call in early[::2]:
            first.tell(call, value(call))
        second = reopened()
        second.tell(pickle.loads(pickle.dumps(late)), value(late))
        if early[1::2]:
            assert second.ask() == early[1::2]
        for call in early[1::2]:
            second.tell(call, value(call))
        told += [*early, late]
    with pytest.raises(DpmadsError, match="taken over"):
        first.ask()
    with pytest.raises(UsageError, match="already been told"):
        reopened().tell(told[0], 1.0)
    found = finish(reopened())
    assert load_result(tmp_path / "run.json") == found.result == reopened().result().result
    assert {call.seed for call in told} <= {seen.seed for point in found.result.cache for seen in point.observations}
    if not options:
        assert found.fun == minimize(simulate, **PROBLEM, seed=found.result.config["seed"]).fun


def test_calls_that_are_out_stand_although_the_run_would_now_ask_for_others(tmp_path):
    first = Optimizer(**PROBLEM, output=tmp_path / "run.json")
    for _ in range(4):
        for call in first.ask():
            first.tell(call, value(call))
    out = first.ask()
    second = Optimizer(**PROBLEM, options={"algorithm.frame_size": 0.1}, output=tmp_path / "run.json")
    assert [call.x.tolist() for call in second.ask()] == [call.x.tolist() for call in out]
    assert finish(second).nfev <= 80


def test_one_that_is_let_go_leaves_no_thread(tmp_path):
    gc.collect()
    before = threading.active_count()
    Optimizer(**PROBLEM, output=tmp_path / "run.json").ask()
    assert threading.active_count() == before
