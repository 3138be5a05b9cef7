import math
import sys

import numpy as np
import pytest

from dpmads_cli import minimize
from dpmads_cli.study.plots import runs as plot_runs
from dpmads_cli.study.plots.runs import draw_runs
from dpmads_cli.study.runs import read_runs


def bowl(x, sigma, seed):
    return math.inf if x[0] > 2.5 else float(x @ x + sigma * np.random.default_rng(seed).normal())


@pytest.fixture
def drawn(command, monkeypatch):
    """The figure that `dpmads plot` would save."""
    figures = []
    monkeypatch.setattr(plot_runs, "save", lambda figure, _: figures.append(figure))
    return lambda *paths: command("plot", *paths, "-o", "x.png") and figures.pop()


def solve(tmp_path, n, name="a", draws=1e4, **options):
    file = tmp_path / f"{name}.json"
    return minimize(bowl, [2.0] * n, algorithm="dpmads", max_draws=draws, options=options, output=file).result


def test_words_label_their_axis(tmp_path):
    def cost(x):
        return x[0] ** 2 + (x[1] == "fifo")

    options = {"problem.values": {"x2": ["fifo", "triage"]}}
    minimize(cost, [1, "fifo"], max_evaluations=30, options=options, output=tmp_path / "a.json")
    draw_runs(list(read_runs([tmp_path / "a.json"], print)), tmp_path / "a.svg")
    assert "triage" in (tmp_path / "a.svg").read_text()


def test_two_variables_give_the_plane_with_every_point_tried(tmp_path, drawn):
    result = solve(tmp_path, 2, draws=1e9)
    value, sigma, frame, plane = drawn("a.json").axes
    assert {scale for axes in (value, sigma, frame) for scale in (axes.get_xscale(), axes.get_yscale())} == {"log"}
    assert frame.lines[0].get_ydata().tolist() == [step.frame_size for step in result.trajectory]
    assert sum(len(points.get_offsets()) for points in plane.collections) == len(result.cache)
    assert plane.lines[0].get_xydata()[[0, -1]].tolist() == [[2, 2], result.best.x]


def test_more_variables_give_a_trace_each_with_points_at_their_first_call(tmp_path, drawn):
    result = solve(tmp_path, 3, draws=300, **{"problem.names": ["a", "b", "c"]})
    value, _, _, *traces = drawn("a.json").axes
    assert [axes.get_ylabel() for axes in traces] == ["a", "b", "c"]
    first = result.trajectory[0]
    assert value.get_yscale() == "linear"
    assert first.value + 2 * first.sigma in value.collections[0].get_paths()[0].vertices[:, 1]
    calls = traces[0].collections[1].get_offsets()[:, 0]
    assert calls[0] == 1 and (np.diff(calls) > 0).all() and calls[-1] <= result.totals.evaluations


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_formats(write_result, command, tmp_path, suffix, start):
    write_result("a", "auto", 1, [(10, 4.0), (20, 2.0)], problem={"names": [r"$\cost$"]})
    command("plot", "runs", "-o", f"new/a.{suffix}")
    assert (tmp_path / "new" / f"a.{suffix}").read_bytes().startswith(start)


def test_a_journal_and_a_run_of_another_size_with_no_iteration(tmp_path, command):
    solve(tmp_path, 2, draws=100)
    assert not solve(tmp_path, 5, "b", draws=12).trajectory
    command("plot", "a.journal.jsonl", "b.json", "-o", "both.svg")
    assert "x0=[2, 2, 2, 2, 2]" in (tmp_path / "both.svg").read_text()


def test_refusals(write_result, command, monkeypatch):
    write_result("a", "auto", 1, [(10, 4.0)])
    assert ".png, .svg or .pdf" in command("plot", "runs", "-o", "a.gif", status=2).stderr
    assert "nothing.json: cannot be read" in command("plot", "nothing.json", "-o", "a.png", status=2).stderr
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    monkeypatch.delitem(sys.modules, "dpmads_cli.study.plots.canvas")
    assert "pip install matplotlib" in command("plot", "runs", "-o", "a.png", status=2).stderr


def test_a_constraint_has_a_panel_and_an_exact_objective_its_draws(tmp_path, drawn):
    options = {"blackbox.outputs": ["load"], "problem.objective": "-x1", "problem.constraints": ["load <= 3"]}
    minimize(bowl, [1.0], max_draws=1e4, max_evaluations=40, options=options, output=tmp_path / "depot.json")
    figure = drawn("depot.json")
    _, precision, *_, constraint = figure.axes
    assert figure.get_suptitle() == "depot: minimize -x1"
    assert precision.lines[0].get_ydata()[-1] > 10
    assert set(constraint.lines[1].get_ydata()) == {3}
    assert constraint.lines[0].get_ydata()[-1] == pytest.approx(3, abs=0.5)
