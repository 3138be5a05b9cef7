"""The machines, the problems that each is given, and the kept runs."""

from itertools import product
from typing import NamedTuple

from benchmarks.deadline.clock import Machine
from benchmarks.suites import bbob

SECONDS, PER_DRAW = 1200.0, 0.001
OWN_SECONDS = 0.03  # what an iteration of auto is charged; the peers compute for free
LAUNCHES, SPREADS, WORKERS, MANY = (0, 100, 10_000), (0, 1), (1, 8, 32), 1000


class Cell(NamedTuple):
    """A launch takes as long as `launch` draws."""

    launch: int
    spread: int
    workers: int

    @property
    def machine(self) -> Machine:
        return Machine(self.launch * PER_DRAW, PER_DRAW, self.workers, self.spread)

    def problems(self, instance: int) -> list[str]:
        """One for each dimension, the same for any workers. The functions take turns, so that all 15 problems occur."""
        turn = list(product(LAUNCHES, SPREADS)).index((self.launch, self.spread))
        functions = [bbob.FUNCTIONS[(turn + 2 * place) % len(bbob.FUNCTIONS)] for place in range(3)]
        names = [f"bbob/f{f}-n{n}-i{instance}" for f, n in zip(functions, bbob.DIMENSIONS, strict=True)]
        return names[1:2] if self.workers == MANY else names


CELLS = [
    *(Cell(*each) for each in product(LAUNCHES, SPREADS, WORKERS)),
    *(Cell(launch, spread, MANY) for launch, spread in zip(LAUNCHES, (0, 1, 1), strict=True)),
]


class Row(NamedTuple):
    """A run. `busy` is the share of the workers' time in calls, and `ended` the share of the time limit used."""

    peer: str
    setting: str
    launch: int
    spread: int
    workers: int
    problem: str
    seed: int
    gap: float = 0.0
    busy: float = 0.0
    ended: float = 0.0

    @property
    def cell(self) -> Cell:
        return Cell(self.launch, self.spread, self.workers)

    @property
    def key(self) -> tuple:
        return self[:7]
