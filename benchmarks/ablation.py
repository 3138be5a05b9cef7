"""What each part of `auto` is worth, on the development problems that it is meant for. Refreshes docs/auto.md.

python -m benchmarks.ablation [PART ...] [--jobs 2]
"""

import argparse
import math
import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

from benchmarks import ours
from benchmarks.peers.records import Run
from benchmarks.suites import problem
from benchmarks.tables import DOCS, markdown, refresh
from dpmads_cli.solvers.auto import reshape
from dpmads_cli.solvers.auto.kernel import USUAL
from dpmads_cli.solvers.auto.schedule import Schedule

RUNS = 36
# Small effects need more runs to stand clear of chance, and large ones fewer.
OTHER_RUNS = {"Widening for signal": 200, "A point's error counts against it": 600, "Contenders": 72} | dict.fromkeys(
    ("Shaping the frame", "Discounting walls", "Logarithmic scale", "Keeping off bounds", "Restarts", "Short polls"), 12
)
FLOOR = 1e-7
GRID_FLOOR = 0.01  # any cheaper answer than the one that the budget can show feasible counts as this


def _bbob(functions, budget=1e7, sizes=(2, 5)):
    return [(f"bbob/f{function}-n{n}-i2", budget, "default") for function in functions for n in sizes]


def _own(*names, suite="development", setting="default"):
    return [(f"{suite}/{name}", None, setting) for name in names]


def _without(*terms):
    return {"process.USUAL": USUAL | dict.fromkeys(terms, 1e-30)}


def _no_shape(*arguments, shape=reshape._shape):
    stretch, rise = shape(*arguments)
    return np.eye(len(stretch)), rise


def _no_scouts(*_):
    yield from ()
    return []


def _unlimited_window(schedule, verdict, remaining, window=math.inf, adapt=Schedule.adapt):
    adapt(schedule, verdict, remaining)


_CHANCES = {
    "area-0.05-infeasible": 1500,
    "series-0.05-feasible": 1500,
    "normal-0.01-feasible": 5000,
    "skewed-0.05-feasible": 1000,
}
_RATES = [(f"traits/chance-{name}", budget, "default") for name, budget in _CHANCES.items()]
_SMALL = ("BBOB 1, 8 and 13 at n = 5 and 10, at 1e3", _bbob((1, 8, 13), 1e3, (5, 10)))
_PUBLISHED = (
    "the published BBOB functions, at 1e5 and 1e8",
    _bbob((6, 8, 10, 13, 14), 1e5, (2, 3)) + _bbob((6, 8, 10, 13, 14), 1e8, (2, 3)),
)
_GRIDS = _own("grid-staff-3000", "grid-spares-3000", "grid-redundancy-3000", suite="traits")

