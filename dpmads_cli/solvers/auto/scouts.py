"""One look over the whole box, for points from which a descent would end elsewhere."""

import math
from collections.abc import Generator, Iterable
from itertools import chain

import numpy as np

from dpmads_cli.solvers.auto.descent import Setting
from dpmads_cli.solvers.auto.frame import VAST
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.transform import Transform
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import observed
from dpmads_cli.solvers.protocol import Estimate, Floats, Request

# The sample is as large as this many polls. Its best quarter is tested for a hill on the way to the incumbent, and at
# most one point more than this number is returned.
SAMPLE = 5
# A scout's first poll, over its distance from the incumbent.
FIRST_SIZE = 0.15


def scout(
    setting: Setting, transform: Transform, best: Estimate, draws: float, failures: int
) -> Generator[list[Request], None, list[tuple[int, float]]]:
    """Rows and frame sizes, the most promising first. After `failures`, the sample's best serves for want of a hill."""
    cache, origin = setting.cache, transform.of(setting.cache.u[best.row])

    def rows_at(points: Floats) -> list[int]:
        return cache.rows(
            np.array([cache.space.repair(point, cache.u[best.row]) for point in transform.scaled(points)])
        )

    def requests(rows: Iterable[int]) -> list[Request]:
        return [Request(row, draws) for row in dict.fromkeys(rows) if row not in cache.barred]

    sample = list(dict.fromkeys(rows_at(_latin_hypercube(transform, origin, failures, setting.rng))))
    yield requests(sample)
    ends = _ranked(cache, [row for row in sample if not np.allclose(cache.u[row], cache.u[best.row])])[
        : SAMPLE * (2 * transform.n + 1) // 4
    ]
    between = {end: rows_at(origin + np.outer([1 / 3, 2 / 3], transform.of(cache.u[end]) - origin)) for end in ends}
    yield requests(chain(*between.values()))
    starts = [end for end, rows in between.items() if any(_is_hill(cache, row, end, best) for row in rows)]
    starts = starts[: SAMPLE + 1] or ends[: bool(failures)]
    distances = np.linalg.norm(transform.of(cache.u[starts]) - origin, axis=1)
    return list(zip(starts, (FIRST_SIZE * distances / math.sqrt(transform.n)).tolist(), strict=True))


def _latin_hypercube(transform: Transform, origin: Floats, failures: int, rng: np.random.Generator) -> Floats:
    """A little off the bounds. Where one is missing, ten scales stand in for it, or twice the way travelled, and more
    after each failure to find anything.
    """
    reach = np.maximum(10, 2 * np.abs(origin)) * 2 ** min(failures, 8)
    boxed = transform.upper / 4 - transform.lower / 4 < VAST
    lower = np.where(boxed, transform.lower, np.maximum(transform.lower, origin - reach))
    upper = np.where(boxed, transform.upper, np.minimum(transform.upper, origin + reach))
    count = SAMPLE * (2 * transform.n + 1)
    shares = (np.argsort(rng.random((count, transform.n)), axis=0) + 0.5) / count
    return np.asarray(lower + (0.05 + 0.9 * shares) * (upper - lower))


def _ranked(cache: Cache, rows: list[int]) -> list[int]:
    """Those with a value: the feasible by their objective, then the others by their violation."""
    rows = [row for row in rows if math.isfinite(cache.mean[0, row])]
    if not rows:
        return []
    mean = cache.mean[:, rows]
    excess = np.maximum(mean[1:], 0) / np.maximum(np.abs(mean[1:]).mean(axis=1, keepdims=True), 1e-300)
    return [rows[place] for place in np.lexsort((mean[0], excess.sum(axis=0)))]


def _is_hill(cache: Cache, row: int, end: int, best: Estimate) -> bool:
    """Whether the objective, or a constraint's violation, is plainly higher at `row` than at `end` and at `best`."""
    if not math.isfinite(cache.mean[0, row]):
        return False
    mean, error = observed(cache, [row, end])
    level = np.maximum(mean[:, 1], best.mean)
    level[1:] = np.maximum(level[1:], 0)
    return bool((mean[:, 0] > level + PLAIN * np.hypot(*error.T)).any())
