"""Measure dpmads beside its peers, and refresh docs/benchmarks.md and the README's headline.

dpmads' own runs are made anew; the peers' are kept in benchmarks/data/, and made only if they are missing.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

os.environ.setdefault("OMP_NUM_THREADS", "1")

from benchmarks import ours, report
from benchmarks.peers import records
from benchmarks.peers.records import Run
from benchmarks.suites import bbob, constrained, heldout, simopt

SUITES = ("bbob", "simopt", "constrained", "heldout")
ALGORITHMS = ("auto", "dpmads")


def planned(suite: str) -> Iterator[Run]:
    def runs(algorithms, problems, budgets, seeds, setting="default"):
        for algorithm, each, seed in product(algorithms, problems, range(1, seeds + 1)):
            yield from (Run(algorithm, each.name, budget, setting, seed) for budget in budgets or [each.budget])

    if suite == "bbob":
        yield from runs(ALGORITHMS, bbob.problems() + bbob.problems([bbob.SPHERE]), bbob.BUDGETS, 5)
        yield from runs(["auto"], bbob.problems(), [b for b in report.AUTO_BUDGETS if b not in bbob.BUDGETS], 5)
    elif suite == "simopt":
        yield from runs(["auto"], simopt.problems(), None, 10)
        yield from runs(["auto"], simopt.problems(), None, 10, "crn")
    elif suite == "constrained":
        yield from runs(ALGORITHMS, constrained.problems(), None, 20)
    else:
        yield from runs(ALGORITHMS, heldout.problems(), heldout.BUDGETS, 2)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
    parser.add_argument("--resume", action="store_true", help="keep dpmads' runs too, and make only what is missing")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")
    missing = []
    for suite in arguments.suites or SUITES:
        if not arguments.resume:
            records.forget(suite, ALGORITHMS)
        kept = {record.run for algorithm in ALGORITHMS for record in records.load(suite, algorithm)}
        missing += [run for run in planned(suite) if run not in kept]
    print(f"dpmads: {len(missing)} runs to make", flush=True)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for record in pool.map(ours.execute, missing):
            records.append(record)
    subprocess.run([sys.executable, "-m", "benchmarks.peers"], check=True)
    report.publish()


if __name__ == "__main__":
    main()
