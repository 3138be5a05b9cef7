"""Instance 1 of SOLAR, a solar power plant simulator in C++ (`bbopt/solar` on GitHub), from its own start.

Build it anywhere, and name the program in the environment variable SOLAR, or put it on the PATH as `solar`.
"""

import math
import os
import shutil
import subprocess
import tempfile

from benchmarks.suites import fresh
from benchmarks.suites.base import Point, Problem

OUTPUTS = 6
SEEDS = 100_000  # seeding takes time in proportion to the seed
MISSING = "SOLAR was not found: build bbopt/solar, and set the environment variable SOLAR to the path of its bin/solar"


def program() -> str | None:
    return shutil.which(os.environ.get("SOLAR", "solar"))


def simulate(x: Point, draws: float, seed: int) -> tuple[float, ...]:
    """The outputs as printed: 1e20 stands for one that was not computed, whatever the exit status."""
    if not (path := program()):
        raise FileNotFoundError(MISSING)
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as file:
        print(*(f"{value:.17g}" for value in x), file=file, flush=True)
        command = [path, "1", file.name, f"-seed={seed % SEEDS}", f"-rep={round(draws)}"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    words = done.stdout.split()
    if len(words) != OUTPUTS:
        raise RuntimeError(f"{path} printed {done.stdout + done.stderr!r}, not {OUTPUTS} numbers")
    return tuple(map(float, words))


def make(name: str) -> Problem:
    objective, *constraints = fresh.truth(simulate, OUTPUTS, draws=20)
    return Problem(
        name=name,
        x0=(8.0, 8.0, 150.0, 7.0, 7.0, 250.0, 45.0, 0.5, 5.0),
        lower=(1.0, 1.0, 20.0, 1.0, 1.0, 1.0, 1.0, 0.0, 1.0),
        upper=(40.0, 40.0, 250.0, 30.0, 30.0, math.inf, 89.0, 20.0, 20.0),
        integer=tuple(i == 5 for i in range(9)),
        objective=objective,
        constraints=tuple(constraints),
        noise=None,
        optimum=None,
        budget=1000,
        simulator=simulate,
    )
