"""Explain a stored result that was written without its `sensitivity`."""

import math

import numpy as np

from dpmads_cli.runner.build_solver import build_cache
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.runner.explain import explain
from dpmads_cli.solvers.noise import Sample
from dpmads_cli.solvers.protocol import Estimate
from dpmads_cli.storage.result import Observation, Result
from dpmads_cli.study.runs import Run

_MOST_POINTS = 3000


def explained(run: Run) -> Result:
    """From its latest points, as a run would have."""
    result, config, best = run.result, run.config, run.result.best
    if result.sensitivity or result.alternatives or best.value is None:
        return result
    cache = build_cache(config, CallSizes.of(config, frozenset({"draws"})))
    sign = -1.0 if config.problem.sense == "maximize" else 1.0
    latest = result.cache[-_MOST_POINTS:]
    for point in [point for point in result.cache[:-_MOST_POINTS] if point.x == best.x] + latest:
        if samples := [
            _sample(seen, sign) for seen in point.observations if len(seen.constraints) == len(cache.noise) - 1
        ]:
            cache.learn({cache.row_of(tuple(point.x)): samples})
    figures = np.array([(sign * best.value, best.sigma), *((c.value, c.sigma) for c in best.constraints)], dtype=float)
    alternatives, sensitivity = explain(config, cache, Estimate(cache.row_of(tuple(best.x)), *figures.T), best)
    return result.model_copy(update={"alternatives": alternatives, "sensitivity": sensitivity})


def _sample(seen: Observation, sign: float) -> Sample:
    outputs = (None if seen.value is None else sign * seen.value, *seen.constraints)
    return Sample(tuple(math.inf if value is None else value for value in outputs), seen.draws, (seen.sigma,))
