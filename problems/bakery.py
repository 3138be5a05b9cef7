#!/usr/bin/env python3
"""How much bread and cake to bake for the most profit, while selling out on at most one day in five.

Usage: ./bakery.py BREAD CAKE DRAWS      (kilograms; the seed comes from DPMADS_SEED)

One draw is one day. Prints the mean profit, then the share of days on which something sold out.
"""

import math
import os
import random
import sys
from collections.abc import Sequence

# For each product: mean and standard deviation of a day's demand, price and cost per kilogram.
PRODUCTS = ((200.0, 40.0, 5.0, 2.0), (60.0, 12.0, 20.0, 12.0))


def _chance_of_more(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def truth(x: Sequence[float]) -> float:
    """The expected profit."""
    profit = 0.0
    for (mean, spread, price, cost), baked in zip(PRODUCTS, x, strict=True):
        z = (baked - mean) / spread
        unmet = spread * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * _chance_of_more(z))
        profit += price * (mean - unmet) - cost * baked
    return profit


def sell_out_rate(x: Sequence[float]) -> float:
    scores = [(baked - mean) / spread for (mean, spread, _, _), baked in zip(PRODUCTS, x, strict=True)]
    return 1 - math.prod(1 - _chance_of_more(z) for z in scores)


def simulate(x: Sequence[float], draws: int, seed: int | None = None) -> tuple[float, float]:
    rng, plan = random.Random(seed), list(zip(PRODUCTS, map(float, x), strict=True))
    profit, sell_outs = 0.0, 0
    for _ in range(draws):
        sold_out = False
        for (mean, spread, price, cost), baked in plan:
            demand = rng.gauss(mean, spread)
            profit += price * min(demand, baked) - cost * baked
            sold_out |= demand > baked
        sell_outs += sold_out
    return profit / draws, sell_outs / draws


if __name__ == "__main__":
    try:
        bread, cake, days = sys.argv[1:]
        seed = int(os.environ["DPMADS_SEED"]) if "DPMADS_SEED" in os.environ else None
        print(*simulate((float(bread), float(cake)), int(days), seed))
    except (ValueError, ZeroDivisionError):
        sys.exit("usage: bakery.py BREAD CAKE DRAWS")
