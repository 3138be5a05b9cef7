"""Figures from the JSON that `dpmads compare` writes."""

import json
import math
import statistics

TITLES = {"dpmads": "DpMads", "mpmads": "MpMads", "robust-mads": "Robust-MADS", "mads": "MADS", "auto": "`auto`"}


class Sample(list):
    """One figure for each run. A run that never got there has `inf`."""

    @property
    def median(self):
        return statistics.median(self)

    @property
    def reached(self):
        return f"{sum(map(math.isfinite, self))} of {len(self)}"

    def spread(self):
        return " / ".join(map(figure, (min(self), self.median, max(self))))


class Measured:
    """One problem's runs."""

    def __init__(self, folder):
        comparison = json.loads((folder / "comparison.json").read_text(encoding="utf-8"))
        (problem,) = comparison["problems"]
        if problem["scored_by"] != "truth":
            raise SystemExit(f"{folder}: the runs were not scored by the true objective")
        self.optimum = problem["optimum"]
        self.runs = comparison["runs"]

    def __call__(self, variant, field):
        return Sample(math.inf if run[field] is None else run[field] for run in self.runs if run["variant"] == variant)

    def cost(self, variant, tolerance):
        return self(variant, f"draws_to_{tolerance:g}")

    def distance(self, variant):
        """How far each answer's true value is from the optimum."""
        return Sample(abs(value - self.optimum) for value in self(variant, "value"))

    def excess(self, variant):
        """By how much each run's own value for its answer exceeds the true one."""
        return Sample(own - true for own, true in zip(self(variant, "reported"), self(variant, "value"), strict=True))


def figure(number):
    """Two digits, as 8.1e22."""
    if not math.isfinite(number):
        return "never"
    if number == 0 or 0.01 <= abs(number) < 1e4:
        return f"{float(f'{number:.2g}'):,g}"
    mantissa, exponent = f"{number:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"
