"""What a solver sees as one output: a formula that is linear in the simulator's outputs."""

from collections.abc import Sequence

import numpy as np

from dpmads_cli.solvers.formulas.tree import ZERO, Node, evaluate, places, terms
from dpmads_cli.solvers.protocol import Floats


class Quantity:
    """`known + sum(weight * output)`, where `known` and the weights are formulas of the variables.

    `outputs` has the place of each output used. `varying` holds the formulas that do depend on a variable.
    """

    def __init__(self, formula: Node) -> None:
        """Raises `FormulaError` where the formula is not linear in the outputs."""
        self.outputs = sorted(places(formula, "output"))
        found = terms(formula, "output", self.outputs)
        self.known = found.get(None, ZERO)
        self._formulas = [self.known, *(found[place] for place in self.outputs)]
        self.varying = [each for each in self._formulas if places(each, "variable")]
        self._constants = [
            None if each in self.varying else float(evaluate(each, np.zeros((1, 0)))[0]) for each in self._formulas
        ]

    @property
    def has_the_noise_of_one_output(self) -> bool:
        return self._constants[1:] in ([1], [-1])

    def at(self, x: Sequence[float | str]) -> tuple[float, list[float]]:
        """The known part and the weights at one point."""
        known, *weights = [
            float(evaluate(formula, self.numbers(x))[0]) if constant is None else constant
            for formula, constant in zip(self._formulas, self._constants, strict=True)
        ]
        return known, weights

    def weights(self, numbers: Floats) -> Floats:
        """`[point, output used]`."""
        return np.array([evaluate(formula, numbers) for formula in self._formulas[1:]]).reshape(-1, len(numbers)).T

    @staticmethod
    def numbers(x: Sequence[float | str]) -> Floats:
        """A point as one row for `evaluate`. No formula uses a word."""
        return np.array([[0 if isinstance(value, str) else value for value in x]], dtype=float)
