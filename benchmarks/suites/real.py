"""Simulators from elsewhere, with noisy constraints or whole variables. Their truth is a mean over fresh draws."""

from benchmarks.suites import libraries, solar
from benchmarks.suites.base import Problem

SOLAR = "SOLAR-1"
SIMOPT = ("SAN-2", "FACSIZE-1", "CONTAM-2", "CHESS-1", "DUALSOURCING-1", "IRONORE-1", "HOTEL-1")
LABELS = (SOLAR, *SIMOPT, *libraries.MODELS)


def named(name: str) -> Problem:
    label = name.removeprefix("real/")
    if label in SIMOPT:
        from benchmarks.suites import simopt

        return simopt.make(label, "real")
    return solar.make(name) if label == SOLAR else libraries.make(name, libraries.MODELS[label])


def problems() -> list[Problem]:
    return [named(f"real/{label}") for label in LABELS]
