"""Run dpmads on a suite's problem, as the peers are run: with its start, its bounds and a budget."""

import time
import warnings
from dataclasses import dataclass

from benchmarks.peers.records import Record, Run
from benchmarks.suites import problem
from dpmads_cli import __version__, minimize

CALLS_PER_DIMENSION = 1000  # a run makes at most this many times n + 1 calls


@dataclass(frozen=True)
class OurRecord(Record):
    """`claimed` says that dpmads reported the point as feasible. `seconds` includes the simulator."""

    calls: int
    claimed: bool


def execute(run: Run) -> OurRecord:
    """`run.peer` is the algorithm, and `run.setting` is "crn" for common seeds. Every draw is charged."""
    target = problem(run.problem)
    options = {
        "problem.integer": list(target.integer),
        "problem.sense": target.sense,
        "blackbox.outputs": ["objective"] + ["constraint"] * len(target.constraints),
        "algorithm.common_seeds": run.setting == "crn",
    }
    if target.rules:
        options["problem.constraints"] = list(target.rules)
    # BBOB's definition states the noise. Everywhere else dpmads has to estimate it.
    if run.suite == "bbob":
        options["precision.sigma_per_draw"] = 1.0

    def simulate(x, draws, seed):
        return target.sample(x, draws, seed)

    bounds = list(zip(target.lower, target.upper, strict=True))
    calls = target.calls or CALLS_PER_DIMENSION * (target.n + 1)
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "dpmads: ")
        found = minimize(simulate, target.x0, bounds, run.peer, None, run.budget, calls, run.seed, options=options)
    seconds, x = round(time.process_time() - started, 2), found.x.tolist()
    return OurRecord(
        **vars(run),
        score=float(target.objective(x) if target.optimum is None else target.gap(x)),
        feasible=target.feasible(x),
        draws=float(found.draws),
        seconds=seconds,
        version=f"dpmads {__version__}",
        calls=found.nfev,
        claimed=bool(found.success),
    )
