"""Which point `auto` holds for the best."""

from collections.abc import Sequence

import numpy as np

from dpmads_cli.solvers.auto.fit import Fit
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import observed
from dpmads_cli.solvers.protocol import Estimate, Floats, Rows

_SHORTLIST = 8


def best_in_window(fit: Fit, frame: Frame, cache: Cache, caution: float) -> Estimate:
    """The best observed point by the models, which see through any one point's luck."""
    objective, *constraints = fit.outputs
    barred = np.isinf(cache.mean[0, fit.rows])
    violation, shortfall = np.zeros((2, len(fit.rows)))
    for output, model in enumerate(constraints, 1):
        exact = cache.error[output, fit.rows] == 0
        fitted, size = np.where(exact, cache.mean[output, fit.rows], model.fitted), np.ptp(model.fitted) or 1
        violation += np.maximum(fitted, 0) / size
        shortfall += np.maximum(fitted + caution * ~exact * model.errors(fit.z[:1])[0], 0) / size
    orders = (np.lexsort((objective.fitted, each, barred))[:_SHORTLIST].tolist() for each in (violation, shortfall))
    shortlist = list(dict.fromkeys(sum(orders, [0])))
    # A point displaces the anchor only if it is better by a standard error.
    values = objective.fitted[shortlist] + objective.contrasts(fit.z[shortlist], fit.z[0])
    candidates = estimates(fit, frame, cache, fit.rows[shortlist].tolist())
    doubt = -np.minimum([safety(candidate) for candidate in candidates], caution)
    return candidates[int(np.lexsort((values, doubt, violation[shortlist], barred[shortlist]))[0])]


def best_observed(cache: Cache, rows: Rows, caution: float) -> Estimate:
    """By each point's own calls, taken at their worst: the best that is feasible, else the least infeasible."""
    mean, error = observed(cache, rows)
    valued = np.isfinite(mean[0])
    at_worst = np.where(valued, mean + np.r_[PLAIN, np.full(len(mean) - 1, caution)][:, None] * error, 0)
    excess = np.maximum(at_worst[1:], 0)
    violation = (excess / np.maximum(excess.mean(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    best = np.lexsort((at_worst[0], violation, ~valued))[0]
    return Estimate(int(rows[best]), mean[:, best], error[:, best])


def estimates(fit: Fit, frame: Frame, cache: Cache, rows: Sequence[int]) -> list[Estimate]:
    """By the models, but for a point with no value, and an exact or flat output that has been observed."""
    z = frame.local(cache.u[rows])
    mean, error = np.array([model.estimates(z) for model in fit.outputs]).transpose(1, 0, 2)
    own: Floats = cache.mean[:, rows]
    settled = (cache.error[:, rows] == 0) | [row in cache.barred for row in rows]
    for output, model in enumerate(fit.outputs):
        if not model.gaussian and not model.rate:
            settled[output] |= own[output] == cache.support[output].low
    mean, error = np.where(settled, own, mean), np.where(settled, np.where(np.isfinite(own), 0, np.inf), error)
    return [Estimate(row, mean[:, place], error[:, place]) for place, row in enumerate(rows)]


def safety(estimate: Estimate) -> float:
    """By how many standard errors every constraint holds."""
    if np.isinf(estimate.mean[0]):
        return -np.inf
    pairs = zip(estimate.mean[1:].tolist(), estimate.error[1:].tolist(), strict=True)
    return min((-mean / error if error else np.inf if mean <= 0 else -np.inf for mean, error in pairs), default=np.inf)
