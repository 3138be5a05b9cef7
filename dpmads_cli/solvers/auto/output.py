"""From one output's calls near the frame to its model: as plain values, as a rate, or as flat beyond a limit."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.auto.kernel import Kernel
from dpmads_cli.solvers.auto.likelihood import Likelihood, beyond, counted, empirical_logits
from dpmads_cli.solvers.auto.model import PLAIN, Model
from dpmads_cli.solvers.auto.noise_map import variance_per_draw
from dpmads_cli.solvers.auto.process import PULL, Data, Process
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import dispersion, rate_of, varies
from dpmads_cli.solvers.noise import MOST_PER_POINT
from dpmads_cli.solvers.protocol import Floats, Rows
from dpmads_cli.solvers.support import ROUNDING, Rate

# A value plainly above the poll's is a wall, doubted by this share of its height: how high it is hardly counts.
WALL_DOUBT = 0.2
# The error granted to a value that is missing, in units.
_NO_VALUE = 1e4


class Nearby(NamedTuple):
    """Points near the frame. `polled` marks the anchor and the last poll, whose points had `draws` each."""

    rows: Rows
    z: Floats
    polled: NDArray[np.bool_]
    draws: float

    def draws_of(self, cache: Cache) -> Floats:
        """A barred point keeps one call's values, and none of its draws."""
        return np.where(cache.draws[self.rows] > 0, cache.draws[self.rows], self.draws)


class Prepared(NamedTuple):
    """The `model` less its process, and the `data` for that; None where the output is flat.

    `moments` is the likelihood of the `special` points, to be called with their places.
    """

    model: Model
    data: Data | None = None
    special: NDArray[np.bool_] | None = None
    moments: Callable[..., tuple[Floats, Floats]] | None = None


