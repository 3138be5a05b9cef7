"""A Gaussian process for one output, which tells noise from misfit by learning the variance of each of its terms."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dpmads_cli.solvers.auto.kernel import MISFIT, USUAL, Kernel
from dpmads_cli.solvers.auto.likelihood import Likelihood, stand_ins
from dpmads_cli.solvers.protocol import Floats

# How hard a variance is pulled to its usual value, in degrees of freedom.
PULL = 0.3
FIRST_PASSES = 5
# With common seeds, a batch's random numbers shift its values, but also tilt and warp them: the usual share of each.
SHARED = {"shift": 0.5, "tilt": 0.1, "warp": 0.01}


class Data(NamedTuple):
    """One output at the kernel's points. `level` is about its value at the centre, and `unit` its variation.

    `noise` is each value's variance, and `doubt` a further variance that no draws reduce. `trust` is the degrees of
    freedom behind the level of `noise`. `shared`, with common seeds, is the covariance if they cancelled all of it.
    At the places of a `likelihood`, `values` and `noise` are only first guesses.
    """

    values: Floats
    level: float
    unit: float
    noise: Floats
    doubt: Floats
    trust: float = math.inf
    shared: Floats | None = None
    likelihood: Likelihood | None = None


class Process:
    """`variances` carries over from one iteration to the next, so one step of learning a fit is enough.

    `fitted` has the estimate at each point of the data, and `errors` about its standard error.
    """

    def __init__(self, kernel: Kernel, data: Data, variances: dict[str, float]) -> None:
        self._kernel, self._unit = kernel, data.unit
        self._origin = data.level
        self._values = (data.values - self._origin) / data.unit
        self._noise, self._doubt = data.noise / data.unit**2, data.doubt / data.unit**2
        self._terms, self._usual = dict(kernel.terms), USUAL | {"noise": 1.0} | SHARED
        if data.shared is not None:
            shared = data.shared / data.unit**2
            self._terms |= {
                "shift": shared,
                "tilt": shared * kernel.terms["slope"],
                "warp": shared * kernel.terms["curvature"],
            }
        self.variances = self._usual | variances | ({"noise": 1.0} if data.likelihood else {})
        for _ in range((2 if data.likelihood else 1) if variances else FIRST_PASSES):
            self._solve()
            self._learn(data)
        self._solve()
        self.values, self.noise = self._origin + data.unit * self._values, data.unit**2 * self._noise
        self.fitted = self.values - data.unit * self._own_variance() * self._weights
        for name in SHARED if data.shared is not None else ():
            self.fitted -= data.unit * self.variances[name] * self._terms[name] @ self._weights
        self._surface = kernel.surface(self._weights, self.variances)

    @property
    def misfit(self) -> float:
        """By how much the output departs from a quadratic, at the poll's radius."""
        return self._unit * math.sqrt(sum(self.variances[name] for name in MISFIT))

    @property
    def noise_share(self) -> float:
        """How much of the given noise is left in a difference between the centre and a poll point."""
        left = ("noise", "tilt", "warp") if "tilt" in self._terms else ("noise",)
        return math.sqrt(sum(self.variances[name] for name in left))

    def __call__(self, at: Floats) -> tuple[Floats, Floats]:
        """The estimate and its gradient at each row."""
        value, gradient = self._surface(at)
        return self._origin + self._unit * value, self._unit * gradient

    def covariance(self, at: Floats) -> Floats:
        explained, _ = lapack.dtrtrs(self._factor, self._total(*self._kernel.between(self._kernel.z, at)), lower=1)
        return np.asarray(self._unit**2 * (self._total(*self._kernel.between(at, at)) - explained.T @ explained))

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

    def _learn(self, data: Data) -> None:
        """One fixed-point step up the marginal likelihood (MacKay, 1992)."""
        weights, triangle = self._weights, lapack.dpotri(self._factor, lower=1)[0].T
        precision, own = triangle.diagonal(), self._own_variance()
        self.errors = self._unit * np.sqrt(own * np.maximum(1 - own * precision, 0))
        for name, term in self._terms.items():
            expected = 2 * np.vdot(triangle, term) - precision @ term.diagonal()
            self._rescale(name, weights @ term @ weights, expected, PULL)
        if data.likelihood:
            self._propagate(data.likelihood, precision)
        elif math.isfinite(data.trust):
            self._rescale("noise", weights**2 @ self._noise, precision @ self._noise, data.trust)

    def _propagate(self, likelihood: Likelihood, precision: Floats) -> None:
        """Move each stand-in halfway to what its observation adds to the others. All move at once, hence halfway."""
        places, unit = likelihood.places, self._unit
        old_values, old_noise, precision = self._values[places], self._noise[places], precision[places]
        mean = self._origin + unit * (old_values - self._weights[places] / precision)
        before = mean, unit**2 * np.maximum(1 / precision - self._own_variance()[places], 1e-9 / precision)
        values, noise = stand_ins(before, likelihood.moments(*before))
        values, noise = (values - self._origin) / unit, noise / unit**2
        self._noise[places] = 2 / (1 / old_noise + 1 / noise)
        self._values[places] = (old_values / old_noise + values / noise) * self._noise[places] / 2

    def _rescale(self, name: str, observed: float, expected: float, pull: float) -> None:
        variance = self.variances[name]
        observed, freedom = 1 + max(variance * observed, 0), 1 + max(variance * expected, 0)
        step = (freedom * math.log(observed / freedom) + pull * math.log(self._usual[name] / variance)) / (
            freedom + pull
        )
        self.variances[name] = variance * math.exp(min(max(step, -3), 3))
