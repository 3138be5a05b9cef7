"""Begin a descent from observations that it did not ask for: earlier data, or a journal that it cannot replay."""

import numpy as np

from dpmads_cli.solvers.auto.choice import best_observed
from dpmads_cli.solvers.auto.descent import Descent, Setting
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.protocol import Remaining


def warm_start(setting: Setting, schedule: Schedule, remaining: Remaining) -> Descent:
    """At the best point. The frame and the precision are those of the points that say most about its surroundings.

    These are the ones least likely to be much worse: after a run, its last polls; in scattered data, the low region.
    """
    cache = setting.cache
    rows = np.flatnonzero(np.isfinite(cache.mean[0]))
    if not len(rows):
        return Descent(setting, 0, setting.frame_size)
    best = best_observed(cache, rows, setting.caution)
    descent = Descent(setting, best.row, setting.frame_size)
    frame, fitter = descent.frame, descent.fitter
    rows = rows[frame.transform.covers(cache.u[rows])]
    # Each output's distance from the best point's, in the ranks of all the points, so that no unit matters.
    distances = np.abs(cache.mean[:, rows] - best.mean[:, None]) + PLAIN * cache.error[:, rows]
    ranks = np.array([np.searchsorted(np.sort(each), each) for each in distances])
    rows = rows[np.argsort(ranks.max(axis=0), kind="stable")]
    telling = rows[: 3 * (2 * frame.n + 1)]
    z = frame.local(cache.u[telling])
    if frame.n and z.any():
        variances, axes = np.linalg.eigh(frame.n * z.T @ z / len(z))
        frame.stretch(axes * np.sqrt(np.maximum(variances, 1e-4 * variances.max())))
    fitter.note(rows[: 3 * fitter.size][::-1].tolist())
    fitter.poll, fitter.draws = telling.tolist(), float(np.median(cache.draws[telling]))
    schedule.resume(fitter.draws, remaining)
    return descent
