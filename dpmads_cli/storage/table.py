"""Tables as CSV that is safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import chain
from typing import TextIO

from dpmads_cli.storage.result import Result, Step

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write numbers in full, None and NaN as empty cells, and text so that a spreadsheet never runs it as a formula.

    Open the file with `newline=""`.
    """
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in chain([header], rows))


def write_trajectory(file: TextIO, result: Result, more: Sequence[tuple[str, Sequence[object]]] = ()) -> None:
    """One row per iteration. A column for each variable follows the fields, and then come the `more` columns."""
    columns = [field.name for field in fields(Step) if field.name not in ("x", "constraints")]
    names = [f"x.{name}" if name in columns else name for name in result.config["problem"]["names"]]
    names += [f"output.{name}" if name in (*columns, *names) else name for name, _ in more]
    rows = (
        [*(getattr(step, column) for column in columns), *step.x, *(values[place] for _, values in more)]
        for place, step in enumerate(result.trajectory)
    )
    write_csv(file, [*columns, *names], rows)


def _cell(value: object) -> object:
    if isinstance(value, str):
        value = value.replace("\r", " ")  # a spreadsheet starts a new row there, and csv does not always quote it
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    return value
