"""What `auto` believes of an output before it sees the data: a sum of random terms, in local coordinates."""

import numpy as np

from dpmads_cli.solvers.protocol import Floats

# The usual variance of each term, in units of the output's variation over the poll. Beyond the quadratic, a cubic
# takes up curved valleys and lopsided bowls, and a rough Matern field takes up kinks, steps and ripples.
USUAL = {"slope": 0.3, "curvature": 0.2, "separable": 0.03, "cubic": 0.01, "rough": 0.01}
MISFIT = ("cubic", "rough")
# The variance of the level, and of a round bowl. The frame is shaped to make the bowl round, so this one is cheap.
FREE = 10.0
ROUGH_RATE = 1.7


class Kernel:
    """Covariances with the points `z`. `variables` has each variable's unit direction, for the separable term."""

    def __init__(self, z: Floats, variables: Floats) -> None:
        self.z = z
        self._variables = variables
        self.free, self.terms = self.between(z, z)

    def between(self, a: Floats, b: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The covariance of the free part, and of each term at unit variance."""
        inner = a @ b.T
        square = inner * inner
        distance = _distance(a, b, inner)
        terms = {
            "slope": inner,
            "curvature": square,
            "separable": self._squares(a) @ self._squares(b).T,
            "cubic": square * inner,
            "rough": (1 + distance) * np.exp(-distance),
        }
        return FREE * (1 + np.outer((a * a).sum(axis=1), (b * b).sum(axis=1))), terms

    def surface(self, weights: Floats, variances: dict[str, float]) -> "Surface":
        """The function `k(., z) @ weights`."""
        z, variables = self.z, self._variables
        bowl = FREE * (weights @ (z * z).sum(axis=1)) * np.eye(z.shape[1])
        bowl += variances["curvature"] * (z.T * weights) @ z
        bowl += variances["separable"] * (variables.T * (weights @ self._squares(z))) @ variables
        slope = variances["slope"] * weights @ z
        return Surface(z, FREE * weights.sum(), slope, bowl, variances["cubic"] * weights, variances["rough"] * weights)

    def _squares(self, z: Floats) -> Floats:
        return np.square(z @ self._variables.T)


class Surface:
    """A posterior mean, with the polynomial terms gathered so that it is quick to evaluate."""

    def __init__(self, z: Floats, level: float, slope: Floats, bowl: Floats, cubic: Floats, rough: Floats) -> None:
        self._z, self._level, self._slope, self._bowl, self._cubic, self._rough = z, level, slope, bowl, cubic, rough

    def __call__(self, at: Floats) -> tuple[Floats, Floats]:
        """The value and the gradient at each row."""
        inner = at @ self._z.T
        distance = _distance(at, self._z, inner)
        bowl, cubic, rough = at @ self._bowl, inner * inner * self._cubic, np.exp(-distance) * self._rough
        value = (
            self._level + ((self._slope + bowl) * at).sum(axis=1) + (cubic * inner + rough * (1 + distance)).sum(axis=1)
        )
        pull = ROUGH_RATE**2 * rough
        return value, self._slope + 2 * bowl + (3 * cubic + pull) @ self._z - pull.sum(axis=1)[:, None] * at


def _distance(a: Floats, b: Floats, inner: Floats) -> Floats:
    squared = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * inner
    return np.asarray(ROUGH_RATE * np.sqrt(np.maximum(squared, 0)))
