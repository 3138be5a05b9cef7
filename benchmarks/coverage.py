"""How often the reported 95 % interval holds the true value of the returned point.

python -m benchmarks.coverage [--algorithm dpmads] [--runs 500]
"""

import argparse
import math
import random
import statistics
import sys

from benchmarks.tables import markdown
from dpmads_cli import minimize

OBJECTIVES = {"constant": lambda x: 3.0, "quadratic": lambda x: float((x[0] - 0.3) ** 2 + 2 * (x[1] + 0.4) ** 2)}
NOISE = 2.0
DRAWS = 5000
CALLS = 100
ACCEPTED = (92, 98)


def coverage(truth, known: bool, algorithm: str, seeds: range) -> tuple[float, float]:
    """The percentage of runs whose interval covers, and their median number of calls."""

    def simulate(x, draws, seed):
        return truth(x) + random.Random(seed).gauss(0, NOISE / math.sqrt(draws))

    options = {"precision.sigma_per_draw": NOISE if known else "estimate"}
    covered, calls = 0, []
    for seed in seeds:
        found = minimize(simulate, [1.0, 2.0], None, algorithm, None, DRAWS, CALLS, seed, options=options)
        covered += found.interval is not None and found.interval[0] <= truth(found.x) <= found.interval[1]
        calls.append(found.nfev)
    return 100 * covered / len(seeds), statistics.median(calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="auto", choices=["auto", "dpmads", "mpmads"])
    parser.add_argument("--runs", type=int, default=500)
    arguments = parser.parse_args()
    rows, missed = [], False
    for name, truth in OBJECTIVES.items():
        for known in (True, False):
            seeds = range(len(rows) * arguments.runs, (len(rows) + 1) * arguments.runs)
            share, calls = coverage(truth, known, arguments.algorithm, seeds)
            rows.append([name, "known" if known else "estimated", len(seeds), f"{calls:.0f}", f"{share:.1f} %"])
            missed |= not ACCEPTED[0] <= share <= ACCEPTED[1]
    print(markdown(["Objective", "Noise", "Runs", "Median calls", f"`{arguments.algorithm}`: covered"], rows))
    if missed:
        sys.exit(f"a coverage lies outside {ACCEPTED[0]} to {ACCEPTED[1]} %")


if __name__ == "__main__":
    main()
