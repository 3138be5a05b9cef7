"""The result's `alternatives` and `sensitivity`, in the user's names, units and sign."""

import math
from contextlib import suppress

import numpy as np
from threadpoolctl import ThreadpoolController

from dpmads_cli.config.model import Config
from dpmads_cli.solvers.barrier import margin_for
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.conclusion import NORMAL_QUANTILE
from dpmads_cli.solvers.explanation.headroom import headroom
from dpmads_cli.solvers.explanation.limits import Limits, neighbours
from dpmads_cli.solvers.explanation.ranges import Slice, decimals_for, rounded, slices
from dpmads_cli.solvers.explanation.refit import surroundings
from dpmads_cli.solvers.explanation.rivals import Rival, rivals
from dpmads_cli.solvers.explanation.surroundings import REACH, Surroundings
from dpmads_cli.solvers.protocol import Estimate
from dpmads_cli.storage.result import Alternative, Best, Effect, Headroom, Limit, Residual, Sensitivity

_MOST_RESIDUALS = 40
# However narrowly a constraint holds, a point that is as good may come this many standard errors nearer its limit.
_LEAST_ROOM = 0.25

_threads = ThreadpoolController()

Explanation = tuple[list[Alternative], Sensitivity | None]


def explain(config: Config, cache: Cache, answer: Estimate, best: Best) -> Explanation:
    """A model that cannot be fitted leaves the answer unexplained, and must never cost the run."""
    if best.value is not None and best.sigma is not None:
        with suppress(Exception), np.errstate(all="ignore"), _threads.limit(limits=1):
            return _explain(config, cache, answer, best.feasible)
    return [], None


def _explain(config: Config, cache: Cache, answer: Estimate, feasible: bool) -> Explanation:
    problem, sign = config.problem, -1.0 if config.problem.sense == "maximize" else 1.0
    tolerance = NORMAL_QUANTILE * float(answer.error[0])
    if (around := surroundings(cache, answer)) is None:
        return _alternatives(cache, answer, rivals(cache, answer, None, tolerance) if feasible else [], sign), None

    statement = config.statement()
    rules = [rule for rule in statement.rules if rule.relation != "=="]
    limits, near = Limits(around, rules), neighbours(around)
    balance = limits.balance()
    # A constraint's noise blurs the best value too, at the price of that constraint.
    priced = np.median(balance.multipliers, axis=0) * limits.errors[balance.active]
    tolerance = math.hypot(tolerance, *NORMAL_QUANTILE * priced)
    margin = margin_for(problem.confidence, len(answer.mean) - 1)
    room = np.maximum(-answer.mean[1:] - margin * answer.error[1:], _LEAST_ROOM * answer.error[1:])
    allowance = np.r_[tolerance, room] if feasible else np.r_[tolerance, _LEAST_ROOM * answer.error[1:]]
    found = slices(around, allowance)
    is_noisy = bool(answer.error.any())  # with no noise, the models' own rounding would pass for a range
    x = rounded(around, found, allowance) if is_noisy else cache.points[answer.row]
    effects = {
        problem.names[i]: _effect(i, found[i], float(x[i]), problem.names, sign, feasible and is_noisy)
        for i in sorted(found)
    }

    close = rivals(cache, answer, around, tolerance) if feasible else []
    held: list[Limit] = []
    left = None
    # Where the objective jumps or has no value nearby, that wall holds the answer back too, and has no slope to price.
    if feasible and around.fit.barrier is None:
        titles = [*map(statement.title, range(1, len(answer.mean))), *map(str, rules)]
        for relation, bounds in zip((">=", "<="), limits.bounds, strict=True):
            titles += [f"{name} {relation} {bound:.12g}" for name, bound in zip(problem.names, bounds, strict=True)]
        prices = {price.place: price for price in (*(limits.on_the_grid(near) if len(near) else ()), *balance.prices)}
        held = [Limit(titles[place], *prices[place][1:]) for place in sorted(prices)]
        held.sort(key=lambda limit: limit.worth <= NORMAL_QUANTILE * limit.sigma)
        left = Headroom(*headroom(around, limits, balance, near, close))
    sensitivity = Sensitivity(tolerance, list(x), effects, held, left, _residuals(around, sign))
    return _alternatives(cache, answer, close, sign), sensitivity


def _alternatives(cache: Cache, answer: Estimate, close: list[Rival], sign: float) -> list[Alternative]:
    constrained = len(answer.mean) > 1
    return [
        Alternative(
            list(cache.points[row]), sign * (answer.mean[0] + loss), loss, error, chance if constrained else None
        )
        for row, loss, error, chance in close
    ]


def _effect(i: int, found: Slice, value: float, names: tuple[str, ...], sign: float, has_range: bool) -> Effect:
    low, high = sorted(found.ends[:, i].tolist()) if has_range else (value, value)
    if low < high and not found.coarse:  # inwards, to the digits that matter
        decimals = decimals_for((high - low) / 2.5)
        step = 10.0**-decimals
        low, high = round(low + 0.499 * step, decimals) + 0.0, round(high - 0.499 * step, decimals) + 0.0
    tied = [names[other] for other in np.flatnonzero(np.ptp(found.x, axis=0)).tolist() if other != i]
    order = np.argsort(found.x[:, i], kind="stable")
    curve = (column[order].tolist() for column in (found.x[:, i], sign * found.value, found.error))
    return Effect(min(low, value), max(high, value), found.matters, tied, *curve)


def _residuals(around: Surroundings, sign: float) -> list[Residual]:
    """Of the points within the slices' reach that have had the most draws."""
    cache, fit = around.cache, around.fit
    places = np.flatnonzero((np.linalg.norm(fit.z, axis=1) <= REACH) & np.isfinite(cache.mean[0, fit.rows]))
    places = places[np.argsort(-cache.draws[fit.rows[places]], kind="stable")[:_MOST_RESIDUALS]]
    return [
        Residual(list(cache.points[row]), sign * (cache.mean[0, row] - fitted), cache.error[0, row])
        for row, fitted in zip(fit.rows[places].tolist(), around.predict(fit.z[places]).value[0], strict=True)
    ]
