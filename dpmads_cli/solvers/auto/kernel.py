"""What `auto` believes of an output before it sees the data: a sum of random terms, in local coordinates."""

from dataclasses import dataclass

import numpy as np

from dpmads_cli.solvers.protocol import Floats

# The usual variance of each term, in units of the output's variation over the poll. Beyond the quadratic, the
# cubic and the quartic take up curved valleys and lopsided bowls, and a rough Matern field kinks, steps and ripples.
USUAL = {"slope": 0.3, "curvature": 0.2, "cubic": 0.01, "quartic": 0.003, "rough": 0.003}
MISFIT = ("cubic", "quartic", "rough")
# The variance of the level, and of a round bowl. The frame is shaped to make the bowl round, so this one is cheap.
FREE = 10.0
ROUGH_RATE = 1.4


class Kernel:
    """Covariances with the points `z`."""

    def __init__(self, z: Floats) -> None:
        self.z = z
        self.free, self.terms = self.between(z, z)

    def between(self, a: Floats, b: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The covariance of the free part, and of each term at unit variance."""
        inner = a @ b.T
        square = inner * inner
        distance = ROUGH_RATE * np.sqrt(squared_distances(a, b, inner))
        terms = {
            "slope": inner,
            "curvature": square,
            "cubic": square * inner,
            "quartic": square * square,
            "rough": (1 + distance) * np.exp(-distance),
        }
        return FREE * (1 + np.outer((a * a).sum(axis=1), (b * b).sum(axis=1))), terms

    def surface(self, weights: Floats, variances: dict[str, float]) -> "Surface":
        """The function `k(., z) @ weights`."""
        z = self.z
        bowl = FREE * (weights @ (z * z).sum(axis=1)) * np.eye(z.shape[1])
        bowl += variances["curvature"] * (z.T * weights) @ z
        slope = variances["slope"] * weights @ z
        misfit = np.array([variances[name] * weights for name in MISFIT])
        return Surface(z, FREE * weights.sum(), slope, bowl, misfit)


@dataclass(frozen=True)
class Surface:
    """A posterior mean, with the terms up to the quadratic gathered so that it is quick to evaluate."""

    z: Floats
    level: float
    slope: Floats
    bowl: Floats
    misfit_weights: Floats

    def __call__(self, at: Floats) -> tuple[Floats, Floats]:
        """The value and the gradient at each row."""
        inner = at @ self.z.T
        distance = ROUGH_RATE * np.sqrt(squared_distances(at, self.z, inner))
        cubic, quartic, rough = self.misfit_weights
        bowl, square, quartic, rough = at @ self.bowl, inner * inner, quartic * inner, rough * np.exp(-distance)
        misfit = (cubic + quartic) * square * inner + rough * (1 + distance)
        pull = ROUGH_RATE**2 * rough
        bend = ((3 * cubic + 4 * quartic) * square + pull) @ self.z - pull.sum(axis=1)[:, None] * at
        return self.level + ((self.slope + bowl) * at).sum(axis=1) + misfit.sum(axis=1), self.slope + 2 * bowl + bend


def squared_distances(a: Floats, b: Floats, inner: Floats) -> Floats:
    """Between each row of `a` and each of `b`, given `inner = a @ b.T`."""
    return np.asarray(np.abs((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * inner))
