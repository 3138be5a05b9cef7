"""Which runs are kept, and how one is made. The slow peers have fewer seeds and settings."""

import time
from collections.abc import Iterator, Sequence
from importlib import import_module
from importlib.metadata import version
from itertools import product

from benchmarks.peers import fixed_sigma
from benchmarks.peers.records import Record, Run
from benchmarks.suites import Problem, problem

_DISTRIBUTIONS = {
    "nomad": "PyNomadBBO",
    "cma": "cma",
    "bobyqa": "Py-BOBYQA",
    "bads": "PyBADS",
    "astrodf": "simoptlib",
    "neldermead": "simoptlib",
}
_SIMOPT_LABELS = {"astrodf": "ASTRODF", "neldermead": "NELDMD"}
_CMA = {f"{calls}x{population}": 5 for calls in (30, 100, 300, 1000) for population in (1, 4)}
_STREAMS = {"independent": 10, "crn": 10}

# For each suite and peer: the number of seeds of each setting.
SEEDS = {
    ("bbob", "cma"): _CMA,
    ("bbob", "bads"): {"30": 2, "100": 2},
    ("bbob", "nomad"): {"30": 1, "100": 1},
    ("bbob", "bobyqa"): {"30": 1, "100": 1},
    ("heldout", "cma"): dict.fromkeys(_CMA, 2),
    ("simopt", "astrodf"): _STREAMS,
    ("simopt", "neldermead"): _STREAMS,
    ("constrained", "nomad"): {"10": 5, "30": 20, "100": 2},
}


def runs(suite: str, peer: str) -> Iterator[Run]:
    module = import_module(f"benchmarks.suites.{suite}")
    problems = module.problems()
    if suite == "bbob":
        problems += module.problems([module.SPHERE])
    for (setting, seeds), each in product(SEEDS[suite, peer].items(), problems):
        for budget, seed in product([each.budget] if each.budget else module.BUDGETS, range(1, seeds + 1)):
            yield Run(peer, each.name, budget, setting, seed)


def execute(run: Run) -> Record:
    target = problem(run.problem)
    started = time.process_time()
    x, draws = _solve(run, target)
    seconds = round(time.process_time() - started, 2)
    score = target.objective(x) if target.optimum is None else target.gap(x)
    package = _DISTRIBUTIONS[run.peer]
    return Record(
        **vars(run),
        score=float(score),
        feasible=target.feasible(x),
        draws=draws,
        seconds=seconds,
        version=f"{package} {version(package)}",
    )


def _solve(run: Run, target: Problem) -> tuple[Sequence[float], float]:
    if run.peer in _SIMOPT_LABELS:
        from benchmarks.peers import simopt_solvers

        return simopt_solvers.solve(_SIMOPT_LABELS[run.peer], target, run.setting == "crn", run.seed)
    per_dimension, _, population = run.setting.partition("x")
    calls = min(int(per_dimension) * (target.n + 1), int(run.budget))  # a call takes at least one draw
    box = fixed_sigma.Blackbox(target, run.budget, calls, run.seed)
    x = fixed_sigma.cma_es(box, int(population)) if run.peer == "cma" else getattr(fixed_sigma, run.peer)(box)
    return x, box.calls * box.draws
