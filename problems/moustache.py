#!/usr/bin/env python3
"""Moustache: go as far right as possible along a thin, winding ribbon. Outside it the value is inf.

Usage: ./moustache.py X Y SIGMA      (the seed comes from DPMADS_SEED)

From section 4.2 of Alarie, Audet, Bouchet and Le Digabel, "Optimization of noisy blackboxes with adaptive precision".
"""

import math
import os
import random
import sys
from collections.abc import Sequence

LENGTH = 20.0
NARROWEST, WIDEST, WAIST = 0.05, 0.1, 11.0  # the paper's l_min, l_max and x_m


def truth(x: Sequence[float]) -> float:
    along, across = x
    centre = 2 - (abs(math.cos(along)) + 0.1) * math.sin(along)
    half_width = NARROWEST + (WIDEST - NARROWEST) * (1 - 1 / (1 + abs(along - WAIST)))
    return -float(along) if 0 <= along <= LENGTH and abs(across - centre) <= half_width else math.inf


def simulate(x: Sequence[float], sigma: float, seed: int | None = None) -> float:
    return truth(x) + random.Random(seed).gauss(0.0, sigma)


if __name__ == "__main__":
    try:
        *point, sigma = map(float, sys.argv[1:])
        print(simulate(point, sigma, int(os.environ["DPMADS_SEED"]) if "DPMADS_SEED" in os.environ else None))
    except ValueError:
        sys.exit("usage: moustache.py X Y SIGMA")
