"""Fit `auto`'s models once more, around the answer of any algorithm, in a frame that the calls alone suggest."""

import numpy as np

from dpmads_cli.solvers.auto.fit import FARTHEST, Fit, Fitter
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.explanation.surroundings import REACH, Surroundings
from dpmads_cli.solvers.protocol import Estimate, Floats, Rows

_MOST_VARIABLES = 60
_WIDENING, _MOST_WIDENINGS, _MOST_HALVINGS = 3.0, 4, 2
_FREE_SLOPE = 100.0


def surroundings(cache: Cache, answer: Estimate) -> Surroundings | None:
    """None where too few points have been tried.

    The frame grows along each axis that shows only noise, and shrinks while it is too wide for a parabola.
    """
    space = cache.space
    if not 0 < np.count_nonzero(space.unordered == 0) <= _MOST_VARIABLES:
        return None
    frame = Frame(space, cache.u[answer.row], float(np.ptp(cache.u, axis=0).max()) or 1.0)
    rows = np.flatnonzero(np.isfinite(cache.mean[0]) & frame.transform.covers(cache.u))
    if len(rows) < 2 * frame.n + 1 or not _shape(frame, cache, answer, rows[rows != answer.row]):
        return None
    barred = np.array(sorted(cache.barred), dtype=int)
    barred = barred[frame.transform.covers(cache.u[barred]) & space.allowed(cache.u[barred])]
    for left in range(_MOST_WIDENINGS, -1, -1):
        around = Surroundings(cache, answer, frame, _fit(frame, cache, answer.row, np.r_[rows, barred]))
        seen = around.predict(np.vstack([np.eye(frame.n), -np.eye(frame.n)]))
        shows = (np.abs(seen.change) > PLAIN * seen.doubt).any(axis=0).reshape(2, -1).any(axis=0)
        # Without points out there to hold it, a wider axis would pass for a flatter one.
        z = frame.local(cache.u[rows])
        factor = _WIDENING if shows.any() else max(_WIDENING, _first_difference(cache, answer, rows, z) / FARTHEST)
        taken_in = np.linalg.norm(z / np.where(shows, 1.0, factor), axis=1) < REACH
        shows |= np.count_nonzero(np.abs(z[taken_in]) > 2, axis=0) < 4
        if shows.all() or not left:
            break
        before = frame.axes, frame.size
        frame.stretch(np.diag(np.where(shows, 1.0, factor)))
        if frame.size**frame.n < 1.5 * before[1] ** frame.n:  # the bounds leave no room
            frame.axes = before[0]
            break
    for _ in range(_MOST_HALVINGS):
        misfits = any(model.misfit > PLAIN * model.noise > 0 for model in around.fit.outputs)
        if not misfits or np.count_nonzero(np.linalg.norm(around.fit.z, axis=1) < 1) < 2 * (2 * frame.n + 1):
            break
        frame.stretch(np.eye(frame.n) / 2)
        around = Surroundings(cache, answer, frame, _fit(frame, cache, answer.row, np.r_[rows, barred]))
    return around if len(around.fit.rows) > frame.n + 1 else None


def _first_difference(cache: Cache, answer: Estimate, rows: Rows, z: Floats) -> float:
    """The radius from which points plainly differ from the answer. A search that noise has stalled ends far within."""
    gaps = np.abs(cache.mean[:, rows] - answer.mean[:, None])
    differs = (gaps > 1.5 * PLAIN * np.hypot(cache.error[:, rows], answer.error[:, None])).any(axis=0)
    radii = np.linalg.norm(z, axis=1)
    return float(np.sort(radii[differs])[2] if differs.sum() > 2 else radii.max())


def _shape(frame: Frame, cache: Cache, answer: Estimate, rows: Rows) -> bool:
    """Like the points with the most draws that differ least from the answer: after a run, its last polls."""
    distances = np.abs(cache.mean[:, rows] - answer.mean[:, None]) + PLAIN * cache.error[:, rows]
    ranks = np.array([np.searchsorted(np.sort(each), each) for each in distances]).max(axis=0)
    ranks += 3 * np.searchsorted(np.sort(-cache.draws[rows]), -cache.draws[rows])
    telling = rows[np.lexsort((-rows, ranks))[: 3 * (2 * frame.n + 1)]]
    moves = frame.transform.of(cache.u[telling]) - frame.transform.of(cache.u[answer.row])
    lengths = np.linalg.norm(moves, axis=1)
    moves = moves[lengths <= 10 * np.median(lengths)]  # another basin is no part of this one
    spread = frame.n * moves.T @ moves / len(moves)
    if not spread.any():
        return False
    spread += np.diag(frame.granularity**2 + 1e-6 * spread.diagonal() + 1e-12 * spread.max())
    frame.axes = np.linalg.cholesky(spread)
    frame.stretch(np.eye(frame.n))
    return True


def _fit(frame: Frame, cache: Cache, anchor: int, rows: Rows) -> Fit:
    fitter = Fitter(cache, frame, common_seeds=False)
    fitter.size = min(fitter.size, 80 + 20 * frame.n)
    radii = np.linalg.norm(frame.local(cache.u[rows]), axis=1)
    valued = np.isfinite(cache.mean[0, rows])
    poll = rows[valued][np.argsort(np.abs(radii[valued] - 1), kind="stable")[: 3 * (2 * frame.n + 1)]]
    fitter.poll, fitter.draws = poll.tolist(), float(np.median(cache.draws[poll]))
    # The most draws first and, among equals, the points that lie as a poll's do.
    order = np.lexsort((np.abs(radii - 1), -np.where(valued, cache.draws[rows], fitter.draws)))
    fitter.note(rows[order[radii[order] < FARTHEST][: 3 * fitter.size]].tolist())
    # A search does well to shrink a doubtful slope towards 0, but a price is that slope, and must not be shrunk.
    for model in fitter.fit(anchor).outputs:
        if model.process:
            model.process.variances["slope"] *= _FREE_SLOPE  # they carry over to the next fit
    return fitter.fit(anchor)
