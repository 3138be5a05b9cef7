"""SimOpt's problems whose constraints are known without a call. SimOpt's own check judges whether an answer obeys."""

from dataclasses import replace

from benchmarks.suites import simopt
from benchmarks.suites.base import Problem

RULES = {
    "FACSIZE-2": ("x1 + x2 + x3 <= 500",),
    "RMITD-1": ("x1 >= x2", "x2 >= x3"),
    "TABLEALLOCATION-1": ("2*x1 + 4*x2 + 6*x3 + 8*x4 <= 80",),
    "NETWORK-1": (" + ".join(f"x{i}" for i in range(1, 11)) + " == 1",),
}


def named(name: str) -> Problem:
    label = name.removeprefix("rules/")
    check = simopt.native(label).check_deterministic_constraints
    return replace(simopt.make(label, "rules"), rules=RULES[label], obeys=lambda x: bool(check(tuple(x))))


def problems() -> list[Problem]:
    return [named(f"rules/{label}") for label in RULES]
