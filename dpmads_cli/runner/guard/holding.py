"""Learn the shape of a command's output from the first call that works, and hold every later call to it."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from dpmads_cli.blackbox.call import Call
from dpmads_cli.blackbox.command import CommandBlackbox
from dpmads_cli.blackbox.reading.advice import RANKS, REDUCE
from dpmads_cli.blackbox.reading.draws import independence
from dpmads_cli.blackbox.reading.shape import Reading, Shape
from dpmads_cli.blackbox.reading.units import same_unit, surely_differ
from dpmads_cli.blackbox.simulator import HeldCall
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError

_LAUNCHER = re.compile(r"\b(?:mpirun|mpiexec|srun|aprun|jsrun|ibrun)\b")
# The log-odds, summed over calls, at which several lines are taken for independent results and not for a history.
_INDEPENDENT = 8.0
_MOST_FROM_ONE_CALL = 3.0


class Holding:
    """Only a call that is made alone changes how outputs are read, so the workers and their timing never do."""

    def __init__(
        self, config: Config, blackbox: CommandBlackbox, shape: Shape | None, warn: Callable[[str], None]
    ) -> None:
        self.shape = shape
        self._section, self._blackbox, self._warn = config.blackbox, blackbox, warn
        self._evidence = 0.0
        for doubt in shape.doubts if shape else ():
            warn(doubt)

    def learns_from(self, call: Call) -> bool:
        return self.shape is None or self.shape.learns_from(call.draws)

    def held(self, call: Call) -> Call:
        if self.shape is None:
            return call
        held = HeldCall(*call)
        held.shape = self.shape
        return held

    def take(self, call: Call, reading: Reading, alone: bool) -> bool:
        """Whether the shape has changed. Raises `DpmadsError` if a unit has."""
        before = self.shape
        if before is None:
            if not any(map(math.isfinite, reading.values)):
                return False
            self.shape = replace(reading.shape, doubts=reading.doubts)
        elif alone and before.learns_from(call.draws) and reading.shape is not before:
            learnt = reading.shape
            self.shape = replace(before, kind=learnt.kind, draws=learnt.draws, per_draw=learnt.per_draw)
        if before is None or reading.shape.kind == "row":
            for doubt in reading.doubts:
                self._warn(doubt)
        if self.shape and (reading.units or self.shape.units):
            self._hold_units(self.shape, reading)
        if len(reading.alike) > 1:
            self._count_lines(reading)
        return self.shape is not before and self.shape != before

    def _hold_units(self, shape: Shape, reading: Reading) -> None:
        """Zero is the same in any unit, and is often printed in another."""
        outputs = self._section.outputs
        known, shown = list(shape.units or [None] * len(outputs)), reading.source
        for place, (output, value, unit) in enumerate(zip(outputs, reading.values, reading.units, strict=False)):
            if output == "ignore" or not 0 < abs(value) < math.inf:
                continue
            if (
                output == "sigma"
                and unit
                and place
                and reading.units[place - 1] not in ("", unit)
                and reading.values[place - 1]
            ) and surely_differ(unit, reading.units[place - 1]):
                raise DpmadsError(f"a value and its sigma have different units, in {shown}. Print both in one unit")
            if (first := known[place]) is None:
                known[place] = unit, shown
            elif surely_differ(first[0], unit) and not same_unit(first[0], unit):
                raise DpmadsError(
                    f"the unit of the simulator's output has changed, from {first[0] or 'none'} to {unit or 'none'}:\n"
                    f"  at first: {first[1]}\n  now:      {shown}\n"
                    "Have it print in the first unit always, then resume; or in another, and start over with --fresh"
                )
            elif not same_unit(first[0], unit) and first[0] and unit:
                self._warn(
                    f"the word after {output} is not always {first[0]!r}. If it is a unit, the values do not compare"
                )
        if tuple(known) != shape.units:
            self.shape = replace(shape, units=tuple(known))

    def _count_lines(self, reading: Reading) -> None:
        values = reading.alike
        is_mpi = _LAUNCHER.search(" ".join(self._blackbox.texts)) or RANKS.search(reading.source)
        if len(values) > 2 and not any(float(value).is_integer() for value in values):
            odds = independence(values) if len(set(values)) > 1 else _MOST_FROM_ONE_CALL
            self._evidence += max(-_MOST_FROM_ONE_CALL, min(odds, _MOST_FROM_ONE_CALL))
        if self._evidence < (0 if is_mpi else _INDEPENDENT):
            return
        fix = REDUCE
        if reading.shape.kind == "row" and len(reading.values) == 1 and isinstance(self._section.command, str):
            average = "awk -v OFMT=%.17g 'NF == 1 && $1 + 0 == $1 { s += $1; n++ } END { print s / n }'"
            fix += "" if self._section.output_file else f", or end the command with | {average}"
        self._warn(
            f"the simulator prints {len(values)} lines like its result, and only the last is read. If each is from an "
            f"MPI rank, or covers a part of the draws, most of the work is thrown away: {fix}"
        )
        self._evidence = -math.inf
