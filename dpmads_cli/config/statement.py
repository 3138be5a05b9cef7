"""The problem as its formulas state it, and what a call's numbers then mean."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dpmads_cli.config.outputs import named, sigma_places
from dpmads_cli.solvers.formulas.parse import parse_comparisons, parse_formula
from dpmads_cli.solvers.formulas.quantity import Quantity
from dpmads_cli.solvers.formulas.tree import Comparison, Node, evaluate, places

Covariance = Sequence[Sequence[float | None]] | None
Values = Sequence[float | str]


class Requirement(NamedTuple):
    """A noisy constraint as it was written. `subject` is `limit + sign * value`, of the value that must be <= 0."""

    subject: str
    relation: str
    limit: float
    sign: float


def vocabulary(names: Sequence[str], outputs: Sequence[str]) -> dict[str, Node]:
    """What each name in a formula stands for. As in a command, x1 is the first variable whatever its name."""
    usable = [*named(outputs), *([outputs.index("objective")] if "objective" in outputs else [])]
    words = {name: Node("variable", place=place) for place, name in enumerate(names)}
    words |= {outputs[place]: Node("output", place=place) for place in usable if outputs[place] not in words}
    return words | {alias: words[name] for i, name in enumerate(names, 1) if (alias := f"x{i}") not in words}


class Statement:
    """`quantities` are the objective, in the user's sign, then each noisy constraint as an amount that must be <= 0:
    those that the simulator prints as such, then those of `problem.constraints`.
    """

    def __init__(self, problem: Mapping[str, Any], outputs: Sequence[str]) -> None:
        """From a validated [problem], as it is stored."""
        self.outputs, self._sigmas = outputs, sigma_places(outputs)
        words, objective = vocabulary(problem["names"], outputs), problem.get("objective")
        stated = [each for text in problem.get("constraints") or () for each in parse_comparisons(text, words)]
        self.rules = [each for each in stated if not places(each.gap, "output")]
        noisy = [each for each in stated if places(each.gap, "output")]
        printed = [Node("output", place=place) for place, role in enumerate(outputs) if role == "constraint"]
        first = parse_formula(objective, words) if objective else Node("output", place=outputs.index("objective"))
        formulas = [first, *printed, *(each.gap for each in noisy)]
        self.quantities = [Quantity(formula) for formula in formulas]
        self.minimized = Quantity(Node("negative", (first,)) if problem.get("sense") == "maximize" else first)
        self.variables_used = {
            i for each in (*formulas, *(r.gap for r in self.rules)) for i in places(each, "variable")
        }
        self.variables_in_equalities = {i for r in self.rules if r.relation == "==" for i in places(r.gap, "variable")}
        self._comparisons: list[Comparison | None] = [None] * (1 + len(printed)) + [*noisy]

    def values(self, x: Values, printed: Sequence[float]) -> list[float]:
        """Each quantity, from the numbers of one call."""
        found = []
        for quantity in self.quantities:
            total, weights = quantity.at(x)
            for weight, place in zip(weights, quantity.outputs, strict=True):
                total += weight * printed[place]
            found.append(total)
        return found

    def sigmas(self, x: Values, printed: Sequence[float], covariance: Covariance) -> tuple[float | None, ...]:
        """Each quantity's standard error, as far as the call tells."""
        if not self._sigmas and covariance is None:
            return ()
        return tuple(self.sigma(each.outputs, each.at(x)[1], printed, covariance) for each in self.quantities)

    def sigma(
        self, used: Sequence[int], weights: Sequence[float], printed: Sequence[float], covariance: Covariance
    ) -> float | None:
        """The standard error of a weighted sum of outputs. Those of its terms do not tell it: they may be related."""
        if len(used) == 1 and used[0] in self._sigmas:
            sigma = printed[self._sigmas[used[0]]] * abs(weights[0])
            return sigma if 0 <= sigma < math.inf else None
        if covariance is None:
            return None
        pairs = list(zip(used, weights, strict=True))
        parts = [math.nan if (c := covariance[i][j]) is None else a * b * c for i, a in pairs for j, b in pairs]
        variance, size = sum(parts), sum(map(abs, parts))
        return (math.sqrt(variance) if variance > 1e-14 * size else 0.0) if math.isfinite(size) else None

    def reports_sigma(self, index: int) -> bool:
        """Whether this quantity's standard error is one of the outputs."""
        used = self.quantities[index].outputs
        return len(used) == 1 and used[0] in self._sigmas

    def title(self, index: int) -> str:
        """A quantity's name, for a sentence."""
        comparison = self._comparisons[index]
        return str(comparison) if comparison else f"constraint {index}" if index else "the objective"

    def requirement(self, index: int, x: Values) -> Requirement | None:
        """With the side that has the outputs first, and the other as its value at `x`. None for a printed one."""
        if (comparison := self._comparisons[index]) is None:
            return None
        left, relation, right, _ = comparison
        if not places(left, "output"):
            left, relation, right = right, relation.translate(str.maketrans("<>", "><")), left
        subject, sign = comparison.quote(left), -1.0 if ">" in relation else 1.0
        if not places(right, "output"):
            return Requirement(subject, relation, float(evaluate(right, Quantity.numbers(x))[0]), sign)
        other = comparison.quote(right)
        return Requirement(f"{subject} - {f'({other})' if right.signs[:1] in ('+', '-') else other}", relation, 0, sign)