# The part; the problems, in words and as (name, budget, setting); what in solvers/auto/ is replaced to turn it off.
PARTS = {
    "Shaping the frame": ("BBOB 10, 13", _bbob((10, 13)), {"reshape._shape": _no_shape}),
    "Widening for signal": (*_PUBLISHED, {"reshape.SIGNAL": 1e-9}),
    "A point's error counts against it": (*_PUBLISHED, {"model.Model.fitted_errors": 0}),
    "Widening while the model fits": ("BBOB 1, at 1e4", _bbob((1,), 1e4), {"reshape.TOLERATED_MISFIT": 1e-9}),
    "Widening faster with few calls": (
        "a bowl far from a start of small scale, in 100 calls",
        _own("cramped"),
        {"schedule.MOST_HASTE": 1},
    ),
    "Cubic and quartic terms": ("BBOB 8, 9", _bbob((8, 9)), _without("cubic", "quartic")),
    "Rough term": ("a plant", _own("plant"), _without("rough")),
    "Discounting walls": ("an exponential penalty", _own("blow-up"), {"output.WALL_DOUBT": 0}),
    "Cliffs as barriers": ("two optima at a jump", _own("ledge", "rim"), {"fit._over_a_cliff": lambda v, *_: v != v}),
    "Logarithmic scale": ("a project network", _own("project"), {"transform.LEAST_DISTANCE": math.inf}),
    "Keeping off bounds": ("the same, in a box", _own("boxed-project"), {"frame.TOWARDS_BOUND": 1.0}),
    "Probing near a barrier": ("two barriers", _own("ball", "plane"), {"poll.WORTH_PROBING": math.inf}),
    "Scouts": ("BBOB 21, 22", _bbob((21, 22)), {"rivals.scout": _no_scouts}),
    "A glance over the box": ("a rise, n = 40, at 100", _own("rise"), {"rivals.glance": _no_scouts}),
    "Restarts": ("ridges", _own("ridges"), {"rivals.COLLAPSED": 0}),
    "Rates by their logit": ("four chance constraints, at 1e3 to 5e3", _RATES, {"output.rate_of": lambda *_: None}),
    "The centre's rising share": (
        "three Gaussian constraints",
        _own("disc", "corner", "rosen-suzuki", suite="constrained"),
        {"schedule.Schedule.progress": lambda *_: 0},
    ),
    "Flats as bounds on a value": (
        "a plant",
        _own("plant"),
        {"output._flat_sides": lambda _, __, values: np.zeros(len(values))},
    ),
    "Contenders": ("three grids", _GRIDS, {"descent.contenders": lambda *_: {}}),
    "Short polls": (
        "a bowl, n = 30, at 120",
        _own("wide"),
        {"schedule.Schedule.pairs": lambda s, _: s._most_pairs},
    ),
    "Draws that fit the window": (*_SMALL, {"schedule.Schedule.adapt": _unlimited_window}),
    "Tilt and warp": (
        "a project network, common seeds",
        _own("project", setting="crn"),
        {"process.SHARED": {"shift": 0.5, "tilt": 1e-30, "warp": 1e-30}},
    ),
}


def _log_gap(case) -> float:
    part, name, budget, setting, seed = case
    with ExitStack() as stack:
        for target, value in (PARTS[part][2] if part else {}).items():
            stack.enter_context(patch(f"dpmads_cli.solvers.auto.{target}", value))
        record = ours.execute(Run("auto", name, budget or problem(name).budget, setting, seed))
    return math.log10(max(record.score, GRID_FLOOR) if "/grid-" in name else max(abs(record.score), FLOOR))


def _cases(part: str) -> list[tuple]:
    problems = PARTS[part][1]
    return [
        (*each, seed) for each, seed in product(problems, range(101, 101 + OTHER_RUNS.get(part, RUNS) // len(problems)))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("parts", nargs="*", help="measure only the parts whose names hold these words")
    arguments = parser.parse_args()
    parts = [part for part in PARTS if any(words in part for words in arguments.parts or [""])]
    cases = list({(variant, *case): None for part in parts for variant in ("", part) for case in _cases(part)})
    with ProcessPoolExecutor(arguments.jobs) as pool:
        gaps = dict(zip(cases, pool.map(_log_gap, cases), strict=True))
    page = DOCS / "auto.md"
    lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in page.read_text().splitlines())
    rows = {cells[0]: cells for cells in lines if cells}
    for part in parts:
        losses = [gaps[part, *case] - gaps["", *case] for case in _cases(part)]
        mean, half = statistics.fmean(losses), 2 * statistics.stdev(losses) / math.sqrt(len(losses))
        factors = [
            f"{10**power:.2f}" if power < 1 else f"{10**power:,.0f}" for power in (mean, mean - half, mean + half)
        ]
        rows[part] = [part, PARTS[part][0], len(losses), factors[0], f"{factors[1]} to {factors[2]}"]
    header = ["Part turned off", "Problems", "Pairs of runs", "Gap grows by", "Two standard errors"]
    print(table := markdown(header, [rows[part] for part in PARTS if part in rows]))
    refresh(page, {"ablation": table})


if __name__ == "__main__":
    main()
