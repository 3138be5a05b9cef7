"""One look over the whole box, for better points, and for points from which a descent would end elsewhere."""

import math
from collections.abc import Generator, Iterable
from functools import partial
from itertools import chain

import numpy as np

from dpmads_cli.solvers.auto.choice import best_observed
from dpmads_cli.solvers.auto.descent import Descent, Setting
from dpmads_cli.solvers.auto.frame import VAST, room_to_bounds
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
    rows_at = partial(_rows_at, cache, transform, best.row)

    def requests(rows: Iterable[int]) -> list[Request]:
        return [Request(row, draws) for row in dict.fromkeys(rows) if row not in cache.barred]

    shares = _latin_hypercube(SAMPLE * (2 * transform.n + 1), transform.n, setting.rng)
    sample = list(dict.fromkeys(rows_at(_in_the_box(shares, transform, origin, failures))))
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


def glance(setting: Setting, lead: Descent, count: int) -> Generator[list[Request], None, None]:
    """For a budget too small for races: the middle of the box and a few more points, for the lead's safeguard.

    One that seems better is asked again, in case it was lucky, and so is the point as far again beyond it.
    """
    cache, transform, best, draws = setting.cache, lead.frame.transform, lead.best.row, lead.fitter.draws
    shares = np.vstack([np.full(transform.n, 0.5), _latin_hypercube(count - 1, transform.n, setting.rng)])
    origin = transform.of(cache.u[best])
    # With no bounds, the middle is the best point itself.
    points = [point for point in _in_the_box(shares, transform, origin, 0) if not np.allclose(point, origin)]
    if not points:
        return
    rows = _rows_at(cache, transform, best, np.array(points))
    rows = [row for row in dict.fromkeys(rows) if not cache.draws[row] and row not in cache.barred]
    yield [Request(row, draws) for row in rows]
    for _ in range(count):
        if (found := best_observed(cache, np.array([best, *rows]), PLAIN).row) == best:
            return
        start, end = transform.of(cache.u[[best, found]])
        room = room_to_bounds(transform, end)
        best, rows = found, _rows_at(cache, transform, found, end + np.clip([end - start], room[0], room[1]))
        again = [found] if cache.error[:, found].any() else []
        yield [Request(row, draws) for row in [*again, *rows] if row not in cache.barred]


def _rows_at(cache: Cache, transform: Transform, valid: int, points: Floats) -> list[int]:
    return cache.rows(np.array([cache.space.repair(point, cache.u[valid]) for point in transform.scaled(points)]))


def _latin_hypercube(count: int, n: int, rng: np.random.Generator) -> Floats:
    return np.asarray((np.argsort(rng.random((count, n)), axis=0) + 0.5) / count)


def _in_the_box(shares: Floats, transform: Transform, origin: Floats, failures: int) -> Floats:
    """A little off the bounds. Where one is missing, ten scales stand in for it, or twice the way travelled, and more
    after each failure to find anything.
    """
    reach = np.maximum(10, 2 * np.abs(origin)) * 2 ** min(failures, 8)
    boxed = transform.upper / 4 - transform.lower / 4 < VAST
    lower = np.where(boxed, transform.lower, np.maximum(transform.lower, origin - reach))
    upper = np.where(boxed, transform.upper, np.minimum(transform.upper, origin + reach))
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
