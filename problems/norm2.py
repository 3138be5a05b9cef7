#!/usr/bin/env python3
"""Norm2: the distance from the origin, with Gaussian noise of the size asked for.

Usage: ./norm2.py X1 X2 SIGMA      (the seed comes from DPMADS_SEED)

From section 4.2 of Alarie, Audet, Bouchet and Le Digabel, "Optimization of noisy blackboxes with adaptive precision".
"""

import math
import os
import random
import sys
from collections.abc import Sequence


def truth(x: Sequence[float]) -> float:
    return math.hypot(*x)


def simulate(x: Sequence[float], sigma: float, seed: int | None = None) -> float:
    return random.Random(seed).gauss(truth(x), sigma)


if __name__ == "__main__":
    try:
        x1, x2, sigma = map(float, sys.argv[1:])
    except ValueError:
        sys.exit("usage: norm2.py X1 X2 SIGMA")
    print(simulate((x1, x2), sigma, int(os.environ["DPMADS_SEED"]) if "DPMADS_SEED" in os.environ else None))
