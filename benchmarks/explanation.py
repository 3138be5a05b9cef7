"""How often each claim of the summary is true, on small problems whose truth is known.

python -m benchmarks.explanation [--runs 100] [--first-seed 10000] [--jobs 2] [--write] [CASE ...]
"""

import argparse
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

from benchmarks.tables import DOCS, markdown, refresh
from dpmads_cli import minimize

Z = 1.96
DRAWS, CALLS = 1e5, 120
CLAIMS = ("Gain", "Slice", "Price", "Range", "Rounded", "Tie listed", "At least", "At most", "About")


class Case(NamedTuple):
    """`truth` gives the objective and the constraints. `prices` has the multipliers, and `ties` the best points."""

    truth: Callable[[Any], list[float]]
    x0: list[float]
    optimum: float
    options: dict[str, Any] = {}  # noqa: RUF012
    prices: dict[str, float] = {}  # noqa: RUF012
    ties: tuple[list[int], ...] = ()
    draw: Callable[..., list[float]] | None = None


def lopsided(x):
    t = x[0] - 0.3
    return [math.exp(t) - t + 2 * (x[1] + 0.4 + t / 2) ** 2]


def skewed(truth, draws, rng):
    """Exponential draws."""
    return [truth[0] * rng.gamma(draws) / draws]


def counted(truth, draws, rng):
    return [truth[0] + rng.normal() / math.sqrt(draws), rng.binomial(draws, truth[1] + 0.1) / draws - 0.1]


CONSTRAINED = {"blackbox.outputs": ["objective", "constraint"]}
CASES = {
    "lopsided bowl": Case(lopsided, [2, 2], 1),
    "skewed draws": Case(lopsided, [1.5, 0.5], 1, draw=skewed),
    "5 variables": Case(lambda x: [sum((k + 1) * (v - 0.3) ** 2 for k, v in enumerate(x))], [2.0] * 5, 0),
    "start near the best": Case(lopsided, [0.35, -0.4], 1, {"problem.scale": 0.3}),
    "curved valley": Case(lambda x: [10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2], [-1.2, 1], 0),
    "kink": Case(lambda x: [math.hypot(x[0] - 0.3, x[1] + 0.4)], [2, 2], 0),
    "bound and rule": Case(
        lambda x: [(x[0] + 1) ** 2 + (x[1] - 2) ** 2 + (x[2] - 2) ** 2],
        [2, 0.5, 0.5],
        3,
        {"problem.lower": [0, -5, -5], "problem.upper": 5, "problem.constraints": ["x2 + x3 <= 2"]},
        {"x1 >= 0": 2, "x2 + x3 <= 2": 2},
    ),
    "noisy constraint": Case(
        lambda x: [x[0] + x[1], x[0] ** 2 + x[1] ** 2 - 2], [0.5, 0.2], -2, CONSTRAINED, {"constraint 1": 0.5}
    ),
    "0/1 constraint": Case(
        lambda x: [(x[0] ** 2 + x[1] ** 2) / 2, 1 / (1 + 9 * math.exp(x[0] + x[1] - 2)) - 0.1],
        [2.5, 1.5],
        1,
        CONSTRAINED | {"problem.lower": -3, "problem.upper": 5},
        {"constraint 1": 1 / 0.09},
        draw=counted,
    ),
    "tie on a grid": Case(
        lambda x: [0.2 * (x[0] - 4.5) ** 2 + 0.3 * (x[1] - 3) ** 2],
        [8, 7],
        0.05,
        {"problem.integer": True, "problem.lower": 0, "problem.upper": 10},
        ties=([4, 3], [5, 3]),
    ),
    "cut short": Case(lopsided, [1, 30], 1, {"problem.scale": 0.1, "stop.max_evaluations": CALLS // 4}),
    "bowl, by DpMads": Case(lopsided, [2, 2], 1, {"algorithm.name": "dpmads", "stop.max_evaluations": 2 * CALLS}),
}


def claims(case: Case, result) -> Iterator[tuple[str, bool]]:
    best, found = result.best, result.sensitivity
    value = case.truth(best.x)[0]
    if result.gain:
        yield "Gain", abs(case.truth(case.x0)[0] - value - result.gain.value) <= Z * result.gain.sigma + 1e-12
    if best.x in case.ties:
        yield "Tie listed", any(other.x in case.ties for other in result.alternatives)
    if not found or not best.feasible:
        return

    def as_good(x):
        there, *others = case.truth(x)
        return there - value <= found.tolerance + 1e-12 and all(each <= 0 for each in others)

    yield "Rounded", as_good(found.rounded)
    for i, name in enumerate(result.config["problem"]["names"]):
        if effect := found.variables.get(name):

            def at(number, i=i):
                return [*best.x[:i], number, *best.x[i + 1 :]]

            yield "Range", as_good(at(effect.low)) and as_good(at(effect.high))
            for x, model, sigma in zip(effect.x, effect.value, effect.sigma, strict=True):
                yield "Slice", abs(case.truth(at(x))[0] - model) <= Z * sigma
    for limit in found.limits:
        yield "Price", abs(case.prices.get(limit.limit, 0) * limit.by - limit.worth) <= Z * limit.sigma
    if left := found.headroom:
        gap = value - case.optimum
        if left.most is None and left.least > found.tolerance:  # only then does the summary give it
            yield "At least", gap >= left.least
        if left.most is not None:
            yield "At most", gap <= left.most + 1e-12
        if left.typical is not None:
            yield "About", left.typical / 3 <= gap <= 3 * left.typical


def _run(name: str, seed: int) -> list[tuple[str, bool]]:
    case = CASES[name]

    def simulate(x, draws, seed):
        truth, rng = case.truth(x), np.random.default_rng(seed)
        return case.draw(truth, draws, rng) if case.draw else truth + rng.normal(size=len(truth)) / math.sqrt(draws)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "dpmads: ")
        found = minimize(simulate, case.x0, max_draws=DRAWS, max_evaluations=CALLS, seed=seed, options=case.options)
    return list(claims(case, found.result))


def _cells(runs: list[list[tuple[str, bool]]]) -> Iterator[str]:
    """The share that is true, and in brackets the runs that made the claim, where some did not."""
    verdicts, making = defaultdict(list), defaultdict(int)
    for run in runs:
        for claim, is_true in run:
            verdicts[claim].append(is_true)
        for claim in dict(run):
            making[claim] += 1
    for claim in CLAIMS:
        made = f" ({making[claim]})" if making[claim] < len(runs) else ""
        yield f"{100 * np.mean(verdicts[claim]):.0f} %{made}" if verdicts[claim] else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=list(CASES))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--write", action="store_true", help="put the table in docs/explanation.md")
    arguments = parser.parse_args()
    rows, every = [], []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in arguments.cases:
            first = arguments.first_seed + list(CASES).index(name) * arguments.runs
            every += (runs := list(pool.map(partial(_run, name), range(first, first + arguments.runs))))
            rows.append([name, *_cells(runs)])
    table = markdown(["Problem", *CLAIMS], [*rows, [f"**All {len(every):,} runs**", *_cells(every)]])
    print(table)
    if arguments.write:
        refresh(DOCS / "explanation.md", {"calibration": table})


if __name__ == "__main__":
    main()