class Output:
    """Keeps what one iteration's fit hands to the next."""

    def __init__(self, cache: Cache, output: int, common_seeds: bool) -> None:
        self._cache, self._output, self._common_seeds = cache, output, common_seeds
        self._kind: object = None
        self._unit, self._noise_share = 0.0, 1.0
        self._variances: dict[str, float] = {}
        self._stand_ins: dict[tuple[int, float], tuple[float, float]] = {}

    def prepare(self, nearby: Nearby, values: Floats, known: Floats | None) -> Prepared:
        """`values` has `nan` where a call gave none. `known` is their part that a formula gives, if any varies."""
        cache, output, there = self._cache, self._output, np.isfinite(values)
        rest = values if known is None else values - known
        if not there.any():
            return Prepared(Model(np.zeros(len(values))))
        low, high = rest[there].min(), rest[there].max()
        rate = rate_of(cache, output) if known is None else None
        if high - low <= 2 * ROUNDING * np.abs(values[there]).max() and not (rate and varies(cache, output)):
            return Prepared(Model(np.where(there, values, high), float(high)))
        if rate:
            return self._as_rate(nearby, values, there, rate)

        sides = _flat_sides(cache, output, values) if output and known is None else np.zeros(len(values))
        self._become(bool(sides.any()))
        data, noise = self._as_values(nearby, np.where(there, rest, np.median(rest[there])), there, sides != 0)
        model = Model(np.zeros(len(values)) if known is None else known, noise=noise, gaussian=not sides.any())
        if model.gaussian:
            return Prepared(model, data)
        first_guess = data._replace(
            values=np.where(sides, rest + sides * data.unit, data.values),
            noise=np.where(sides, data.unit**2, data.noise),
            doubt=np.where(sides, 0, data.doubt),
        )
        return Prepared(model, first_guess, sides != 0, lambda at, *belief: beyond(rest[at], sides[at], *belief))

    def fit(self, prepared: Prepared, rows: Rows, keep: Rows, kernel: Kernel, shared: Floats | None) -> Model:
        """On the places `keep` of what was prepared, which are these `rows`. `shared` is `Data`'s, at unit noise."""
        model, data = replace(prepared.model, fitted=prepared.model.fitted[keep]), prepared.data
        if data is None:
            return model
        data = data._replace(values=data.values[keep], noise=data.noise[keep], doubt=data.doubt[keep])
        draws = self._cache.draws[rows]
        keys = list(zip(rows.tolist(), draws.tolist(), strict=True))
        if prepared.special is not None and prepared.moments:
            places = np.flatnonzero(prepared.special[keep])
            data = data._replace(likelihood=Likelihood(places, partial(prepared.moments, keep[places])))
            for place in places.tolist():
                data.values[place], data.noise[place] = self._stand_ins.get(
                    keys[place], (data.values[place], data.noise[place])
                )
        elif shared is not None:
            # One level of noise for all: the scatter of a map of it would pass for a difference between the points.
            data = data._replace(trust=PULL, shared=np.median(data.noise * draws) * shared)
        process = Process(kernel, data, self._variances)
        self._variances, self._noise_share = process.variances, process.noise_share
        if data.likelihood:
            self._stand_ins = {keys[p]: (process.values[p], process.noise[p]) for p in data.likelihood.places.tolist()}
        fitted = model.fitted + model.level + process.fitted
        return replace(model, fitted=fitted, process=process, noise=model.noise * process.noise_share)

    def _become(self, kind: object) -> None:
        if kind != self._kind:
            self._kind, self._unit, self._variances, self._stand_ins = kind, 0.0, {}, {}

    def _as_values(
        self, nearby: Nearby, values: Floats, there: NDArray[np.bool_], flat: NDArray[np.bool_]
    ) -> tuple[Data, float]:
        """With the error at one poll point."""
        cache, output, squared = self._cache, self._output, (nearby.z**2).sum(axis=1)
        centre = int(np.argmin(np.where(there, squared, math.inf)))
        polled = next(each for each in (nearby.polled & there & ~flat, there & ~flat, there) if each.any())
        per_draw = variance_per_draw(cache, nearby.rows, nearby.z, output)
        # Where the noise rises away from the centre, widening the frame to outrun it would never end.
        noise = math.sqrt(min(np.median(per_draw[polled]), per_draw[centre]) / nearby.draws)

        typical, variation = np.median(values[polled]), np.abs(values[polled] - values[centre])
        unshared = noise * self._noise_share if self._common_seeds else noise
        unit = max(np.median(variation), unshared) or variation.max() or np.ptp(values)
        unit = self._settle(max(unit, 1e-14 * abs(typical), 1e-100))
        height = np.abs(values - typical) if output else values - typical
        variances = per_draw / nearby.draws_of(cache)
        wall = np.clip(height - PLAIN * (unit * np.maximum(squared, 1) + np.sqrt(variances)), 0, 1e100)
        doubt = np.where(there, WALL_DOUBT * wall, _NO_VALUE * unit) ** 2
        trust = math.inf if cache.noise[output].known else MOST_PER_POINT
        return Data(values, values[centre], unit, variances, doubt, trust), noise

    def _as_rate(self, nearby: Nearby, values: Floats, there: NDArray[np.bool_], rate: Rate) -> Prepared:
        self._become(rate.floor)
        values = np.where(there, values, rate.floor)
        centre = int(np.argmin(np.where(there, (nearby.z**2).sum(axis=1), math.inf)))
        polled = nearby.polled & there if (nearby.polled & there).any() else there
        draws = nearby.draws_of(self._cache)
        factors = dispersion(self._cache, self._output, rate, np.append(values, 0))
        weights = draws / factors[:-1]
        logits, variances = empirical_logits(rate, values, weights)
        if self._output:
            noise = 1 / math.sqrt(nearby.draws / factors[-1] * float(rate.variance(0.0)))
        else:
            noise = math.sqrt(np.median((variances * draws)[polled]) / nearby.draws)
        unit = self._settle(max(np.median(np.abs(logits[polled] - logits[centre])), min(noise, 1.0)))
        doubt = np.where(there, 0, _NO_VALUE * unit) ** 2
        level = -float(rate.logit(0.0)) if self._output else 0.0
        return Prepared(
            Model(np.zeros(len(values)), level, noise=noise, rate=rate, gaussian=False),
            Data(logits, logits[centre], unit, variances, doubt),
            there,
            lambda at, *belief: counted(rate, values[at], weights[at], *belief),
        )

    def _settle(self, unit: float) -> float:
        """Halfway from the last unit, in which the variances that carry over were learnt."""
        self._unit = math.sqrt(unit) * math.sqrt(self._unit or unit)
        return self._unit


def _flat_sides(cache: Cache, output: int, values: Floats) -> Floats:
    """-1 where the output rests on its floor, and 1 on its ceiling."""
    floor, ceiling = cache.support[output].ends(varies(cache, output))
    sides = 1.0 * np.isclose(values, ceiling, ROUNDING, 0) - np.isclose(values, floor, ROUNDING, 0)
    # Unless they are at the limit itself, a few ties are those of a variable on its bound or its grid.
    return np.asarray(sides * (floor == 0 or 2 * np.count_nonzero(sides) >= np.isfinite(values).sum()))
