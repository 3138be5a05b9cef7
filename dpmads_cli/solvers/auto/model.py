"""What `auto` believes of one output, or knows of one rule, near the frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpmads_cli.solvers.auto.process import Process
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.support import Rate

# What stands this many standard errors clear is plain, even as the luckiest of many points.
PLAIN = 3.0
# Slopes and curvatures are taken between points this far out, so that they are the frame's and not a kink's.
PROBE = 0.7
_STEP = 1e-3


@dataclass
class Model:
    """The sum of a `level`, a `formula` of local coordinates and a `process`, of which the last two may be missing.

    That of a `rate` is of its logit, which the level shifts so that a constraint's limit stays at 0. `noise` is the
    error of one poll point, and `fitted` the estimate at the points of the window.
    """

    fitted: Floats
    level: float = 0.0
    formula: Callable[[Floats], Floats] | None = None
    process: Process | None = None
    noise: float = 0.0
    rate: Rate | None = None
    gaussian: bool = True

    @property
    def flat(self) -> bool:
        return not self.formula and not self.process

    @property
    def misfit(self) -> float:
        return self.process.misfit if self.process else 0.0

    @property
    def fitted_errors(self) -> Floats:
        return self.process.errors if self.process else np.zeros(len(self.fitted))

    def __call__(self, at: Floats) -> tuple[Floats, Floats]:
        """The estimate and its gradient at each row."""
        value, gradient = self.process(at) if self.process else (np.zeros(len(at)), np.zeros(at.shape))
        if self.formula:
            count, n = at.shape
            offsets = _STEP * np.concatenate([np.zeros((1, n)), np.eye(n), -np.eye(n)])
            around = self.formula((at[:, None] + offsets).reshape(-1, n)).reshape(count, -1)
            value, gradient = value + around[:, 0], gradient + (around[:, 1 : n + 1] - around[:, n + 1 :]) / (2 * _STEP)
        return value + self.level, gradient

    def covariance(self, at: Floats) -> Floats:
        return self.process.covariance(at) if self.process else np.zeros((len(at), len(at)))

    def errors(self, at: Floats) -> Floats:
        return np.asarray(np.sqrt(np.abs(self.covariance(at).diagonal())))

    def contrasts(self, a: Floats, b: Floats) -> Floats:
        """The standard error of the difference between each row of `a` and that of `b`."""
        covariance, count = self.covariance(np.concatenate([a, np.broadcast_to(b, a.shape)])), len(a)
        own = covariance.diagonal()
        return np.asarray(np.sqrt(np.abs(own[:count] + own[count:] - 2 * covariance.diagonal(count))))

    def estimates(self, at: Floats) -> tuple[Floats, Floats]:
        """Means and errors in the output's own units. A limit stays as many errors away as it is for the logit."""
        mean, error = self(at)[0], self.errors(at)
        if not self.rate:
            return mean, error
        value = self.rate.value(mean - self.level)
        far = (np.abs(mean) > 1e-6) & bool(self.level)
        return value, error * np.where(far, value / np.where(far, mean, 1), self.rate.variance(value))
