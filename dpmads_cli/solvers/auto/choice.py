"""Which point `auto` holds for the best."""

from collections.abc import Sequence

import numpy as np

from dpmads_cli.solvers.auto.fit import Fit
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.step import Subproblem
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import observed
from dpmads_cli.solvers.protocol import Estimate, Floats, Rows

_SHORTLIST = 8


class Safeguard:
    """That of direct search: a point that is plainly better wins, wherever it lies and whoever asked for it.

    It looks at what is observed from now on, with the unordered choices of the frame.
    """

    def __init__(self, cache: Cache, frame: Frame, start: int) -> None:
        self._cache, self._frame, self._row, self._changes_seen = cache, frame, start, len(cache.changes)

    def best(self, caution: float) -> Estimate:
        cache = self._cache
        rows = np.array([self._row, *cache.changes[self._changes_seen :]])
        best = best_observed(cache, rows[self._frame.transform.covers(cache.u[rows])], max(caution, PLAIN))
        self._row, self._changes_seen = best.row, len(cache.changes)
        return best

    @staticmethod
    def overrules(rival: Estimate, best: Estimate, fit: Fit, caution: float) -> bool:
        plainly_better = rival.mean[0] + PLAIN * rival.error[0] + best.error[0] < best.mean[0] or safety(best) < 0
        seen_through = rival.row in fit.rows and all(model.gaussian for model in fit.outputs)
        return bool(plainly_better and not seen_through and safety(rival) >= max(caution, PLAIN))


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
    level = objective.fitted if objective.rate else np.maximum(objective.fitted, _at_best(cache, fit.rows))
    # Under heavy noise the best estimate is mostly that of a lone point, far out and lucky.
    level = level + objective.fitted_errors
    orders = (np.lexsort((level, each, barred))[:_SHORTLIST].tolist() for each in (violation, shortfall))
    shortlist = list(dict.fromkeys(sum(orders, [0])))
    # A point displaces the anchor only if it is better by a standard error.
    values = level[shortlist] + objective.contrasts(fit.z[shortlist], fit.z[0])
    candidates = estimates(fit, frame, cache, fit.rows[shortlist].tolist())
    doubt = -np.minimum([safety(candidate) for candidate in candidates], caution)
    best = candidates[int(np.lexsort((values, doubt, violation[shortlist], barred[shortlist]))[0])]
    return cache.estimate(best.row) if barred.all() else best


def last_step(
    fit: Fit, frame: Frame, cache: Cache, best: Estimate, caution: float, rng: np.random.Generator
) -> Estimate:
    """A step that no call has tried, for the confirmation to measure.

    The last data has moved the estimates of noisy constraints, and the best point moves with them. With no constraints,
    the step must gain a standard error, and plainly more if it leaves the points that the model rests on.
    """
    objective, *constraints = fit.outputs
    noisy = any(model.noise for model in constraints or [objective])
    if not noisy or fit.barrier or fit.flat or best.row not in fit.rows:
        return best
    z = frame.local(cache.u[best.row])
    step = Subproblem(fit, frame, z, caution + 0.02, False).solve(rng)
    if not constraints:
        ends = np.array([z, step.z])
        before, after = objective(ends)[0] + PLAIN * objective.errors(ends)
        if before - after <= objective.contrasts(step.z[None], z)[0]:
            return best
    [last] = estimates(fit, frame, cache, cache.rows(frame.points(step.z[None])))
    proven_better = frame.on_grid and best.mean[0] < last.mean[0] and safety(best) >= caution
    return last if safety(last) >= caution and not proven_better else best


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
    if not fit.outputs[0].rate:
        mean[0] = np.maximum(mean[0], _at_best(cache, rows))
    return [Estimate(row, mean[:, place], error[:, place]) for place, row in enumerate(rows)]


def _at_best(cache: Cache, rows: Rows | Sequence[int]) -> Floats:
    """The least that each point's own calls allow. The model discounts a wall, and so may rate a point on it well."""
    mean, error = cache.mean[0, rows], cache.error[0, rows]
    return np.where(np.isfinite(mean), mean - 2 * PLAIN * np.where(np.isfinite(mean), error, 0), -np.inf)


def safety(estimate: Estimate) -> float:
    """By how many standard errors every constraint holds."""
    if np.isinf(estimate.mean[0]):
        return -np.inf
    pairs = zip(estimate.mean[1:].tolist(), estimate.error[1:].tolist(), strict=True)
    return min((-mean / error if error else np.inf if mean <= 0 else -np.inf for mean, error in pairs), default=np.inf)
