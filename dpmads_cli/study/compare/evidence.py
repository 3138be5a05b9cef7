"""What one run's own observations say of its incumbents, with the luck taken out. Lower is better throughout."""

import math
import statistics
from dataclasses import dataclass
from typing import NamedTuple

from dpmads_cli.storage.result import Point
from dpmads_cli.study.runs import Run, without_history

RISK = 0.05

Coordinates = tuple[float | str, ...]


class Incumbent(NamedTuple):
    """A point that leads from `draws` on. `bound` is a value that it is at least as good as, luck allowed for."""

    draws: float
    x: Coordinates
    bound: float
    feasible: bool


@dataclass(frozen=True)
class Evidence:
    """All that a comparison needs of a run. The last incumbent is the answer; `reported` is the solver's own value."""

    run: Run
    sign: float
    incumbents: list[Incumbent]
    start: Point | None
    reported: float | None
    sigma_per_draw: float


def allowance(candidates: int) -> float:
    """The standard errors of luck that the luckiest of so many estimates exceeds with a probability of `RISK`."""
    return -statistics.NormalDist().inv_cdf(RISK / max(candidates, 1))


def seems_feasible(point: Point) -> bool:
    return point.value is not None and all(c.value is not None and c.value <= 0 for c in point.constraints)


def weigh(run: Run) -> Evidence:
    """Judge each incumbent with hindsight: by all that the run ever observed there."""
    result, best = run.result, run.result.best
    sign = -1.0 if run.config.problem.sense == "maximize" else 1.0
    cache = {tuple(point.x): point for point in result.cache}
    errors = allowance(len(cache))

    def bound(value: float | None, sigma: float | None) -> float:
        return math.inf if value is None or sigma is None else sign * value + errors * sigma

    incumbents: list[Incumbent] = []
    for step in result.trajectory:
        x, point = tuple(step.x), cache.get(tuple(step.x))
        feasible = step.feasible and (point is None or seems_feasible(point)) and (best.feasible or step.x != best.x)
        if not incumbents or (incumbents[-1].x, incumbents[-1].feasible) != (x, feasible):
            judge = point or step  # a model's minimizer may never have been observed
            incumbents.append(Incumbent(step.draws, x, bound(judge.value, judge.sigma), feasible))
    incumbents.append(Incumbent(result.totals.draws, tuple(best.x), bound(best.value, best.sigma), best.feasible))
    reported = result.trajectory[-1].value if result.trajectory else None
    start = cache.get(run.config.problem.x0)
    return Evidence(without_history(run), sign, incumbents, start, reported, _sigma_per_draw(run))


def _sigma_per_draw(run: Run) -> float:
    if isinstance(given := run.config.precision.sigma_per_draw, float):
        return given
    seen = (o.sigma * math.sqrt(o.draws) for p in run.result.cache for o in p.observations if o.sigma and o.draws > 0)
    return statistics.median(list(seen) or [0.0])
