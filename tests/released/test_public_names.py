"""A program written against release 0.1.0 finds its functions, arguments, exceptions and fields."""

import inspect
import json
import random
import shutil
from pathlib import Path

import pytest

import dpmads_cli
from dpmads_cli import errors

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
PROGRESS = ("phase", "step", "draws", "evaluations", "failures", "seconds", "fraction", "seconds_left")


class Released:
    """The signatures."""

    def minimize(
        fun,
        x0,
        bounds=None,
        algorithm="auto",
        sigma_max=None,
        max_draws=1e8,
        max_evaluations=None,
        seed=1,
        *,
        options=None,
        output=None,
        resume=False,
    ): ...
    def run(config, *, output=None, resume=False, fresh=False, progress=None, warn=None): ...
    def load_result(path): ...


@pytest.mark.parametrize("name", ["minimize", "run", "load_result"])
def test_a_function_keeps_its_arguments_and_gains_only_optional_keywords(name):
    assert name in dpmads_cli.__all__
    released = inspect.signature(getattr(Released, name)).parameters
    found = inspect.signature(getattr(dpmads_cli, name)).parameters.values()
    kept = [one.replace(annotation=one.empty) for one in found if one.name in released]
    assert kept == list(released.values())
    added = [one for one in found if one.name not in released]
    assert [one for one in added if one.kind != one.KEYWORD_ONLY or one.default is one.empty] == []


def test_exceptions_keep_their_bases_and_statuses(tmp_path):
    with pytest.raises(errors.UsageError) as caught:
        dpmads_cli.load_result(tmp_path / "absent.json")
    assert isinstance(caught.value, errors.DpmadsError) and isinstance(caught.value, ValueError)
    assert issubclass(errors.Interrupted, KeyboardInterrupt)
    raised = [errors.DpmadsError(), caught.value, errors.Interrupted(), errors.Interrupted(15)]
    assert [error.exit_status for error in raised] == [1, 2, 130, 143]


def test_minimize_returns_its_fields():
    def noisy(x, sigma, seed):
        return x[0] ** 2 + random.Random(seed).gauss(0, sigma)

    found = dpmads_cli.minimize(noisy, [2.0], max_evaluations=40)
    best, totals = found.result.best, found.result.totals
    assert (found.x.tolist(), found.fun, found.sigma, found.interval) == (best.x, best.value, best.sigma, best.interval)
    assert (found.draws, found.nfev, found.nit) == (totals.draws, totals.evaluations, totals.iterations)
    assert found.success and found.message


def fields(stored, path=()):
    """The path of each field in parsed JSON, through the first item of each list."""
    if isinstance(stored, dict):
        return [inner for name, value in stored.items() for inner in fields(value, (*path, name))]
    return fields(stored[0], (*path, 0)) if isinstance(stored, list) and stored else [path]


def reach(found, path):
    for step in path:
        found = found[step] if isinstance(found, dict | list | tuple) else getattr(found, step)
    return found


def test_a_new_result_and_its_progress_have_the_released_fields(tmp_path):
    folder = shutil.copytree(FIXTURES / "auto", tmp_path / "auto")
    reports = []
    result = dpmads_cli.run(folder / "run.toml", output=folder / "new.json", progress=reports.append, warn=print)

    released = json.loads((folder / "finished.json").read_text())
    written = json.loads((folder / "new.json").read_text())
    for path in fields(released):
        assert reach(result, path) == reach(written, path) or reach(written, path) == [], path
    assert result.summary() == {name: written[name] for name in result.summary()}
    assert {"status", "best", "totals"} <= result.summary().keys()

    last = reports[-1]
    assert tuple(last)[: len(PROGRESS)] == tuple(getattr(last, name) for name in PROGRESS)
    assert {"search", "confirm"} <= {report.phase for report in reports}
    assert (last.draws, last.evaluations) == (result.totals.draws, result.totals.evaluations)
    assert last.step.x == result.trajectory[-1].x
