"""Fit the models of one iteration to the part of the cache that says most about the frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.kernel import Kernel
from dpmads_cli.solvers.auto.model import PULL, Data, Model
from dpmads_cli.solvers.auto.noise_map import variance_per_draw
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Floats, Rows

# The window has a fixed size, so the work of an iteration does not grow with the run.
WINDOW_BASE = 180
WINDOW_PER_VARIABLE = 20
WINDOW_MOST = 600
FARTHEST = 6.0
# A value this many units above the poll's is a wall: that it is high counts, how high hardly does.
WALL = 3.0
WALL_DOUBT = 0.2
# The degrees of freedom granted to the level of an estimated noise, against what the residuals say of it.
NOISE_TRUST = 10.0
# The variance granted to a label of the barrier, which is -1 or 1.
LABEL_DOUBT = 0.03


@dataclass
class Fit:
    """The window's `rows` and their local coordinates `z`, the anchor first; it holds the draws of so many `polls`.

    `models` has the objective, then the constraints, and `noise` the error of one poll point for each of them.
    `barrier`, where some nearby points have no value, is positive on their side. `barred` holds those of this poll.
    """

    rows: Rows
    z: Floats
    polls: float
    models: list[Model]
    noise: Floats
    barrier: Model | None
    barred: Floats


class Fitter:
    def __init__(self, cache: Cache, frame: Frame, common_seeds: bool) -> None:
        self.poll: Sequence[int] = ()
        self._cache, self._frame, self._common_seeds = cache, frame, common_seeds
        self._size = min(WINDOW_BASE + WINDOW_PER_VARIABLE * cache.space.n, WINDOW_MOST)
        self._draws = 0.0
        self._batches = 0
        self._recent: dict[int, dict[int, float]] = {}  # by row: with common seeds, its draws in each batch
        self._units = np.zeros(len(cache.noise))
        self._variances: list[dict[str, float]] = [{} for _ in cache.noise]
        self._barrier_variances: dict[str, float] = {}

    def note(self, rows: Sequence[int], draws: float, poll: Sequence[int] = ()) -> None:
        """These rows are observed together, with `draws` each. Only the latest are candidates for the window."""
        if poll:
            self.poll, self._draws = poll, draws
        self._batches += 1
        for row in rows:
            self._recent[row] = self._recent.pop(row, {})
            if self._common_seeds:
                self._recent[row][self._batches] = draws
        for row in list(self._recent)[: -3 * self._size]:
            del self._recent[row]

    def fit(self, anchor: int) -> Fit:
        """`anchor` is a row that has a value: the frame's centre, unless that has none."""
        cache = self._cache
        rows = np.array(sorted({anchor, *self._recent}))
        z = self._frame.local(cache.u[rows])
        near = (np.linalg.norm(z, axis=1) < FARTHEST) | (rows == anchor)
        valued = near & np.isfinite(cache.mean[0, rows])
        barred = near & np.array([row in cache.barred for row in rows.tolist()])
        barrier = self._fit_barrier(z[valued | barred], barred[valued | barred]) if barred.any() else None
        just_barred = z[barred & np.isin(rows, self.poll)]

        rows, z = rows[valued], z[valued]
        squared, polled = (z * z).sum(axis=1), np.isin(rows, [anchor, *self.poll])
        data, noise = zip(*(self._data(rows, z, squared, polled, k) for k in range(len(cache.noise))), strict=True)
        # The points kept are those with the least noise and, far out, the least misfit to be expected.
        uncertainty = np.max([(d.noise + d.doubt) / d.unit**2 for d in data], axis=0) + 0.01 * squared**2
        keep = np.argsort(np.where(rows == anchor, -1, uncertainty), kind="stable")[: self._size]
        rows, kernel = rows[keep], Kernel(z[keep], self._frame.axes)

        models = []
        for whole, variances in zip(data, self._variances, strict=True):
            kept = whole._replace(values=whole.values[keep], noise=whole.noise[keep], doubt=whole.doubt[keep])
            if self._common_seeds:
                kept = kept._replace(trust=PULL, shared=self._shared(rows, kept.noise))
            models.append(Model(kernel, kept, variances))
        self._variances = [model.variances for model in models]
        learnt = np.sqrt([variances["noise"] for variances in self._variances])
        polls = max(cache.draws[rows].sum() / (self._draws * (len(self.poll) + 1)), 1)
        return Fit(rows, kernel.z, polls, models, learnt * noise, barrier, just_barred)

    def _data(
        self, rows: Rows, z: Floats, squared: Floats, polled: NDArray[np.bool_], output: int
    ) -> tuple[Data, float]:
        """One output at these rows, and its error at one poll point."""
        cache, centre = self._cache, np.argmin(squared)
        per_draw = variance_per_draw(cache, rows, z, output)
        # Where the noise rises away from the centre, widening the frame to outrun it would never end.
        noise = math.sqrt(min(np.median(per_draw[polled]), per_draw[centre]) / self._draws)

        values = cache.mean[output, rows]
        typical, variation = np.median(values[polled]), np.abs(values[polled] - values[centre])
        unshared = noise * math.sqrt(self._variances[output].get("noise", 1)) if self._common_seeds else noise
        unit = max(np.median(variation), unshared) or variation.max() or np.ptp(values) or self._units[output] or 1.0
        unit = max(unit, 1e-14 * abs(typical), 1e-100)
        self._units[output] = unit = math.sqrt(unit) * math.sqrt(self._units[output] or unit)

        height = np.abs(values - typical) if output else values - typical
        wall = np.clip(height - WALL * unit * np.maximum(squared, 1), 0, 1e100)
        trust = math.inf if cache.noise[output].known else NOISE_TRUST
        return Data(values, unit, per_draw / cache.draws[rows], (WALL_DOUBT * wall) ** 2, trust), noise

    def _shared(self, rows: Rows, noise: Floats) -> Floats:
        """Points of one batch have the same random numbers, and so errors that go together."""
        seen = [self._recent.get(row, {}) for row in rows.tolist()]
        columns = {batch: place for place, batch in enumerate(sorted(set().union(*seen)))}
        loadings = np.zeros((len(rows), len(columns)))
        for loading, batches in zip(loadings, seen, strict=True):
            loading[[columns[batch] for batch in batches]] = list(batches.values())
        # One level of noise for all: the scatter of a map of it would pass for a difference between the points.
        draws = self._cache.draws[rows]
        loadings = np.sqrt(loadings) / draws[:, None]
        covariance = loadings @ loadings.T
        np.fill_diagonal(covariance, 1 / draws)
        return np.asarray(np.median(noise * draws) * covariance)

    def _fit_barrier(self, z: Floats, barred: NDArray[np.bool_]) -> Model:
        keep = np.argsort((z * z).sum(axis=1), kind="stable")[: self._size]
        labels = Data(np.where(barred[keep], 1.0, -1.0), 1.0, np.zeros(len(keep)), np.full(len(keep), LABEL_DOUBT))
        model = Model(Kernel(z[keep], self._frame.axes), labels, self._barrier_variances)
        self._barrier_variances = model.variances
        return model
