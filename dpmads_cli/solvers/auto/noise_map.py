"""The noise of one draw at each point of the window, where it is estimated and differs from place to place."""

import numpy as np

from dpmads_cli.solvers.auto.kernel import squared_distances
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import MOST_CONSULTED
from dpmads_cli.solvers.noise import MOST_PER_POINT
from dpmads_cli.solvers.protocol import Floats, Rows


def variance_per_draw(cache: Cache, rows: Rows, z: Floats, output: int) -> Floats:
    """Repeated calls are smoothed over nearby points in logarithms, so that one wild point does not set the noise."""
    squares, freedom = cache.evidence(rows, output)
    told = np.flatnonzero(squares)[-MOST_CONSULTED:]
    if len(told) < 3:
        return np.full(len(rows), cache.noise[output].per_draw ** 2)
    count = freedom[told]
    # The logarithm of a variance estimate is too low by about this much, by its degrees of freedom.
    logs = np.log(squares[told] / count) + 1 / count + 0.27 / count**2
    weights = np.minimum(count, MOST_PER_POINT) / (1 + squared_distances(z, z[told], z @ z[told].T)) ** 2
    # Repeats that were identical have no logarithm, and count by their share.
    smooth = np.exp(weights @ logs / weights.sum(axis=1)) * len(told) / np.count_nonzero(freedom[told[0] :])
    smooth[told] = (MOST_PER_POINT * smooth[told] + squares[told]) / (MOST_PER_POINT + count)
    return np.asarray(smooth)
