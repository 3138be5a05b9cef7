"""The ellipsoid on which `auto` polls, and in whose coordinates it models."""

import numpy as np

from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.space import Space

# Each pair of poll points lies at its own radius, within this factor of 1: one radius alone confounds a slope
# with a cubic term.
RADIUS_SPREAD = 1.5
# A variable typically moves by no more than this share of its range, or this many scales if it is unbounded.
WIDEST_SHARE = 0.25
WIDEST_SCALES = 100.0
NARROWEST_RATIO = 1e-12


class Frame:
    """Local coordinates `z` stand for the point `centre + axes @ z`; the poll lies near `|z| = 1`."""

    def __init__(self, space: Space, size: float) -> None:
        self.space = space
        self.centre = np.zeros(space.n)
        self.axes = np.eye(space.n)
        self.stretch(np.eye(space.n) * size * np.sqrt(space.n))

    @property
    def size(self) -> float:
        """The geometric mean of the axes."""
        return float(np.exp(np.linalg.slogdet(self.axes)[1] / self.space.n))

    def local(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.axes, (points - self.centre).T).T)

    def points(self, z: Floats) -> Floats:
        """The nearest valid point to each row. What rounding a granular variable costs, the others make up for."""
        points = self.centre + z @ self.axes.T
        spread = self.axes
        for i in np.flatnonzero(self.space.grain):
            along = spread[i] / (spread[i] @ spread[i])
            follow = spread @ along
            points = points + np.outer(self.space.snap(points)[:, i] - points[:, i], follow)
            spread = spread - np.outer(follow, spread[i])
        return self.space.snap(points)

    def poll(self, rng: np.random.Generator) -> Floats:
        """2n points in opposite pairs along a random orthogonal basis: a positive basis, and the model's design."""
        n = self.space.n
        basis = np.linalg.qr(rng.standard_normal((n, n)))[0].T * RADIUS_SPREAD ** rng.uniform(-1, 1, (n, 1))
        return self.points(np.concatenate([basis, -basis]))

    def neighbours(self, rng: np.random.Generator) -> Floats:
        """One step each way in every granular variable that the poll is too narrow to move.

        At random, the other variables stay, or follow along the frame as they would in a valley.
        """
        grain, covariance = self.space.grain, self.axes @ self.axes.T
        stuck = np.flatnonzero(covariance.diagonal() < grain**2 * self.space.n / 4)
        following = covariance[stuck] / covariance.diagonal()[stuck, None]
        steps = np.where(rng.random((len(stuck), 1)) < 0.5, following, np.eye(self.space.n)[stuck]) * grain[stuck, None]
        return self.space.snap(self.centre + np.concatenate([steps, -steps]))

    def walls(self) -> tuple[Floats, Floats]:
        """The finite bounds, as `normals @ z <= distances` with unit normals."""
        normals = np.concatenate([self.axes, -self.axes])
        distances = np.concatenate([self.space.upper - self.centre, self.centre - self.space.lower])
        length, finite = np.linalg.norm(normals, axis=1), np.isfinite(distances)
        return (normals / length[:, None])[finite], (distances / length)[finite]

    def stretch(self, by: Floats) -> None:
        """Apply a linear map to the local coordinates, within what the bounds and the floating point allow."""
        span = self.space.upper - self.space.lower
        widest = np.where(np.isfinite(span), WIDEST_SHARE * span, WIDEST_SCALES + np.abs(self.centre))
        widest = np.maximum(widest, self.space.grain) * np.sqrt(self.space.n)
        directions, lengths, _ = np.linalg.svd(self.axes @ by / widest[:, None])
        longest = min(lengths[0], 1.0)
        self.axes = widest[:, None] * directions * np.clip(lengths, NARROWEST_RATIO * longest, longest)
