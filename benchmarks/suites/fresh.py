"""The truth of a simulator that has no formula: its means over draws that no run uses."""

from functools import lru_cache, partial

import numpy as np

from benchmarks.suites.base import Function, Point, Simulator

SEED = 2**31  # beyond the seeds of calls
BATCHES = 20  # of a round, whose spread gives the standard errors
ROUNDS = 4
CLEAR = 3  # standard errors between a constraint and its limit


def truth(simulator: Simulator, outputs: int, draws: int) -> list[Function]:
    """The objective, then each constraint.

    The objective is a mean over the same `draws` at every point, so differences are far sharper than values. Good
    answers lie near a limit, so the constraints get further rounds of as many draws while feasibility is in doubt.
    """
    if outputs == 1:
        only = lru_cache(maxsize=256)(lambda x: simulator(x, draws, SEED)[0])
        return [lambda x: only(tuple(x))]

    @lru_cache(maxsize=256)
    def means(x: tuple[float, ...]) -> tuple[float, ...]:
        batches: list[tuple[float, ...]] = []
        while not batches or (len(batches) < ROUNDS * BATCHES and _in_doubt(np.array(batches)[:, 1:])):
            batches += [simulator(x, draws / BATCHES, SEED + len(batches) + i) for i in range(BATCHES)]
        table = np.array(batches)
        return (float(table[:BATCHES, 0].mean()), *table[:, 1:].mean(axis=0).tolist())

    def output(index: int, x: Point) -> float:
        return means(tuple(x))[index]

    return [partial(output, index) for index in range(outputs)]


def _in_doubt(constraints: np.ndarray) -> bool:
    means = constraints.mean(axis=0)
    margins = CLEAR * constraints.std(axis=0, ddof=1) / np.sqrt(len(constraints))
    return bool((means + margins > 0).any() and not (means - margins > 0).any())
