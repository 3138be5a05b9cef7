"""The runners-up: other choices that were tried, and that the calls cannot tell from the answer."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.conclusion import NORMAL_QUANTILE
from dpmads_cli.solvers.estimates import observed
from dpmads_cli.solvers.explanation.surroundings import REACH, Surroundings
from dpmads_cli.solvers.protocol import Estimate

MOST_RIVALS = 5
# A point with so many times the answer's standard error was hardly looked at, and is no runner-up.
_VAGUE = 12.0
_LEAST_CHANCE = 0.1


class Rival(NamedTuple):
    """`loss` is by how much it seems worse than the answer, and `error` the standard error of that."""

    row: int
    loss: float
    error: float
    feasibility: float


def rivals(cache: Cache, answer: Estimate, around: Surroundings | None, tolerance: float) -> list[Rival]:
    """One for each other choice of the coarse and unordered variables, and one that lies far off with the same."""
    space, rows = cache.space, np.flatnonzero(np.isfinite(cache.mean[0]))
    rows = rows[rows != answer.row]
    mean, error = observed(cache, rows)
    loss, doubt = mean[0] - answer.mean[0], np.hypot(error[0], answer.error[0])
    plainly_worse = loss > PLAIN * doubt + tolerance + 1e-12 * abs(answer.mean[0])
    discrete, far = space.granularity > 0, np.zeros(len(rows), dtype=bool)
    if around:
        discrete[around.axes[~around.coarse]] = False
        # The models see through one point's luck, as they pool its neighbours' draws.
        z = around.frame.local(cache.u[rows])
        modelled = np.isin(rows, around.fit.rows) & ~plainly_worse
        far = np.linalg.norm(z, axis=1) > 2 * REACH
        seen, noisy = around.predict(z[modelled]), error[:, modelled] > 0
        loss[modelled] = np.where(noisy[0], seen.change[0], loss[modelled])
        doubt[modelled] = np.where(noisy[0], seen.doubt[0], doubt[modelled])
        mean[:, modelled] = np.where(noisy, seen.value, mean[:, modelled])
        error[:, modelled] = np.where(noisy, np.minimum(seen.error, error[:, modelled]), 0)
    chance = np.where(error[1:] > 0, ndtr(-mean[1:] / error[1:]), mean[1:] <= 0).prod(axis=0)
    reach = NORMAL_QUANTILE * doubt + 1e-12 * abs(answer.mean[0])
    close = ~plainly_worse & ((loss <= reach) | (loss + reach <= tolerance)) & (chance >= _LEAST_CHANCE)
    # A constraint that plainly holds need not be known well.
    studied = (error <= _VAGUE * answer.error[:, None]) | np.vstack([loss < -reach, mean[1:] + PLAIN * error[1:] < 0])
    choices = np.round((cache.u[rows] - cache.u[answer.row])[:, discrete] / space.granularity[discrete])
    places = np.flatnonzero(close & studied.all(axis=0) & (choices.any(axis=1) | far))
    found: dict[tuple[float, ...], Rival] = {}
    for place in places[np.argsort(doubt[places], kind="stable")].tolist():
        rival = Rival(int(rows[place]), float(loss[place]), float(doubt[place]), float(chance[place]))
        found.setdefault(tuple(choices[place].tolist()), rival)
    return sorted(found.values(), key=lambda rival: rival.loss + NORMAL_QUANTILE * rival.error)[:MOST_RIVALS]
