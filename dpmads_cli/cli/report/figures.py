"""The report's charts: progress, the constraints, and a slice for each variable."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from dpmads_cli.cli.explanation import span_of
from dpmads_cli.cli.report.chart import Axis, Chart
from dpmads_cli.config.model import Problem
from dpmads_cli.config.sets import has_words
from dpmads_cli.config.statement import Statement
from dpmads_cli.solvers.conclusion import NORMAL_QUANTILE
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.storage.result import Best, Effect, Point, Result, Step
from dpmads_cli.study.tracks import tracks

MOST_CHARTS = 100
_MOST_STEPS, _MOST_DOTS = 400, 60


def progress(result: Result, goal: str) -> Iterator[Chart]:
    steps = _thinned(result.trajectory)
    value, sigma = (
        np.array([getattr(each, key) for each in (*steps, result.best)], float) for key in ("value", "sigma")
    )
    if steps:
        yield _history(result, "The whole run", goal, steps, value, sigma)
    if (half := len(steps) // 2) > 2:
        yield _history(result, "The later iterations", goal, steps[half:], value[half:], sigma[half:])


def spending(result: Result) -> Iterator[Chart]:
    if not (steps := _thinned(result.trajectory)):
        return
    calls, draws, seconds = np.array([(0, 0, 0), *((s.evaluations, s.draws, s.seconds) for s in steps)], dtype=float).T
    sizes = np.diff(draws) / np.where(np.diff(calls) > 0, np.diff(calls), np.nan)
    chart = Chart("Draws in a call", Axis("calls", [calls]), Axis("draws", [sizes], log=True))
    chart.line("curve", np.repeat(calls, 2)[1:-1], np.repeat(sizes, 2))
    yield chart
    unit, size = next(
        each for each in (("hours", 3600), ("minutes", 60), ("seconds", 1)) if each[1] * 3 <= max(seconds[-1], 3)
    )
    chart = Chart("Calls over time", Axis(unit, [seconds / size]), Axis("calls", [calls]))
    chart.line("curve", seconds / size, calls)
    yield chart


def constraints(result: Result, statement: Statement) -> Iterator[Chart]:
    steps = _thinned(result.trajectory)
    for track in tracks(result, statement, steps)[:MOST_CHARTS]:
        yield _history(result, track.title, track.subject, steps, track.value, track.sigma, track.limit)


def slices(result: Result, problem: Problem, goal: str) -> Iterator[Chart]:
    """Where there is no model of a variable, the best points that were tried stand in."""
    effects = result.sensitivity.variables if result.sensitivity else {}
    sign = -1.0 if problem.sense == "maximize" else 1.0
    free = [i for i in range(len(problem.names)) if problem.lower[i] < problem.upper[i]][:MOST_CHARTS]
    valued = [point for point in result.cache if point.value is not None]

    def best_of(points: list[Point], count: int) -> list[Point]:
        return heapq.nsmallest(count, points, key=lambda point: sign * (point.value or 0) + 2 * (point.sigma or 0))

    best = best_of(valued, _MOST_DOTS) if len(effects) < len(free) else []
    for i in free:
        members = problem.sets.get(i, ())
        if (effect := effects.get(problem.names[i])) and effect.x:
            yield _slice(result, i, problem.names[i], effect, goal)
        elif has_words(members):
            shown = [p for word in members[:MOST_CHARTS] for p in best_of([p for p in valued if p.x[i] == word], 5)]
            yield _tried(result, i, problem.names[i], shown, goal, [str(word) for word in members])
        else:
            yield _tried(result, i, problem.names[i], best, goal, [])


def _thinned(steps: Sequence[Step]) -> list[Step]:
    """Evenly, and more closely at the start, which a logarithmic axis spreads out."""
    if len(steps) <= _MOST_STEPS:
        return list(steps)
    places = np.r_[np.linspace(1, len(steps), _MOST_STEPS // 2), np.geomspace(1, len(steps), _MOST_STEPS // 2)]
    return [steps[place - 1] for place in np.unique(places.round().astype(int)).tolist()]


def _history(
    result: Result, title: str, label: str, steps: list[Step], value: Floats, sigma: Floats, limit: Floats | None = None
) -> Chart:
    """The arrays have an entry for each step, and last the answer's."""
    draws, reach = np.array([*(step.draws for step in steps), result.totals.draws], float), NORMAL_QUANTILE * sigma
    shown = [value, value[-1] + reach[-1], value[-1] - reach[-1], *([] if limit is None else [limit])]
    chart = Chart(title, Axis("draws", [draws], log=True), Axis(label, shown))
    stairs = np.repeat(draws, 2)[1:-1]
    chart.band(stairs, np.repeat(value[:-1], 2), np.repeat(np.nan_to_num(reach[:-1]), 2))
    if limit is not None:
        chart.line("limit", np.r_[-np.inf, draws, np.inf], np.r_[limit[0], limit, limit[-1]])
    chart.line("curve", stairs, np.repeat(value[:-1], 2))
    doubtful = np.flatnonzero([not step.feasible for step in steps])
    chart.dots("doubtful", draws[doubtful], value[doubtful])
    chart.dots("answer", draws[-1], value[-1], reach[-1])
    return chart


def _slice(result: Result, i: int, name: str, effect: Effect, goal: str) -> Chart:
    x, value, reach = np.array(effect.x), np.array(effect.value), NORMAL_QUANTILE * np.array(effect.sigma)
    residuals = result.sensitivity.residuals if result.sensitivity else []
    at, above, sigma = np.array([(each.x[i], each.value, each.sigma) for each in residuals], float).reshape(-1, 3).T
    seen = np.interp(at, x, value, np.nan, np.nan) + above
    # A few imprecise points must not flatten the curve.
    typical = seen[(sigma <= np.median(sigma)) & np.isfinite(seen)] if len(sigma) else seen
    usual = np.minimum(reach, 2 * np.median(reach))
    notes = [f"as good from {span_of(effect)}"] * bool(span_of(effect))
    notes += [f"{', '.join(effect.tied)} moving with it"] * bool(effect.tied)
    chart = Chart(name, Axis(name, [x]), Axis(goal, [value - usual, value + usual, typical]), "; ".join(notes))
    if effect.low < effect.high:
        chart.stripe(effect.low, effect.high)
    chart.band(x, value, reach)
    chart.dots("seen", at, seen, NORMAL_QUANTILE * sigma)
    chart.line("curve", x, value)
    chart.dots("answer", float(result.best.x[i]), np.interp(float(result.best.x[i]), x, value))
    return chart


def _tried(result: Result, i: int, name: str, points: list[Point], goal: str, words: list[str]) -> Chart:
    shown: list[Point | Best] = [*points, result.best]
    rows = [(words.index(str(p.x[i])) if words else p.x[i], p.value, p.sigma) for p in shown]
    x, value, sigma = np.array(rows, dtype=float).T
    note = "the best points tried, in which the other variables differ too"
    chart = Chart(name, Axis(name, [x], words=words), Axis(goal, [value]), note)
    spread = (np.arange(len(points)) % 5 - 2) * 0.06 * bool(words)
    chart.dots("seen", x[:-1] + spread, value[:-1], NORMAL_QUANTILE * sigma[:-1])
    chart.dots("answer", x[-1], value[-1], NORMAL_QUANTILE * sigma[-1])
    return chart
