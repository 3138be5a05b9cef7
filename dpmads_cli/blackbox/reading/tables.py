"""Tables with a header, as CSV or in columns: a row for each draw, or a history whose last row counts."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dpmads_cli.blackbox.reading import fields
from dpmads_cli.blackbox.reading.draws import Moments, is_history
from dpmads_cli.blackbox.reading.fields import Field, Picks
from dpmads_cli.blackbox.reading.messages import message_at
from dpmads_cli.blackbox.reading.numerals import NUMBER, to_float
from dpmads_cli.blackbox.reading.quantities import LONGEST_PROSE, quantity_of
from dpmads_cli.blackbox.reading.shape import SETTLING_DRAWS, Reading, Shape, Unreadable, Wanted, excerpt

MOST_COLUMNS = 200
ROWS_COMPARED = 256
_RUNS_TRIED = 4
_CELL = re.compile(rf"{NUMBER}|")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9.]+,[0-9]+(?:[eE][-+]?[0-9]+)?")
_RULE = re.compile(r"[-=+|: ]{3,}")
_TITLE = re.compile(r"(?:[^\W\d]|%)[^=:!]{0,60}(?<!\.)|")
_INDEX = re.compile(
    r"|i|k|n|id|idx|index|no|row|draw|rep|replication|replicate|run|trial|sample|seed|iter|iteration|step"
)
_RUNNING = re.compile(r"(?i)running|cumul|so.?far|estimate|^(?:mean|avg|average|draws|samples|histories)$")


class Folded(str):
    """The first of many rows, which stands for them all once the others are forgotten."""

    moments: Moments


class Layout(NamedTuple):
    """What the rows of one table share: the separator, and which cells are numbers."""

    separator: str
    numeric: tuple[bool, ...]


def cells_of(line: str, separator: str) -> list[str]:
    if separator == "|":
        line = line.strip("|")
    if '"' in line:
        line = " ".join(line.split()) if separator == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def layout_of(line: str) -> Layout | None:
    """None for a line that is no row. Beside numbers, a row with separators may have words."""
    if "=" in line or ": " in line or len(line) > LONGEST_PROSE:
        return None
    separator = next((mark for mark in "\t;|," if mark in line), " ")
    if separator == " " and line[0].isalpha() and line[0] not in "nNiI":
        return None
    cells = cells_of(line, separator)
    numeric = tuple(bool(_CELL.fullmatch(cell) or _DECIMAL_COMMA.fullmatch(cell)) for cell in cells)
    is_row = all(numeric) if separator == " " else any(cell and fits for cell, fits in zip(cells, numeric, strict=True))
    return Layout(separator, numeric) if is_row and 0 < len(cells) <= MOST_COLUMNS else None


def runs(lines: Sequence[str]) -> Iterator[tuple[int, int, Layout]]:
    """The start, the end and the layout of each run of like rows, from the last."""
    end = len(lines)
    while end:
        start, layout = end - 1, layout_of(lines[end - 1])
        if layout:
            while start and layout_of(lines[start - 1]) == layout:
                start -= 1
            yield start, end, layout
        end = start


def numbers_of(line: str, layout: Layout) -> list[float]:
    """With `nan` for a cell that is empty or no number."""
    cells = zip(cells_of(line, layout.separator), layout.numeric, strict=True)
    return [to_float(cell) if numeric and cell and "," not in cell else math.nan for cell, numeric in cells]


def count_rows(rows: Sequence[str]) -> int:
    return sum(row.moments.rows if isinstance(row, Folded) else 1 for row in rows)


def moments_of(rows: Sequence[str], layout: Layout) -> Moments:
    parts = [row.moments for row in rows if isinstance(row, Folded)]
    plain = [row for row in rows if not isinstance(row, Folded)]
    for start in range(0, len(plain), 10_000):
        parts.append(Moments.of([numbers_of(row, layout) for row in plain[start : start + 10_000]]))
    total = parts[0]
    for part in parts[1:]:
        total = total.merged(part)
    return total


class Table(NamedTuple):
    """`end` is the place of the line after it, and `damaged` that line if it is a row with a word for a number."""

    header: str
    titles: list[str]
    rows: Sequence[str]
    layout: Layout
    end: int
    damaged: str | None

    def fields(self) -> list[Field]:
        """Those of the last row."""
        cells, found = cells_of(self.rows[-1], self.layout.separator), []
        units = [cell for title, cell in zip(self.titles, cells, strict=True) if fields.mask(title) == "unit"]
        for column, (title, cell) in enumerate(zip(self.titles, cells, strict=True)):
            if self.layout.numeric[column]:
                label, unit = fields.split_unit(title)
                quantity = quantity_of(cell if cell and "," not in cell else "nan")
                found.append(Field(label, quantity, unit or " ".join(units), self.header, column))
        return found


def last_table(lines: Sequence[str]) -> Table | None:
    for (start, end, layout), _ in zip(runs(lines), range(_RUNS_TRIED), strict=False):
        above = start - 1 - (start > 1 and bool(_RULE.fullmatch(lines[start - 1])))
        if above < 0 or len(header := lines[above]) > LONGEST_PROSE or message_at(header):
            continue
        titles, width = cells_of(header.lstrip("#% "), layout.separator), len(layout.numeric)
        if width == 1 and len(titles) > 1 and fields.split_unit(header)[1]:
            titles = [header]
        if len(titles) == width - 1 and layout.separator in " \t" and _counts(lines[start:end], layout):
            titles = ["", *titles]  # R and pandas give the row's number no title
        is_prose = len(titles) > 1 and layout.separator == " " and message_at(header) is not None
        if len(titles) == width and any(titles) and all(map(_TITLE.fullmatch, titles)) and not is_prose:
            return Table(header, titles, lines[start:end], layout, end, _damaged(lines[end : end + 2], layout))
    return None


def _damaged(following: Sequence[str], layout: Layout) -> str | None:
    """A footer such as `mean,3.2` is none: it opens with a word, and no row comes after it."""
    if not following or layout.separator == " " or len(following[0]) > LONGEST_PROSE:
        return None
    cells = cells_of(following[0], layout.separator)
    goes_on = layout in map(layout_of, following[1:]) or (layout.numeric[0] and _CELL.fullmatch(cells[0]))
    return following[0] if len(cells) == len(layout.numeric) and goes_on else None


def _counts(rows: Sequence[str], layout: Layout) -> bool:
    first = [cells_of(row, layout.separator)[0] for row in rows[:2]]
    return first in (["0"], ["1"], ["0", "1"], ["1", "2"])


def read_table(table: Table, wanted: Wanted) -> Reading:
    shape, outputs, found, count = wanted.shape, wanted.outputs, table.fields(), count_rows(table.rows)
    if table.damaged:
        raise Unreadable(f"the row {excerpt(table.damaged)} of its table has something else where a number should be")
    for name in wanted.names:
        if fields.key(name) in map(fields.key, table.titles) and not fields.called(name, found):
            raise Unreadable(f"the column {name} has no number in the row {excerpt(table.rows[-1])}")
    one_each = count == wanted.draws and (shape is None or shape.draws > 0)
    by_place_alone = "ignore" in outputs and not wanted.names and len(found) == len(outputs)
    picks = None if by_place_alone else fields.by_name(found, wanted, one_each)
    by_name = picks is not None
    picks = picks or fields.by_place(found, outputs) or _without_indices(found, outputs, one_each)
    if picks is None:
        raise Unreadable(
            f"the table has {len(found)} columns of numbers and blackbox.outputs has {len(outputs)}; "
            f"{fields.listing(found, 'columns')}. {fields.naming_fix(found, wanted)}"
        )
    columns = [pick and pick.field.place for pick in picks]
    cells = cells_of(table.rows[-1], table.layout.separator)
    if commas := [cells[column] for column in columns if column is not None and "," in cells[column]]:
        raise Unreadable(f"{commas[0]!r} has a decimal comma or a thousands separator. Print a decimal point")
    # Words above numbers in columns may be a line of the log, which is free to change.
    is_held = by_name or table.layout.separator not in " \t" or len(found) != len(outputs)
    labels = tuple(fields.mask(pick.field.label) if pick else "" for pick in picks) if is_held else ()
    if shape and shape.labels and shape.labels != labels:
        raise Unreadable(f"its table has other columns, {excerpt(table.header)}")

    first = columns[wanted.first] or 0
    alike = [numbers_of(row, table.layout)[first] for row in table.rows[:ROWS_COMPARED]]
    if one_each and not (shape and shape.per_draw):
        has_sigma = any(pick and output == "sigma" for pick, output in zip(picks, outputs, strict=True))
        titles = [title for title in table.titles if title in (table.titles[first], table.titles[0])]
        is_running = is_history(alike) if count >= SETTLING_DRAWS else any(map(_RUNNING.search, titles))
        averaged = not has_sigma and not is_running
        one_each = not has_sigma and (averaged or count < SETTLING_DRAWS)
    else:
        averaged = one_each
    if shape and shape.draws and count != wanted.draws and (shape.per_draw or count < shape.draws):
        raise Unreadable(f"its table has {count:,} rows for {wanted.draws:,} draws, where it used to have one for each")

    units = tuple(pick.field.unit if pick else "" for pick in picks)
    settled = averaged and count >= SETTLING_DRAWS and shape is not None
    learnt = replace(
        shape or Shape("table", excerpt(table.header, table.rows[-1]), labels, by_name),
        draws=count if one_each else 0,
        per_draw=settled,
    )
    doubts = fields.doubts_about(picks, wanted) if is_held else ()
    if averaged:
        owners = {place: owner for place, owner in fields.sigma_owners(outputs).items() if picks[place] is None}
        values, covariance = moments_of(table.rows, table.layout).summary(columns, owners)
        source = f"the mean of the rows under {excerpt(table.header)}, one for each draw"
        return Reading(values, source, learnt, units, covariance, doubts=doubts)
    values = tuple(pick.value if pick else 0.0 for pick in picks)
    source = f"the last row under {excerpt(table.header)}, {excerpt(table.rows[-1])}"
    return Reading(values, source, learnt, units, alike=alike if count == len(alike) else (), doubts=doubts)


def _without_indices(found: list[Field], outputs: Sequence[str], from_rows: bool) -> Picks | None:
    rest = [field for field in found if not (_INDEX.fullmatch(fields.key(field.label)) and field.quantity.whole)]
    return fields.by_place(rest, outputs, from_rows) or fields.by_place(found, outputs, from_rows)
