"""Test problems: each suite is a module with `problems()`."""

from functools import cache
from importlib import import_module

from benchmarks.suites.base import Problem

__all__ = ["Problem", "problem"]


@cache
def problem(name: str) -> Problem:
    """The problem called SUITE/NAME, importing only that suite's dependencies."""
    suite = import_module(f"{__name__}.{name.partition('/')[0]}")
    if hasattr(suite, "named"):
        return suite.named(name)
    return {candidate.name: candidate for candidate in suite.problems()}[name]
