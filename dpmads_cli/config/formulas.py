"""The faults of `problem.objective` and `problem.constraints`, each with its place."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpmads_cli.config.sets import Member, Sets, has_words
from dpmads_cli.config.statement import vocabulary
from dpmads_cli.solvers.formulas.parse import parse_comparisons, parse_formula
from dpmads_cli.solvers.formulas.quantity import Quantity
from dpmads_cli.solvers.formulas.tree import Comparison, FormulaError, Node, places, require_a_value, walk
from dpmads_cli.solvers.region.equalities import curved_equality
from dpmads_cli.solvers.region.rules import Rule
from dpmads_cli.solvers.region.variables import Variables

_AROUND = 30  # characters quoted on each side of a fault
_CURVED = (
    "Solve it for one variable and have the simulator compute that one, or allow a band, as in 0.99 <= ... <= 1.01"
)


class Checker:
    """`problem` has the keys of [problem] that are sound. Checks that need one of the others are left out."""

    def __init__(self, problem: Mapping[str, Any], sets: Sets, outputs: Sequence[str]) -> None:
        self.noisy_constraints = 0
        self._problem, self._sets = problem, sets
        self._words = vocabulary(problem["names"], outputs)

    def objective_faults(self, text: str) -> list[str]:
        try:
            formula = parse_formula(text, self._words)
            self._check(formula)
            if not places(formula, "variable") and not places(formula, "output"):
                raise FormulaError("is a constant; name a variable or an output", formula.start)
        except FormulaError as fault:
            return [_placed(text, fault)]
        return []

    def constraint_faults(self, texts: Sequence[str]) -> list[str]:
        faults, rules = [], []
        for entry, text in enumerate(texts, 1):
            try:
                rules += [(entry, each) for each in parse_comparisons(text, self._words) if self._is_rule(each)]
            except FormulaError as fault:
                faults.append(f"entry {entry}: {_placed(text, fault)}")
        if rules and all(key in self._problem for key in ("lower", "upper", "granularity", "scale")):
            faults += self._rule_faults(rules)
        return faults

    def start_faults(self, points: Sequence[Sequence[Member]]) -> list[str]:
        """Those of `problem.starts`, by sound constraints."""
        problem = self._problem
        if not {"lower", "upper", "granularity"} <= problem.keys():
            return []
        variables = Variables(problem["x0"], problem["lower"], problem["upper"], problem["granularity"], self._sets)
        stated = [each for text in problem["constraints"] for each in parse_comparisons(text, self._words)]
        rules = [Rule(each, variables) for each in stated if not places(each.gap, "output")]
        return [
            f'entry {entry}: breaks "{_short(str(rule.comparison))}"; move it or remove it'
            for entry, point in enumerate(points, 1)
            for rule in rules
            if not rule.met(Quantity.numbers(point))[0]
        ]

    def _is_rule(self, comparison: Comparison) -> bool:
        self._check(comparison.gap)
        if not places(comparison.gap, "output"):
            if not places(comparison.gap, "variable"):
                raise FormulaError("names no variable and no output", comparison.left.start)
            return True
        if comparison.relation == "==":
            raise FormulaError(
                "asks that a noisy output equal a value, which no number of draws can show; allow a band, "
                "as in 0.9 <= ... <= 1.1",
                comparison.left.start,
            )
        self.noisy_constraints += 1
        return False

    def _check(self, formula: Node) -> None:
        for node in walk(formula):
            if node.kind == "variable" and has_words(self._sets.get(node.place, ())):
                name = self._problem["names"][node.place]
                raise FormulaError(f"uses {name}, whose values are words; have the simulator use it", node.start)
        try:
            Quantity(formula)
        except FormulaError as fault:
            raise FormulaError(
                f"{fault} an output. It must be linear in the outputs, since these are means, and the mean of a ratio "
                "is not the ratio of the means. Have the simulator compute it for each draw; or, to limit a ratio, "
                "write a <= 0.1*b",
                fault.start,
            ) from None
        # A rule with no value at the start is simply broken there, but the cause is worth more than a nearer point.
        require_a_value(formula, Quantity.numbers(self._problem["x0"]), " at problem.x0")

    def _rule_faults(self, stated: list[tuple[int, Comparison]]) -> list[str]:
        problem = self._problem
        variables = Variables(problem["x0"], problem["lower"], problem["upper"], problem["granularity"], self._sets)
        rules = {Rule(each, variables): f'entry {entry}: "{_short(str(each))}"' for entry, each in stated}
        if curved := [rule for rule in rules if rule.equal and rule.slope is None]:
            return [
                f"{rules[rule]} is a nonlinear equality, which a search cannot stay on. {_CURVED}" for rule in curved
            ]
        start = variables.numbers(variables.start[None])
        if not (broken := [rule for rule in rules if not rule.met(start)[0]]):
            if curved := curved_equality(list(rules), variables, np.array(problem["scale"])):
                both = " with ".join(rules[rule] for rule in curved)
                return [f"{both} leaves no room around problem.x0, as a nonlinear equality would. {_CURVED}"]
            return []

        from dpmads_cli.solvers.region.nearest import nearest_point

        if point := nearest_point([rule.comparison for rule in rules], variables):
            offer = ", ".join(f'"{value}"' if isinstance(value, str) else repr(value) for value in point)
            faults = [f"{rules[rule]} is broken by problem.x0" for rule in broken]
            return [*faults[:-1], f"{faults[-1]}; the nearest point that meets every rule is x0 = [{offer}]"]
        alone = [rule for rule in broken if len(rules) == 1 or not nearest_point([rule.comparison], variables)]
        others = "" if alone else " along with the other rules"
        return [
            f"{rules[rule]} is broken by problem.x0, and no point within the bounds was found that meets it{others}; "
            "change the rule or the bounds"
            for rule in alone or broken
        ]


def _placed(text: str, fault: FormulaError) -> str:
    start, end = max(fault.start - _AROUND, 0), fault.start + _AROUND
    shown = "".join(character if character.isprintable() else " " for character in text[start:end])
    return f'"{"..." * (start > 0)}{shown}{"..." * (end < len(text))}", at character {fault.start + 1}, {fault}'


def _short(text: str) -> str:
    return text if len(text) <= 4 * _AROUND else f"{text[: 2 * _AROUND]} ... {text[-_AROUND:]}"
