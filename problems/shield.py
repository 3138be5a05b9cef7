#!/usr/bin/env python3
"""A radiation shield in two layers: its price, plus a penalty for the particles that get through.

Usage: ./shield.py DECK REPORT      (shield.in.tmpl is the template of a deck)

One draw is one particle. It moves along a line; at a collision it is absorbed or turned back.
"""

import math
import random
import sys
from collections.abc import Sequence

# For each layer: absorptions per cm, reflections per cm, price per cm.
LAYERS = ((0.01, 1.0, 1.0), (0.4, 0.02, 1.5))
PENALTY = 100.0  # if every particle got through


def _cost(x: Sequence[float], transmitted: float) -> float:
    return sum(price * float(cm) for (_, _, price), cm in zip(LAYERS, x, strict=True)) + PENALTY * transmitted


def _gets_through(x: Sequence[float], rng: random.Random) -> bool:
    layer, direction, ahead = 0, 1, x[0]  # `ahead` is the distance to the end of the layer
    while True:
        absorption, reflection, _ = LAYERS[layer]
        flight = rng.expovariate(absorption + reflection)
        if flight >= ahead:
            layer += direction
            if not 0 <= layer < len(LAYERS):
                return direction > 0
            ahead = x[layer]
        elif rng.random() * (absorption + reflection) < absorption:
            return False
        else:
            direction, ahead = -direction, x[layer] - (ahead - flight)


def truth(x: Sequence[float]) -> float:
    """Exact: each layer's two-stream solution, and the bounces between the two."""
    passes, returns = [], []
    for (absorption, reflection, _), cm in zip(LAYERS, x, strict=True):
        decay = math.sqrt(absorption * (absorption + 2 * reflection))
        divisor = decay * math.cosh(decay * cm) + (absorption + reflection) * math.sinh(decay * cm)
        passes.append(decay / divisor)
        returns.append(reflection * math.sinh(decay * cm) / divisor)
    return _cost(x, math.prod(passes) / (1 - math.prod(returns)))


def simulate(x: Sequence[float], draws: int, seed: int | None = None) -> float:
    rng = random.Random(seed)
    return _cost(x, sum(_gets_through(x, rng) for _ in range(draws)) / draws)


def main(deck_path: str, report_path: str) -> None:
    with open(deck_path) as file:
        deck = dict(line.split() for line in file if line.strip() and not line.startswith("#"))
    x, particles = (float(deck["REFLECTOR"]), float(deck["ABSORBER"])), int(deck["PARTICLES"])
    if min(x) < 0 or particles < 1:
        raise ValueError("a thickness is negative, or there are no particles")
    cost = simulate(x, particles, int(deck["SEED"]))
    with open(report_path, "w") as file:
        file.write(f"SHIELD REPORT\nparticles followed: {particles}\ntotal cost: {cost!r}\nthickness: {sum(x)} cm\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: shield.py DECK REPORT")
    try:
        main(*sys.argv[1:])
    except KeyError as card:
        sys.exit(f"{sys.argv[1]}: no {card} line")
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
