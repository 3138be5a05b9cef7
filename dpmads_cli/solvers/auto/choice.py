"""Which point `auto` holds for the best."""

from collections.abc import Sequence

import numpy as np

from dpmads_cli.solvers.auto.fit import Fit
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Estimate

# A point displaces the anchor only if the model has it better by this many standard errors.
DOUBT = 1.2
SHORTLIST = 8


def best_in_window(fit: Fit, frame: Frame, cache: Cache, caution: float) -> Estimate:
    """The best observed point by the models, which see through any one point's luck."""
    objective, *constraints = fit.models
    violation = np.zeros(len(fit.rows))
    for model in constraints:
        violation += np.maximum(model.fitted, 0) / (np.ptp(model.fitted) or 1)
    shortlist = [0, *np.lexsort((objective.fitted, violation))[:SHORTLIST]]
    values = objective.fitted[shortlist] + DOUBT * objective.contrasts(fit.z[shortlist], fit.z[0])
    candidates = estimates(fit, frame, cache, fit.rows[shortlist].tolist())
    doubtful = np.array([not holds(candidate, caution) for candidate in candidates])
    return candidates[int(np.lexsort((values, violation[shortlist], doubtful))[0])]


def estimates(fit: Fit, frame: Frame, cache: Cache, rows: Sequence[int]) -> list[Estimate]:
    """By the models, but for an exact output that has been observed."""
    z = frame.local(cache.u[rows])
    exact = cache.error[:, rows] == 0
    mean = np.where(exact, cache.mean[:, rows], [model(z)[0] for model in fit.models])
    error = np.where(exact, 0, [model.errors(z) for model in fit.models])
    return [Estimate(row, mean[:, place], error[:, place]) for place, row in enumerate(rows)]


def holds(estimate: Estimate, caution: float) -> bool:
    """Whether every constraint holds by `caution` standard errors."""
    return bool((estimate.mean[1:] + caution * estimate.error[1:] <= 0).all())
