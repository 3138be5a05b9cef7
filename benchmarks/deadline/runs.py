"""One run of dpmads or of a peer, until the deadline. A peer's setting is the rounds of calls that it plans for."""

import heapq
import math
import random

import numpy as np

from benchmarks.deadline.cells import OWN_SECONDS, SECONDS, Row
from benchmarks.deadline.clock import SimulatedWorkers, run_on
from benchmarks.suites import problem

MOST_POPULATION = 64  # more workers than this share each point's draws
MOST_TRIALS, MOST_EVALUATIONS = 200, 300  # Optuna's and NOMAD's own computing sets these


def execute(row: Row) -> Row:
    target = problem(row.problem)
    x, busy, ended = {"auto": _auto, "tuned": _tuned, "cma": _cma, "nomad": _nomad, "optuna": _optuna}[row.peer](
        row, target
    )
    return row._replace(gap=max(float(target.gap(x)), 1e-12), busy=busy, ended=ended)


def _dpmads(row, target, stop, **precision):
    workers = SimulatedWorkers(row.cell.machine, target.sample, row.seed)
    document = {
        "seed": row.seed,
        "problem": {"x0": list(target.x0), "lower": list(target.lower), "upper": list(target.upper)},
        "precision": {"sigma_per_draw": 1.0, **precision},
        "stop": stop,
    }
    return run_on(workers, document, OWN_SECONDS)


def _auto(row, target):
    """The setting divides the time."""
    seconds = SECONDS / float(row.setting)
    result = _dpmads(row, target, {"max_time": seconds})
    return result.best.x, result.totals.busy, result.totals.seconds / seconds


def _tuned(row, target):
    """Without `max_time`. The setting is the share of the workers' time planned for, and the launches' part of it."""
    (used, launches), machine = map(float, row.setting.split("/")), row.cell.machine
    seconds = used * SECONDS * machine.workers / math.exp(machine.spread**2 / 2)
    calls = min(launches * seconds / (machine.launch or 1e-9), max(300 * (target.n + 1), 60 * machine.workers))
    draws = (seconds - calls * machine.launch) / machine.per_draw
    stop = {"max_draws": draws, "max_evaluations": max(int(calls), 10)}
    result = _dpmads(row, target, stop, calls_per_batch=machine.workers)
    # A run that is late is taken as it stood at the deadline.
    in_time = [step.x for step in result.trajectory if step.seconds <= SECONDS]
    x = result.best.x if result.totals.seconds <= SECONDS else [target.x0, *in_time][-1]
    return x, 0.0, result.totals.seconds / SECONDS


class _Rounds:
    """Blocks of points, each waited for. Workers beyond the points share their draws."""

    def __init__(self, row, target, points):
        self.machine, self._target, self._rng = row.cell.machine, target, random.Random(row.seed)
        self.now, machine = 0.0, self.machine
        # A launch longer than the round leaves it a tenth of its own time for draws.
        seconds = (
            SECONDS / int(row.setting) / self._length(points, lambda: math.exp(machine.spread * self._rng.gauss(0, 1)))
        )
        each = max(seconds - machine.launch, 0.1 * machine.launch, machine.per_draw) / machine.per_draw
        self.draws = each * max(machine.workers // points, 1)

    def _length(self, points, seconds, repeats=20):
        total = 0.0
        for _ in range(repeats):
            free = [0.0] * self.machine.workers
            for _ in range(points * max(self.machine.workers // points, 1)):
                heapq.heapreplace(free, free[0] + seconds())
            total += max(free)
        return total / repeats

    def values(self, points):
        """None once the deadline has passed."""
        each = self.draws / max(self.machine.workers // len(points), 1)
        self.now += self._length(len(points), lambda: self.machine.seconds(each, self._rng), 1)
        if self.now > SECONDS:
            return None
        return [self._target.sample(x, self.draws, self._rng.randrange(2**31))[0] for x in points]


def _cma(row, target):
    """Its population fills the workers, and its answer is its mean."""
    import cma

    usual, workers = 4 + int(3 * math.log(target.n)), min(row.workers, MOST_POPULATION)
    population = workers * math.ceil(usual / workers)
    bounds = [np.array(target.lower), np.array(target.upper)]
    options = {"bounds": bounds, "popsize": population, "seed": row.seed, "verbose": -9}
    strategy, rounds = cma.CMAEvolutionStrategy(list(target.x0), 2.0, options), _Rounds(row, target, population)
    while values := rounds.values(points := strategy.ask()):
        strategy.tell(points, values)
    return strategy.to_phenotype(strategy.mean), 0.0, 1.0


def _nomad(row, target):
    """In blocks as large as the workers. Its answer is the best value that came in time."""
    import PyNomad

    rounds, seen = _Rounds(row, target, min(row.workers, target.n)), [(math.inf, target.x0)]

    def evaluate(block):
        points = [block.get_x(place) for place in range(block.size())]
        xs = [[point.get_coord(i) for i in range(point.size())] for point in points]
        values = rounds.values(xs)
        seen.extend(zip(values or (), xs, strict=False))
        for point, value in zip(points, values or [1e20] * len(xs), strict=True):
            point.setBBO(repr(float(value)).encode())
        return [1] * len(points)

    parameters = [f"DIMENSION {target.n}", "BB_OUTPUT_TYPE OBJ", f"SEED {row.seed}", "DISPLAY_DEGREE 0"]
    most = min(int(row.setting) * min(row.workers, target.n) * 3 // 2, MOST_EVALUATIONS)
    parameters += [f"MAX_BB_EVAL {most}", f"BB_MAX_BLOCK_SIZE {max(row.workers, 2)}"]
    PyNomad.setSeed(row.seed)
    PyNomad.optimize(evaluate, list(target.x0), list(target.lower), list(target.upper), parameters)
    return min(seen)[1], 0.0, 1.0


def _optuna(row, target):
    """TPE, asked for a trial whenever one ends. Workers beyond its trials in flight share their draws."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    machine, rng, turns = row.cell.machine, random.Random(row.seed), int(row.setting)
    lanes = max(min(machine.workers, MOST_TRIALS // turns), 1)
    parts, turns = machine.workers // lanes, turns if machine.workers > 1 else 4 * turns
    slowest = np.mean([max(math.exp(machine.spread * rng.gauss(0, 1)) for _ in range(parts)) for _ in range(100)])
    each = max(SECONDS / turns / slowest - machine.launch, 0.1 * machine.launch, machine.per_draw) / machine.per_draw
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=row.seed))
    names, running, seen = [f"x{i}" for i in range(target.n)], [], [(math.inf, target.x0)]
    study.enqueue_trial(dict(zip(names, target.x0, strict=True)))

    def launch(now):
        trial = study.ask()
        x = [trial.suggest_float(*each) for each in zip(names, target.lower, target.upper, strict=True)]
        heapq.heappush(running, (now + max(machine.seconds(each, rng) for _ in range(parts)), trial.number, x))

    for _ in range(lanes):
        launch(0.0)
    while running[0][0] <= SECONDS:
        now, number, x = heapq.heappop(running)
        seen.append((target.sample(x, each * parts, rng.randrange(2**31))[0], x))
        study.tell(number, seen[-1][0])
        launch(now)
    return min(seen)[1], 0.0, 1.0
