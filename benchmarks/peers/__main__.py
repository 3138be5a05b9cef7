"""Make the peers' runs that benchmarks/data/ lacks. Each is saved as it ends; delete a file to compute it again."""

import argparse
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the peers' matrices are small: threads only slow them

from benchmarks.peers import plan, records


def main() -> None:
    groups = {f"{suite}-{peer}": (suite, peer) for suite, peer in plan.SEEDS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="SUITE-PEER", help=f"default: all of {', '.join(groups)}")
    chosen = parser.parse_args().groups or list(groups)
    if unknown := [name for name in chosen if name not in groups]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(groups)}")
    missing = []
    for name in chosen:
        kept = {record.run for record in records.load(*groups[name])}
        runs = [run for run in plan.runs(*groups[name]) if run not in kept]
        print(f"{name}: {len(kept)} runs kept, {len(runs)} to make", flush=True)
        missing += runs
    # All groups advance together, seed by seed, so that an unfinished computation already covers every problem.
    for run in sorted(missing, key=lambda run: (run.seed - 1) / plan.SEEDS[run.suite, run.peer][run.setting]):
        records.append(plan.execute(run))


if __name__ == "__main__":
    main()
