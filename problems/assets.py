#!/usr/bin/env python3
"""Asset management: when to replace four ageing assets, and when to buy one more spare for the stock they share.

Usage: ./assets.py A1 A2 A3 A4 S DRAWS      (months from 1 to 350; the seed comes from DPMADS_SEED)

The problem is that of section 4.3 of Alarie, Audet, Bouchet and Le Digabel, "Optimization of noisy blackboxes with
adaptive precision". Their simulator is proprietary: this model and all its figures are our own.

One draw is one history. Each asset fails in a random month, unless its planned replacement comes first. A failure
cancels that replacement and takes a unit: from the stock, which starts with one; else the spare due in month S, if
it is unclaimed and comes no later than an emergency order would; else by emergency order. The plant loses output
while it waits. New units outlast the plant. The net present value (NPV) is the expected discounted cost of planning
nothing, less the overhead of a plan and the discounted cost of the history.
"""

import os
import sys
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

LIFETIMES = np.array([430.0, 450.0, 300.0, 330.0])  # Weibull scales in months; the shape is 3
OVERHEAD = 45_500.0  # the fixed cost of having a plan
REPLACEMENT = 80_000.0  # a planned replacement, with its unit
UNIT = 10_000.0
REPAIR = 190_000.0  # the damage done by a failure
OUTAGE = 15_000.0  # a month of lost output
LEAD_TIME = 12  # months for an emergency order
DISCOUNT = 0.995  # per month
CLOSURE = 360  # the month in which the plant closes

ASSETS = len(LIFETIMES)
MONTHS = np.arange(CLOSURE + 1)
CHUNK = 16_384  # histories at a time: bounds the memory and stays in the processor's cache

Array = NDArray[np.float64]


def _planned_cost(dates: Sequence[int]) -> Array:
    """The present cost of each replacement, then of the spare. Nothing is bought once the plant has closed."""
    months = np.array(dates)
    return np.where(months < CLOSURE, np.array([REPLACEMENT] * ASSETS + [UNIT]) * DISCOUNT**months, 0.0)


def _failure_costs(dates: Sequence[int]) -> tuple[Array, Array, Array]:
    """What a failure adds to the planned cost, by month and asset, for a unit from the stock, the spare or an order."""
    happens = MONTHS[:, None] < np.array(dates[:ASSETS])
    cancelled = _planned_cost(dates)[:ASSETS]

    def cost(price: float, wait: int | NDArray[np.int_]) -> Array:
        lost_output = OUTAGE * (1 - DISCOUNT**wait) / (1 - DISCOUNT)
        present = (REPAIR + price + lost_output) * DISCOUNT**MONTHS
        return np.where(happens, present[:, None] - cancelled, 0.0)

    return cost(0.0, 0), cost(0.0, np.maximum(dates[ASSETS] - MONTHS, 0)), cost(UNIT, LEAD_TIME)


def _first_claim(dates: Sequence[int]) -> int:
    """The first month in which a failed asset would wait for the spare."""
    return dates[ASSETS] - LEAD_TIME


def _expected_cost(dates: Sequence[int]) -> float:
    """Exact, since what a failure costs depends only on how many others came before it, and how early."""
    survival = np.exp(-((np.arange(CLOSURE + 2)[:, None] / LIFETIMES) ** 3))
    fails = -np.diff(survival, axis=0) * (MONTHS[:, None] < np.array(dates[:ASSETS]))
    may_claim = _first_claim(dates) <= MONTHS
    stock, spare, order = _failure_costs(dates)
    total = _planned_cost(dates).sum()
    for asset in range(ASSETS):
        # The chances, by month, that the earlier failures are: none; some, all too early to claim the spare;
        # exactly one, late enough to claim it, which took the stock instead.
        none, all_early, one_late = np.ones(CLOSURE + 1), np.zeros(CLOSURE + 1), np.zeros(CLOSURE + 1)
        for other in set(range(ASSETS)) - {asset}:
            parts = np.array([fails[:, other] * ~may_claim, fails[:, other] * may_claim])
            early, late = parts.cumsum(axis=1) - parts * (other > asset)  # within a month, lower numbers go first
            sound = 1 - early - late
            all_early = all_early * (1 - late) + none * early
            one_late = one_late * sound + none * late
            none = none * sound
        claims = may_claim * (all_early + one_late)
        mean = none * stock[:, asset] + claims * spare[:, asset] + (1 - none - claims) * order[:, asset]
        total += fails[:, asset] @ mean
    return float(total)


@cache
def _break_even() -> float:
    """The cost at which a plan is worth as much as planning nothing."""
    return _expected_cost([CLOSURE] * ASSETS + [2 * CLOSURE]) - OVERHEAD


def _dates(x: Sequence[float]) -> list[int]:
    if len(x) != ASSETS + 1 or not all(1 <= date <= 350 and date == int(date) for date in x):
        raise ValueError(f"needs {ASSETS + 1} whole months from 1 to 350, not {list(x)}")
    return [int(date) for date in x]


def _failures(dates: Sequence[int], histories: int, rng: np.random.Generator) -> list[NDArray[np.int16]]:
    """The first to the fourth failure of each history, coded as month * ASSETS + asset. Month CLOSURE means none."""
    events = []
    for asset, lifetime in enumerate(LIFETIMES.tolist()):
        month = (lifetime * np.cbrt(rng.standard_exponential(histories, dtype=np.float32))).astype(np.int16)
        events.append(np.where(month < dates[asset], month, CLOSURE) * ASSETS + asset)
    for i, j in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):  # a sorting network: far faster than sort on short rows
        events[i], events[j] = np.minimum(events[i], events[j]), np.maximum(events[i], events[j])
    return events


def truth(x: Sequence[float]) -> float:
    """The expected NPV, with no noise."""
    return _break_even() - _expected_cost(_dates(x))


def simulate(x: Sequence[float], draws: int, seed: int | None = None) -> float:
    """The mean NPV of `draws` histories."""
    dates, rng = _dates(x), np.random.default_rng(seed)
    if draws < 1:
        raise ValueError(f"needs at least one draw, not {draws}")
    stock, spare, order = (costs.ravel() for costs in _failure_costs(dates))
    total = 0.0
    for done in range(0, draws, CHUNK):
        first, *later = _failures(dates, min(CHUNK, draws - done), rng)
        total += stock.take(first).sum()
        several = np.flatnonzero(later[0] < CLOSURE * ASSETS)  # the other histories are over
        unclaimed = np.ones(len(several), dtype=bool)
        for event in (events[several] for events in later):
            claims = unclaimed & (event >= _first_claim(dates) * ASSETS)
            total += np.where(claims, spare[event], order[event]).sum()
            unclaimed &= ~claims
    return float(_break_even() - _planned_cost(dates).sum() - total / draws)


if __name__ == "__main__":
    try:
        *point, count = map(int, sys.argv[1:] or ["0"])
        print(simulate(point, count, int(os.environ["DPMADS_SEED"]) if "DPMADS_SEED" in os.environ else None))
    except ValueError as error:
        sys.exit(f"{error}\nusage: assets.py A1 A2 A3 A4 S DRAWS")
