"""Quick problems of known truth, each kind with one trait of real simulators that Gaussian noise lacks."""

from benchmarks.suites.base import Problem
from benchmarks.suites.traits import chance, grids, newsvendors


def problems() -> list[Problem]:
    return [*chance.problems(), *newsvendors.problems(), *grids.problems()]
