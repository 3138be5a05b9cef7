"""Fit the models of one iteration to the part of the cache that says most about the frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.kernel import Kernel
from dpmads_cli.solvers.auto.model import PLAIN, Model
from dpmads_cli.solvers.auto.output import Nearby, Output
from dpmads_cli.solvers.auto.process import Data, Process
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Floats, Rows

# The window has a fixed size, so the work of an iteration does not grow with the run.
WINDOW_BASE = 180
WINDOW_PER_VARIABLE = 20
WINDOW_MOST = 600
FARTHEST = 6.0
# The variance granted to a label of the barrier, which is -1 or 1.
LABEL_DOUBT = 0.03


@dataclass
class Fit:
    """The window's `rows` and their local coordinates `z`, the anchor first.

    The window holds the draws of so many `polls`. `outputs` models the objective, then the constraints, and `rules` has
    those that a step may meet. `barrier`, where some nearby points have no value and break no constraint, is positive
    on their side. `barred` has those of the last poll.
    """

    rows: Rows
    z: Floats
    polls: float
    outputs: list[Model]
    rules: list[Model]
    barrier: Model | None
    barred: Floats

    @property
    def flat(self) -> bool:
        """Whether the window gives no hint of where to go."""
        objective, *constraints = self.outputs
        broken = [model for model in constraints if model.fitted[0] > 0]
        return all(model.flat for model in broken or [objective])


class Fitter:
    """`poll` has the rows of the last poll, and `draws` what each of them was given."""

    def __init__(self, cache: Cache, frame: Frame, common_seeds: bool) -> None:
        self.poll: Sequence[int] = ()
        self.draws = 0.0
        self.size = min(WINDOW_BASE + WINDOW_PER_VARIABLE * frame.n, WINDOW_MOST)
        self._cache, self._frame, self._common_seeds = cache, frame, common_seeds
        self._batches = 0
        self._recent: dict[int, dict[int, float]] = {}  # by row: with common seeds, its draws in each batch
        self._outputs = [Output(cache, output, common_seeds) for output in range(len(cache.noise))]
        self._barrier_variances: dict[str, float] = {}

    @property
    def rows(self) -> list[int]:
        return list(self._recent)

    def note(self, rows: Sequence[int], shared_draws: float = 0) -> None:
        """Make these rows candidates for the window, as only the latest are. So many of their draws share a seed."""
        self._batches += 1
        for row in rows:
            self._recent[row] = self._recent.pop(row, {})
            if self._common_seeds and shared_draws:
                self._recent[row][self._batches] = shared_draws
        for row in list(self._recent)[: -3 * self.size]:
            del self._recent[row]

    def fit(self, anchor: int) -> Fit:
        """`anchor` is a row that has been observed: the frame's centre, unless that has no value."""
        cache, space = self._cache, self._cache.space
        rows = np.array(sorted({anchor, *self._recent}))
        z, values = self._frame.local(cache.u[rows]), self._values(rows)
        near = (np.linalg.norm(z, axis=1) < FARTHEST) | (rows == anchor)
        over_a_cliff = _over_a_cliff(values[0], cache.error[0, rows], z)
        values[0, over_a_cliff] = math.nan
        valued, broken = near & np.isfinite(values).all(axis=0), (values[1:] > 0).any(axis=0)
        barred = near & ~broken & (over_a_cliff | [row in cache.barred for row in rows.tolist()]) & valued.any()
        barrier = self._fit_barrier(z[valued | barred], barred[valued | barred]) if barred.any() else None
        just_barred = z[barred & np.isin(rows, self.poll)]

        used = valued | near & broken | (rows == anchor)
        # The budget may have refused the whole poll. Beside the anchor alone, every slope would pass for a wall.
        refused = len(self.poll) and not any(cache.draws[row] or row in cache.barred for row in self.poll)
        polled = np.isin(rows[used], rows if refused else [anchor, *self.poll])
        nearby = Nearby(rows[used], z[used], polled, self.draws)
        known = [row if np.ptp(row) else None for row in space.known(cache.u[nearby.rows])] if space.has_known else []
        parts = [known[k] if known else None for k in range(len(values))]
        prepared = [each.prepare(nearby, values[k, used], parts[k]) for k, each in enumerate(self._outputs)]
        # The points kept are those with the least noise and, far out, the least misfit to be expected. What a point
        # happened to give has no say: dropping the unlucky ones would hide every rare event.
        noise = max(((part.model.noise / part.data.unit) ** 2 for part in prepared if part.data), default=0)
        uncertainty = noise * self.draws / nearby.draws_of(cache) + 0.01 * (nearby.z**2).sum(axis=1) ** 2
        keep = np.argsort(np.where(nearby.rows == anchor, -1, uncertainty), kind="stable")[: self.size]
        rows, kernel = nearby.rows[keep], Kernel(nearby.z[keep])

        shared = self._shared(rows) if self._common_seeds else None
        outputs = [
            each.fit(part, rows, keep, kernel, shared) for each, part in zip(self._outputs, prepared, strict=True)
        ]
        for output, model in enumerate(outputs):
            if parts[output] is not None:
                model.formula = partial(self._known, output)
        polls = max(cache.draws[rows].sum() / (self.draws * (2 * self._frame.n + 1)), 1)
        return Fit(rows, kernel.z, polls, outputs, self._rules(kernel.z[0]), barrier, just_barred)

    def _values(self, rows: Rows) -> Floats:
        """`[output, row]`, with `nan` for what has no value."""
        values = self._cache.mean[:, rows]
        for place in np.flatnonzero(np.isinf(values[0])).tolist():
            values[:, place] = self._cache.partial.get(int(rows[place]), math.nan)
        return np.where(np.isfinite(values), values, math.nan)

    def _known(self, output: int, z: Floats) -> Floats:
        return np.asarray(self._cache.space.known(self._frame.unrounded(z))[output])

    def _rule(self, rule: int, z: Floats) -> Floats:
        return self._cache.space.rules(self._frame.unrounded(z))[:, rule]

    def _rules(self, at: Floats) -> list[Model]:
        if not self._cache.space.rule_count:
            return []
        gaps = self._cache.space.rules(
            self._frame.unrounded(at + np.vstack([0 * at, np.eye(len(at)), -np.eye(len(at))]))
        )
        rises = np.linalg.norm(np.abs(gaps[1:] - gaps[0]).reshape(2, len(at), -1).max(axis=0), axis=0)
        near = np.flatnonzero((gaps[0] + FARTHEST * rises > 0) & (rises > 0))
        return [Model(np.zeros(0), formula=partial(self._rule, rule)) for rule in near.tolist()]

    def _shared(self, rows: Rows) -> Floats:
        """Points of one batch have the same random numbers, and so errors that go together."""
        seen = [self._recent.get(row, {}) for row in rows.tolist()]
        columns = {batch: place for place, batch in enumerate(sorted(set().union(*seen)))}
        loadings = np.zeros((len(rows), len(columns)))
        for loading, batches in zip(loadings, seen, strict=True):
            loading[[columns[batch] for batch in batches]] = list(batches.values())
        draws = np.maximum(self._cache.draws[rows], loadings.sum(axis=1))
        draws[draws == 0] = self.draws
        loadings = np.sqrt(loadings) / draws[:, None]
        covariance = loadings @ loadings.T
        np.fill_diagonal(covariance, 1 / draws)
        return np.asarray(covariance)

    def _fit_barrier(self, z: Floats, barred: NDArray[np.bool_]) -> Model:
        keep = np.argsort((z * z).sum(axis=1), kind="stable")[: self.size]
        labels = np.where(barred[keep], 1.0, -1.0)
        data = Data(labels, labels[0], 1.0, np.zeros(len(keep)), np.full(len(keep), LABEL_DOUBT))
        process = Process(Kernel(z[keep]), data, self._barrier_variances)
        self._barrier_variances = process.variances
        return Model(process.fitted, process=process)


def _over_a_cliff(values: Floats, errors: Floats, z: Floats) -> NDArray[np.bool_]:
    """Where the objective slopes, but for a jump that dwarfs the slope, the high side is as good as a barrier."""
    near = np.flatnonzero(np.isfinite(values) & ((z * z).sum(axis=1) < 4))
    near = near[np.argsort(values[near], kind="stable")]
    if len(near) > 2 * z.shape[1] + 1:
        gaps = np.diff(values[near])
        last = int(np.argmax(gaps))
        low, edge = near[: last + 1], values[near[last]]
        slopes = edge - values[low[0]] > 2 * PLAIN * np.median(errors[low])
        if last > 2 * z.shape[1] and slopes and gaps[last] > PLAIN * (edge - values[low[0]]):
            return np.asarray(values > edge + gaps[last] / 2)
    return np.zeros(len(values), dtype=bool)
