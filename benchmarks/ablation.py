"""What each part of `auto` is worth, on the development problems that it is meant for. Refreshes docs/auto.md.

python -m benchmarks.ablation [--jobs 2]
"""

import argparse
import math
import statistics
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

from benchmarks import ours
from benchmarks.peers.records import Run
from benchmarks.suites import problem
from benchmarks.tables import DOCS, markdown, refresh
from dpmads_cli.solvers.auto.kernel import USUAL

RUNS = 48
FLOOR = 1e-7


def _bbob(functions, budget=1e7):
    return [(f"bbob/f{function}-n{n}-i2", budget) for function in functions for n in (2, 5)]


def _own(*names):
    return [(f"development/{name}", None) for name in names]


def _without(*terms):
    return {"model.USUAL": USUAL | dict.fromkeys(terms, 1e-30)}


# The part; the problems, in words and as (name, budget); the constants of solvers/auto/ that turn it off.
PARTS = {
    "Shaping the frame": ("BBOB 10, 13", _bbob((10, 13)), {"reshape.SHAPE_RATE": 0}),
    "Widening for signal": ("BBOB 3, 15 to 17, 19, 20", _bbob((3, 15, 16, 17, 19, 20)), {"reshape.SIGNAL": 1e-9}),
    "Widening while the model fits": ("BBOB 1, at 1e4", _bbob((1,), 1e4), {"reshape.TOLERATED_MISFIT": 1e-9}),
    "Cubic and quartic terms": ("BBOB 8, 9", _bbob((8, 9)), _without("cubic", "quartic")),
    "Rough term": ("BBOB 6, 7, 13, 17", _bbob((6, 7, 13, 17)), _without("rough")),
    "Separable term": ("a bowl, n = 15", _own("separable"), _without("separable")),
    "Discounting walls": ("a penalty of 1e6", _own("penalty"), {"fit.WALL_DOUBT": 0}),
    "Logarithmic scale": ("a project network", _own("project"), {"transform.LEAST_DISTANCE": math.inf}),
    "Keeping off bounds": ("the same, in a box", _own("boxed-project"), {"frame.TOWARDS_BOUND": 1.0}),
    "Probing near a barrier": ("two barriers", _own("ball", "plane"), {"descent.WORTH_PROBING": math.inf}),
    "Scouts": ("BBOB 21, 22", _bbob((21, 22)), {"scouts.DUE": math.inf}),
}


def _log_gap(case) -> float:
    part, name, budget, seed = case
    with ExitStack() as stack:
        for constant, value in (PARTS[part][2] if part else {}).items():
            stack.enter_context(patch(f"dpmads_cli.solvers.auto.{constant}", value))
        record = ours.execute(Run("auto", name, budget or problem(name).budget, "default", seed))
    return math.log10(max(record.score, FLOOR))


def _cases(part: str) -> list[tuple]:
    problems = PARTS[part][1]
    return [(*each, seed) for each, seed in product(problems, range(101, 101 + RUNS // len(problems)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    cases = list({(variant, *case): None for part in PARTS for variant in ("", part) for case in _cases(part)})
    with ProcessPoolExecutor(parser.parse_args().jobs) as pool:
        gaps = dict(zip(cases, pool.map(_log_gap, cases), strict=True))
    rows = []
    for part, (words, _, _) in PARTS.items():
        losses = [gaps[part, *case] - gaps["", *case] for case in _cases(part)]
        mean, half = statistics.fmean(losses), 2 * statistics.stdev(losses) / math.sqrt(len(losses))
        rows.append([part, words, f"{10**mean:.2f}", f"{10 ** (mean - half):.2f} to {10 ** (mean + half):.2f}"])
    table = markdown(["Part turned off", "Problems", "Gap grows by", "Two standard errors"], rows)
    print(table)
    refresh(DOCS / "auto.md", {"ablation": table})


if __name__ == "__main__":
    main()
