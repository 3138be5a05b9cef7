"""`auto`'s models, fitted once more around the answer of any algorithm."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.auto.fit import FARTHEST, Fit, Fitter
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.model import PLAIN, Model
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.conclusion import NORMAL_QUANTILE
from dpmads_cli.solvers.protocol import Estimate, Floats, Rows

# Nothing is claimed of points more than this many radii of the frame away.
REACH = 2.5
# A grid whose step is shorter than this, in radii, counts as continuous.
FINE = 0.1
SAMPLES = 400
_MOST_VARIABLES = 60
_WIDENING, _MOST_WIDENINGS = 3.0, 4


class Prediction(NamedTuple):
    """`[output, point]`: the estimates, and their changes from the answer's, each with its standard errors."""

    value: Floats
    error: Floats
    change: Floats
    doubt: Floats

    @property
    def worst(self) -> Floats:
        return self.change + NORMAL_QUANTILE * self.doubt


class Surroundings:
    """Local coordinates `z` are 0 at the answer. `axes` are the ordered ones of the space, and `coarse` marks those
    of them whose grid shows.
    """

    def __init__(self, cache: Cache, answer: Estimate, frame: Frame, fit: Fit) -> None:
        self.cache, self.space, self.answer, self.frame, self.fit = cache, cache.space, answer, frame, fit
        self.home = cache.u[answer.row]
        self.axes = np.flatnonzero(cache.space.unordered == 0)
        self.coarse = np.linalg.norm(frame.steps(np.diag(frame.granularity)), axis=1) > FINE
        self.rng = np.random.default_rng(0)

    def predict(self, z: Floats) -> Prediction:
        at = np.vstack([np.zeros(self.frame.n), z])
        return Prediction(*np.array([_predict(model, at) for model in self.fit.outputs]).transpose(1, 0, 2))

    def sample(self, z: Floats) -> Floats:
        """`[output, sample, point]`: changes from the answer, as the posterior has them."""
        at, samples = np.vstack([np.zeros(self.frame.n), z]), []
        for model in self.fit.outputs:
            mean, own = model(at)[0], model.covariance(at)
            variances, axes = np.linalg.eigh(own[1:, 1:] - own[:1, 1:] - own[1:, :1] + own[0, 0])
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            drawn = mean[1:] + self.rng.standard_normal((SAMPLES, len(z))) @ root
            level = mean[0] + np.sqrt(abs(own[0, 0])) * self.rng.standard_normal((SAMPLES, 1)) * bool(model.rate)
            samples.append(_in_own_units(model, drawn + (level - mean[0])) - _in_own_units(model, level))
        return np.array(samples)

    def open_to(self, u: Floats) -> NDArray[np.bool_]:
        """Which points meet the rules, and lie well clear of those with no value, or as clear as the answer does."""
        if self.fit.barrier is None:
            return self.space.allowed(u)
        labels = self.fit.barrier(self.frame.local(np.vstack([self.home, u])))[0]
        # The labels' model is too smooth to place a wall, so no variable goes further than it has been seen to work.
        worked = np.vstack([self.home, self.cache.u[self.fit.rows[np.isfinite(self.cache.mean[0, self.fit.rows])]]])
        tried = ((worked.min(axis=0) <= u) & (u <= worked.max(axis=0))).all(axis=1)
        return np.asarray(self.space.allowed(u) & tried & (labels[1:] < max(-0.5, labels[0] + 0.02)))

    def numbers(self, z: Floats) -> Floats:
        """`[point, variable]`, as formulas see them: also off the grid and beyond the bounds."""
        return self.space.numbers(self.frame.unrounded(z))


def surroundings(cache: Cache, answer: Estimate) -> Surroundings | None:
    """None where too few points have been tried. The frame grows along each axis that shows only noise."""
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
    return around if len(around.fit.rows) > frame.n + 1 else None


def _first_difference(cache: Cache, answer: Estimate, rows: Rows, z: Floats) -> float:
    """The radius from which points plainly differ from the answer. A search that noise has stalled ends far within."""
    gaps = np.abs(cache.mean[:, rows] - answer.mean[:, None])
    differs = (gaps > 1.5 * PLAIN * np.hypot(cache.error[:, rows], answer.error[:, None])).any(axis=0)
    radii = np.linalg.norm(z, axis=1)
    return float(np.sort(radii[differs])[2] if differs.sum() > 2 else radii.max())


def _shape(frame: Frame, cache: Cache, answer: Estimate, rows: Rows) -> bool:
    """Like the points that are least likely to differ much from the answer: after a run, its last polls."""
    distances = np.abs(cache.mean[:, rows] - answer.mean[:, None]) + PLAIN * cache.error[:, rows]
    ranks = np.array([np.searchsorted(np.sort(each), each) for each in distances]).max(axis=0)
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
    return fitter.fit(anchor)


def _in_own_units(model: Model, values: Floats) -> Floats:
    return model.rate.value(values - model.level) if model.rate else values


def _predict(model: Model, at: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    mean, covariance = model(at)[0], model.covariance(at)
    own = covariance.diagonal()
    errors = np.sqrt(np.abs([own, own + own[0] - 2 * covariance[0]]))
    value = _in_own_units(model, mean)
    if model.rate:
        errors = (_in_own_units(model, mean + NORMAL_QUANTILE * errors) - value) / NORMAL_QUANTILE
    return value[1:], errors[0, 1:], value[1:] - value[0], errors[1, 1:]
