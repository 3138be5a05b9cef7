"""Make the peers' runs that benchmarks/data/ lacks. Each is saved as it ends; delete a file to compute it again."""

import argparse
import os
import sys

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the peers' matrices are small: threads only slow them

from benchmarks.peers import batch, plan


def main() -> None:
    groups = {f"{suite}-{peer}": (suite, peer) for suite, peer in plan.SEEDS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="SUITE-PEER", help=f"default: all of {', '.join(groups)}")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.groups if name not in groups]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(groups)}")
    missing = plan.missing(groups[name] for name in arguments.groups or groups)
    print(f"peers: {len(missing)} runs to make", flush=True)
    if failed := batch.make(plan.execute, missing, arguments.jobs):
        sys.exit(f"{failed} runs failed")


if __name__ == "__main__":
    main()
