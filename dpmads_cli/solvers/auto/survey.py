"""Fit the models of one iteration to the part of the cache that says most about the frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.kernel import Kernel
from dpmads_cli.solvers.auto.model import Data, Model
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Floats

# The window has a fixed size, so the work of an iteration does not grow with the run.
WINDOW_BASE = 120
WINDOW_PER_VARIABLE = 25
WINDOW_MOST = 600
FARTHEST = 8.0
# A value this many units above the poll's is a wall: that it is high counts, how high hardly does.
WALL = 3.0
WALL_DOUBT = 0.2
NOISE_TRUST = 10.0
NOISE_SMOOTH = 1.0

Rows = NDArray[np.intp]


@dataclass
class Survey:
    """`models` has the objective, then the constraints. `noise` is the error of one poll point, for each of them.

    `barrier`, where some nearby points have no value, is positive on their side. `barred` holds those of this poll.
    """

    rows: Rows
    z: Floats
    models: list[Model]
    noise: Floats
    barrier: Model | None
    barred: Floats


class Surveyor:
    def __init__(self, cache: Cache, frame: Frame, common_seeds: bool) -> None:
        self._cache, self._frame = cache, frame
        self._size = min(WINDOW_BASE + WINDOW_PER_VARIABLE * cache.space.n, WINDOW_MOST)
        self._recent: dict[int, dict[int, float]] = {}
        self._batches = 0
        self._common_seeds = common_seeds
        self._units = np.zeros(len(cache.noise))
        self._variances: list[dict[str, float]] = [{} for _ in cache.noise]
        self._barrier_variances: dict[str, float] = {}

    def note(self, rows: Sequence[int], draws: float) -> None:
        """These rows were observed together. Only the latest are candidates for the window."""
        self._batches += 1
        for row in rows:
            self._recent[row] = self._recent.pop(row, {})
            if self._common_seeds:
                self._recent[row][self._batches] = draws
        for row in list(self._recent)[: -3 * self._size]:
            del self._recent[row]

    def survey(self, anchor: int, poll: Sequence[int], draws: float) -> Survey:
        """`anchor` is a row that has a value, and `draws` what each point of `poll` was given."""
        cache, frame = self._cache, self._frame
        rows = np.array(list(self._recent.keys() | {anchor}))
        rows.sort()
        z = frame.local(cache.u[rows])
        squared = (z * z).sum(axis=1)
        near = (squared < FARTHEST**2) | (rows == anchor)
        valued = near & np.isfinite(cache.mean[0, rows])
        barred = near & np.array([row in cache.barred for row in rows])
        variables = frame.axes / np.linalg.norm(frame.axes, axis=1, keepdims=True)
        barrier = self._fit_barrier(z[valued | barred], barred[valued | barred], variables) if barred.any() else None
        just_barred = z[barred & np.isin(rows, poll)]

        rows, z, squared = rows[valued], z[valued], squared[valued]
        polled = np.isin(rows, [anchor, *poll])
        per_draw = [self._variance_per_draw(rows, z, output) for output in range(len(cache.noise))]
        noise = np.sqrt([np.median(variance[polled]) / draws for variance in per_draw])
        data = [self._data(rows, squared, polled, k, per_draw[k], noise[k]) for k in range(len(noise))]

        uncertainty = np.max([(d.noise + d.doubt) / d.unit**2 for d in data], axis=0) + 0.01 * squared**2
        keep = np.argsort(np.where(rows == anchor, -1, uncertainty), kind="stable")[: self._size]
        kernel = Kernel(z[keep], variables)
        models = []
        for output, d in enumerate(data):
            kept = d._replace(values=d.values[keep], noise=d.noise[keep], doubt=d.doubt[keep])
            if self._common_seeds:
                kept = kept._replace(trust=0.3, shared=self._shared(rows[keep], kept.noise))
            models.append(Model(kernel, kept, self._variances[output]))
        self._variances = [model.variances for model in models]
        noise *= np.sqrt([variances["noise"] for variances in self._variances])
        return Survey(rows[keep], kernel.z, models, noise, barrier, just_barred)

    def _data(
        self, rows: Rows, squared: Floats, polled: NDArray[np.bool_], output: int, per_draw: Floats, noise: float
    ) -> Data:
        values = self._cache.mean[output, rows]
        typical = np.median(values[polled])
        variation = np.abs(values[polled] - values[np.argmin(squared)])
        unit = max(np.median(variation), noise) or variation.max() or np.ptp(values) or self._units[output] or 1.0
        unit = max(unit, 1e-14 * abs(typical), 1e-100)
        self._units[output] = unit = math.sqrt(unit) * math.sqrt(self._units[output] or unit)
        height = np.abs(values - typical) if output else values - typical
        wall = np.clip(height - WALL * unit * np.maximum(squared, 1), 0, 1e100)
        trust = math.inf if self._cache.noise[output].known else NOISE_TRUST
        return Data(values, unit, per_draw / self._cache.draws[rows], (WALL_DOUBT * wall) ** 2, trust)

    def _variance_per_draw(self, rows: Rows, z: Floats, output: int) -> Floats:
        """Estimated noise is smoothed over nearby points in logarithms, so that one wild point does not set it."""
        cache = self._cache
        squares, freedom = cache.evidence(rows, output)
        told = np.flatnonzero(squares)[-self._size :]
        if len(told) < 3 or not NOISE_SMOOTH:
            return np.asarray(cache.error[output, rows] ** 2 * cache.draws[rows])
        own, count = squares[told] / freedom[told], freedom[told]
        # The logarithm of a variance estimate is too low by about this much, by its degrees of freedom.
        logs = np.log(own) + 1 / count + 0.27 / count**2
        squared = (z * z).sum(axis=1)
        distance = squared[:, None] + squared[told] - 2 * z @ z[told].T
        weights = np.minimum(count, 8) / (NOISE_SMOOTH + np.abs(distance)) ** 2
        smooth = np.exp(weights @ logs / weights.sum(axis=1)) * len(told) / np.count_nonzero(freedom[told[0] :])
        smooth[told] = (8 * smooth[told] + squares[told]) / (8 + count)
        return np.asarray(smooth)

    def _shared(self, rows: Rows, noise: Floats) -> Floats:
        """Points of one batch have the same random numbers, and so errors that go together."""
        seen = [self._recent.get(row, {}) for row in rows.tolist()]
        columns = {batch: place for place, batch in enumerate(sorted(set().union(*seen)))}
        loadings = np.zeros((len(rows), len(columns)))
        for loading, batches in zip(loadings, seen, strict=True):
            loading[[columns[batch] for batch in batches]] = list(batches.values())
        loadings = np.sqrt(loadings * (noise / self._cache.draws[rows])[:, None])
        return loadings @ loadings.T

    def _fit_barrier(self, z: Floats, barred: NDArray[np.bool_], variables: Floats) -> Model:
        keep = np.argsort((z * z).sum(axis=1), kind="stable")[: self._size]
        labels = np.where(barred[keep], 1.0, -1.0)
        data = Data(labels, 1.0, np.zeros(len(keep)), np.full(len(keep), 0.1))
        model = Model(Kernel(z[keep], variables), data, self._barrier_variances)
        self._barrier_variances = model.variances
        return model
