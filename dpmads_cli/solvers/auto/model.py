"""A Gaussian process for one output, which tells noise from misfit by learning the variance of each of its terms."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dpmads_cli.solvers.auto.kernel import MISFIT, USUAL, Kernel
from dpmads_cli.solvers.protocol import Floats

# How hard a variance is pulled to its usual value, in degrees of freedom.
PULL = 0.3
FIRST_PASSES = 5


class Data(NamedTuple):
    """One output at the kernel's points. `unit` is its variation over the poll.

    `noise` is each value's variance, and `doubt` a further variance that no draws reduce. `trust` is the degrees of
    freedom behind the level of `noise`. `shared`, with common seeds, is the covariance if they cancelled all of it.
    """

    values: Floats
    unit: float
    noise: Floats
    doubt: Floats
    trust: float = math.inf
    shared: Floats | None = None


class Model:
    """`variances` carries over from one iteration to the next, so one step of learning a fit is enough."""

    def __init__(self, kernel: Kernel, data: Data, variances: dict[str, float]) -> None:
        self._kernel, self._unit = kernel, data.unit
        self._origin = float(data.values[np.argmin((kernel.z**2).sum(axis=1))])
        self._values = (data.values - self._origin) / data.unit
        self._noise, self._doubt = data.noise / data.unit**2, data.doubt / data.unit**2
        self._terms = kernel.terms | ({} if data.shared is None else {"shared": data.shared / data.unit**2})
        self._usual = USUAL | {"noise": 1.0, "shared": 0.5}
        self.variances = self._usual | variances
        for _ in range(1 if variances else FIRST_PASSES):
            self._solve()
            self._learn(data.trust)
        self._solve()
        self.fitted = data.values - data.unit * self._own_variance() * self._weights
        if data.shared is not None:
            self.fitted -= self.variances["shared"] * data.shared @ self._weights / data.unit
        self._surface = kernel.surface(self._weights, self.variances)

    @property
    def misfit(self) -> float:
        """By how much the output departs from a quadratic, at the poll's radius."""
        return self._unit * math.sqrt(sum(self.variances[name] for name in MISFIT))

    def __call__(self, at: Floats) -> tuple[Floats, Floats]:
        """The estimate and its gradient at each row."""
        value, gradient = self._surface(at)
        return self._origin + self._unit * value, self._unit * gradient

    def covariance(self, at: Floats) -> Floats:
        explained, _ = lapack.dtrtrs(self._factor, self._total(*self._kernel.between(self._kernel.z, at)), lower=1)
        return np.asarray(self._unit**2 * (self._total(*self._kernel.between(at, at)) - explained.T @ explained))

    def errors(self, at: Floats) -> Floats:
        return np.asarray(np.sqrt(np.abs(self.covariance(at).diagonal())))

    def contrasts(self, a: Floats, b: Floats) -> Floats:
        """The standard error of the difference between each row of `a` and that of `b`."""
        covariance, count = self.covariance(np.concatenate([a, np.broadcast_to(b, a.shape)])), len(a)
        own = covariance.diagonal()
        return np.asarray(np.sqrt(np.abs(own[:count] + own[count:] - 2 * covariance.diagonal(count))))

    def _total(self, free: Floats, terms: dict[str, Floats]) -> Floats:
        total = free.copy()
        for name, term in terms.items():
            total += self.variances[name] * term
        return total

    def _own_variance(self) -> Floats:
        return self.variances["noise"] * self._noise + self._doubt

    def _solve(self) -> None:
        covariance = self._total(self._kernel.free, self._terms)
        own = covariance.diagonal() + self._own_variance()
        for jitter in (1e-13, 1e-10, 1e-7, 1e-3):
            np.fill_diagonal(covariance, own * (1 + jitter))
            self._factor, failed = lapack.dpotrf(covariance.T, lower=1)
            if not failed:
                break
        self._weights = lapack.dpotrs(self._factor, self._values, lower=1)[0]

    def _learn(self, trust: float) -> None:
        """One fixed-point step up the marginal likelihood (MacKay, 1992)."""
        weights, triangle = self._weights, lapack.dpotri(self._factor, lower=1)[0].T
        precision = triangle.diagonal()
        for name, term in self._terms.items():
            expected = 2 * np.vdot(triangle, term) - precision @ term.diagonal()
            self._rescale(name, weights @ term @ weights, expected, PULL)
        if math.isfinite(trust):
            self._rescale("noise", weights**2 @ self._noise, precision @ self._noise, trust)

    def _rescale(self, name: str, observed: float, expected: float, pull: float) -> None:
        variance = self.variances[name]
        observed, freedom = 1 + max(variance * observed, 0), 1 + max(variance * expected, 0)
        step = (freedom * math.log(observed / freedom) + pull * math.log(self._usual[name] / variance)) / (
            freedom + pull
        )
        self.variances[name] = variance * math.exp(min(max(step, -3), 3))
