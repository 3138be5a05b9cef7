"""Put the runs of one problem on one scale: the truth where it is known, else cautious estimates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpmads_cli.errors import UsageError
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.study.compare.evidence import Coordinates, Evidence, allowance, seems_feasible
from dpmads_cli.study.compare.profiles import Curve
from dpmads_cli.study.compare.truth import Truth

_ROUNDING = 1e-9


class Yardstick(NamedTuple):
    """What the command line says in place of the configs."""

    truth: str | None = None
    optimum: float | None = None
    estimates: bool = False
    no_optimum: bool = False


@dataclass(frozen=True)
class Scores:
    """One `final` value and one curve a run. Values are lower-is-better, and `inf` for an infeasible point."""

    truth: str | None
    start: float
    optimum: float
    optimum_known: bool
    finals: list[float]
    curves: list[Curve]


def score(problem: str, runs: Sequence[Evidence], yardstick: Yardstick, warn: Callable[[str], None]) -> Scores:
    """The paper's accuracy (section 4.1) along every run, as the share of the start's distance that is left."""
    sign = runs[0].sign
    truth = None if yardstick.estimates else _load_truth(problem, runs, yardstick.truth, warn)
    is_settled = yardstick.optimum is not None or yardstick.no_optimum
    named = yardstick.optimum if is_settled else _agreed(problem, runs, "optimum")
    optimum = None if named is None else sign * named
    start, values, finals = _by_truth(runs, truth) if truth else _by_estimates(runs)

    if truth and optimum is not None:
        limit = optimum - _ROUNDING * abs(optimum)
        # Where the truth is silent on the constraints, a value beyond the optimum is what gives a violation away.
        constrained = bool(runs[0].run.config.precision.constraint_sigma_per_draw) and not truth.tells_constraints
        if any((row < limit).any() for row in values):
            verdict = "They count as infeasible. " if constrained else ""
            warn(f"{problem}: some points beat the optimum {named!r}. {verdict}If it is wrong, give --optimum")
        if constrained:
            values = [np.where(row < limit, math.inf, row) for row in values]
            finals = [float(row[-1]) for row in values]
            start = math.inf if start < limit else start

    feasible = [row[np.isfinite(row)] for row in values if np.isfinite(row).any()]
    before = 1.0 if math.isfinite(start) else math.inf
    if math.isinf(start):  # measure from the worst of the runs' first feasible points
        start = max((float(row[0]) for row in feasible), default=math.inf)
    if optimum is None:
        optimum = min([start, *(float(row.min()) for row in feasible)])
    curves = [
        Curve(np.array([float(i.draws) for i in run.incumbents]), _gaps(row, start, optimum), before)
        for run, row in zip(runs, values, strict=True)
    ]
    return Scores(truth.name if truth else None, start, optimum, named is not None, finals, curves)


_Values = tuple[float, list[Floats], list[float]]


def _by_truth(runs: Sequence[Evidence], truth: Truth) -> _Values:
    def value(x: Coordinates, believed_feasible: bool) -> float:
        objective, feasible = truth(x)
        return runs[0].sign * objective if (believed_feasible if feasible is None else feasible) else math.inf

    values = [np.array([value(i.x, i.feasible) for i in run.incumbents]) for run in runs]
    x0 = next((tuple(run.start.x) for run in runs if run.start), runs[0].run.config.problem.x0)
    start = value(x0, _start_seems_feasible(runs))
    return start, values, [float(row[-1]) for row in values]


def _by_estimates(runs: Sequence[Evidence]) -> _Values:
    """A fresh estimate is unbiased, so the table takes it as it is. Profiles pick the best run, and discount it."""
    values, finals = [], []
    for run in runs:
        best, answer = run.run.result.best, run.incumbents[-1]
        final = bound = answer.bound
        if best.confirmed and best.value is not None:
            final = run.sign * best.value
            bound = final + allowance(len(runs)) * (best.sigma or 0)
        bounds = [(bound if i.x == answer.x else i.bound) if i.feasible else math.inf for i in run.incumbents]
        values.append(np.array(bounds))
        finals.append(final if answer.feasible else math.inf)

    starts = [run.start for run in runs if run.start and run.start.value is not None]
    if not starts or not _start_seems_feasible(runs):
        return math.inf, values, finals
    draws = np.array([sum(observation.draws for observation in start.observations) or 1 for start in starts], float)
    return runs[0].sign * float(np.average([start.value or 0 for start in starts], weights=draws)), values, finals


def _start_seems_feasible(runs: Sequence[Evidence]) -> bool:
    votes = [seems_feasible(run.start) for run in runs if run.start]
    return 2 * sum(votes) >= len(votes)


def _gaps(values: Floats, start: float, optimum: float) -> Floats:
    """1 - f_acc, worked out directly: the subtraction would lose every digit below 1e-16."""
    if optimum < start < math.inf:
        return np.asarray(np.maximum(values - optimum, 0) / (start - optimum))
    return np.where(np.isfinite(values) & (values <= optimum), 0.0, math.inf)


def _load_truth(problem: str, runs: Sequence[Evidence], given: str | None, warn: Callable[[str], None]) -> Truth | None:
    config = runs[0].run.config
    if given:
        return Truth(given, Path.cwd(), config.statement(), "--truth")
    if not (named := _agreed(problem, runs, "truth")):
        return None
    try:
        return Truth(named, config.blackbox.directory, config.statement(), "problem.truth")
    except UsageError as error:
        warn(f"{error}. {problem} is scored by estimates instead; if the function has moved, name it with --truth")
        return None


def _agreed(problem: str, runs: Sequence[Evidence], key: str) -> Any:
    """What the configs that have this key of [problem] say."""
    said = {getattr(run.run.config.problem, key) for run in runs} - {None}
    if len(said) > 1:
        listed = " and ".join(sorted(map(repr, said)))
        raise UsageError(f"the results of {problem} disagree on problem.{key}: {listed}. Choose one with --{key}")
    return said.pop() if said else None
