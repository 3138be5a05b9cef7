"""The ellipsoid on which `auto` polls, and in whose coordinates it models."""

import math

import numpy as np

from dpmads_cli.solvers.auto.transform import Transform
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.space import Space

# Each pair of poll points has its own radius, within this factor of 1: one radius confounds a slope with a cubic.
RADIUS_SPREAD = 1.25
# A variable typically moves by no more than this share of its range; without a range, by this many scales; on
# a logarithmic transform, by this much in the logarithm.
WIDEST_SHARE = 0.25
WIDEST_SCALES = 3.0
WIDEST_LOGARITHM = 0.6
# A range this wide, in scales, is a way to write that there is none.
VAST = 1e15
BOLDEST = 30.0
NARROWEST_RATIO = 1e-12
# Simulators misbehave on their bounds. A move covers this share of the way there, until it is this many radii off.
TOWARDS_BOUND = 0.7
TOUCHING = 0.03
# The frame is at its finest at this size: its points round to the centre.
SMALLEST = 1e-15


class Frame:
    """Local coordinates `z` stand for `centre + axes @ z` on the transform; the poll lies near `|z| = 1`.

    Points go in and out in the coordinates of the cache.
    """

    def __init__(self, space: Space, size: float) -> None:
        self.granularity = space.granularity
        self._transform, self._n = Transform(space), space.n
        self._centre = np.zeros(space.n)
        self._reach = np.full(space.n, WIDEST_SCALES * max(size, 1.0))
        self.axes = np.eye(space.n)
        if space.n:
            self.stretch(np.eye(space.n) * size * math.sqrt(space.n))

    @property
    def size(self) -> float:
        """The geometric mean of the axes."""
        return math.exp(np.linalg.slogdet(self.axes)[1] / self._n)

    @property
    def thickness(self) -> float:
        """The shortest axis."""
        return float(np.linalg.svd(self.axes, compute_uv=False)[-1])

    @property
    def exhausted(self) -> bool:
        return not self._n or self.size < SMALLEST * max(np.abs(self._centre).min(), 1)

    def move_to(self, point: Floats) -> None:
        self._centre = self._transform.of(point)

    def local(self, points: Floats) -> Floats:
        return self.steps(self._transform.of(points) - self._centre)

    def steps(self, moves: Floats) -> Floats:
        """Moves on the transform, in local coordinates."""
        return np.asarray(np.linalg.solve(self.axes, moves.T).T)

    def points(self, z: Floats) -> Floats:
        """The nearest valid point to each row."""
        return self._land(z @ self.axes.T)

    def poll(self, rng: np.random.Generator) -> Floats:
        """2n points in opposite pairs along a random orthogonal basis: a positive basis, and the model's design."""
        n, transform = self._n, self._transform
        basis = np.linalg.qr(rng.standard_normal((n, n)))[0].T * RADIUS_SPREAD ** rng.uniform(-1, 1, (n, 1))
        room = TOWARDS_BOUND * (np.array([transform.lower, transform.upper]) - self._centre)
        return self._land(np.clip(np.concatenate([basis, -basis]) @ self.axes.T, room[0], room[1]))

    def neighbours(self, rng: np.random.Generator) -> Floats:
        """One step each way in every granular variable that the poll is too narrow to move.

        At random, the other variables stay, or follow along the frame as they would in a valley.
        """
        covariance = self.axes @ self.axes.T
        stuck = np.flatnonzero(covariance.diagonal() < self.granularity**2 * self._n / 4)
        following = covariance[stuck] / covariance.diagonal()[stuck, None]
        moves = (
            np.where(rng.random((len(stuck), 1)) < 0.5, following, np.eye(self._n)[stuck])
            * self.granularity[stuck, None]
        )
        return self._transform.scaled(self._centre + np.concatenate([moves, -moves]))

    def walls(self, base: Floats) -> tuple[Floats, Floats]:
        """How far the finite bounds let a step from `base` go: `normals @ step <= distances`, with unit normals."""
        normals, at = np.concatenate([self.axes, -self.axes]), self._centre + self.axes @ base
        length = np.linalg.norm(normals, axis=1)
        distances = np.maximum(np.concatenate([self._transform.upper - at, at - self._transform.lower]), 0) / length
        finite = np.isfinite(distances)
        distances[distances > TOUCHING] *= TOWARDS_BOUND
        return (normals / length[:, None])[finite], distances[finite]

    def embolden(self, effort: float, advancing: bool) -> None:
        """Let variables without a range venture further: with the run's advance, or when precision was tried first."""
        self._reach = np.maximum(self._reach, WIDEST_SCALES * min(effort**0.25, BOLDEST))
        if advancing:
            self._reach = np.maximum(self._reach, np.abs(self._centre) / 2)

    def stretch(self, by: Floats) -> None:
        """Apply a linear map to the local coordinates, within what the bounds and the floating point allow."""
        transform = self._transform
        share = WIDEST_SHARE * transform.upper - WIDEST_SHARE * transform.lower
        widest = np.where(share < VAST, share, self._reach)
        widest[transform.curved] = np.minimum(widest[transform.curved], WIDEST_LOGARITHM * np.abs(transform.pole))
        widest = np.maximum(widest, self.granularity) * math.sqrt(self._n)
        directions, lengths, _ = np.linalg.svd(self.axes @ by / widest[:, None])
        longest = min(lengths[0], 1.0)
        # The symmetric form does not depend on which singular vectors came out, so rounding does not steer the run.
        self.axes = widest[:, None] * directions * np.clip(lengths, NARROWEST_RATIO * longest, longest) @ directions.T

    def _land(self, moves: Floats) -> Floats:
        """What rounding a granular variable costs, the others make up for along the frame."""
        transformed, spread = self._centre + moves, self.axes
        for i in np.flatnonzero(self.granularity):
            follow = spread @ spread[i] / (spread[i] @ spread[i])
            transformed = transformed + np.outer(self._transform.scaled(transformed)[:, i] - transformed[:, i], follow)
            spread = spread - np.outer(follow, spread[i])
        return self._transform.scaled(transformed)
