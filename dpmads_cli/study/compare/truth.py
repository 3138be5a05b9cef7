"""The true objective that a config names, for scoring runs."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dpmads_cli.blackbox.function import as_array, load_function
from dpmads_cli.blackbox.returned import read_returned
from dpmads_cli.config.statement import Statement
from dpmads_cli.errors import UsageError
from dpmads_cli.study.compare.evidence import Coordinates


class Truth:
    """Calls `function(x)` once a point. It returns the objective, or all of `blackbox.outputs` as a simulator does."""

    def __init__(self, name: str, directory: Path, statement: Statement, key: str) -> None:
        self.name = name
        self.tells_constraints = False
        self._function = load_function(name, directory, key)
        self._statement, self._key = statement, key
        self._known: dict[Coordinates, tuple[float, bool | None]] = {}

    def __call__(self, x: Coordinates) -> tuple[float, bool | None]:
        """The value, and whether the point is feasible: None where the function does not tell."""
        if x not in self._known:
            self._known[x] = self._evaluate(x)
        return self._known[x]

    def _evaluate(self, x: Coordinates) -> tuple[float, bool | None]:
        call = f"{self._key}: {self.name} at {list(x)}"
        try:
            returned = self._function(as_array(x))
            by_name = isinstance(returned, Mapping)
            found = read_returned(returned, self._statement.outputs, 1)[0] if by_name else np.ravel(returned)
            numbers = [float(number) for number in found]
        except (Exception, SystemExit) as error:
            raise UsageError(
                f"{call} gave no number: {type(error).__name__}: {error}. Mend it, or compare with --estimates"
            ) from None
        if len(numbers) == 1 and not by_name:
            return numbers[0], None if math.isfinite(numbers[0]) else False
        if len(numbers) != len(self._statement.outputs):
            raise UsageError(f"{call} gave {len(numbers)} numbers; return one, or one for each of blackbox.outputs")
        self.tells_constraints = True
        value, *constraints = self._statement.values(x, numbers)
        return value, math.isfinite(value) and all(number <= 0 for number in constraints)
