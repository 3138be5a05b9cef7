"""The last line that is made of numbers, or the last few where each holds a part of the outputs."""

import math
import re
from collections.abc import Sequence

from dpmads_cli.blackbox.reading import fields
from dpmads_cli.blackbox.reading.draws import independence
from dpmads_cli.blackbox.reading.fields import Field, Picks
from dpmads_cli.blackbox.reading.labels import is_heading, label_of
from dpmads_cli.blackbox.reading.messages import message_at
from dpmads_cli.blackbox.reading.quantities import quantities_of, quantity_of, row_of, tokens_of
from dpmads_cli.blackbox.reading.shape import SETTLING_DRAWS, Reading, Shape, Unreadable, Wanted, excerpt
from dpmads_cli.blackbox.reading.tables import ROWS_COMPARED, count_rows, moments_of, runs

LAST_ROW = "the last line made of numbers"
_COMMON_FACTOR = re.compile(r"(1\.0e[-+][0-9]+) \*")  # MATLAB prints this above a scaled vector
_DEVICE = re.compile(
    r"null device|pdf|png|svg|jpeg|tiff|postscript|cairo_pdf|agg_png|X11(?:cairo)?|quartz\w*|RStudioGD"
)
_IN_JSON = re.compile(r'".*": *\[')


class Rows:
    """The last lines of numbers, by their places, without those that are part of something else."""

    def __init__(self, lines: Sequence[str]) -> None:
        self.lines = lines
        self.found: list[tuple[int, str]] = []
        for place in range(len(lines) - 1, -1, -1):
            if (numbers := row_of(lines[place])) and not (place and _claims_the_next(lines[place - 1], numbers)):
                self.found.append((place, numbers))
                if len(self.found) > ROWS_COMPARED:
                    break
        self.found.reverse()

    def read(self, wanted: Wanted) -> Reading:
        held, count = wanted.shape, len(wanted.outputs)
        last = self._fields(self.found[-1:], count)
        picks, kind, used = fields.by_place(last, wanted.outputs), "row", self.found[-1:]
        if picks is None and len(last) < count and (held is None or held.kind == "lines"):
            for used in (self._last_block(), self.found):
                if picks := fields.by_place(self._fields(used, count), wanted.outputs):
                    kind = "lines"
                    break
        if picks is None:
            raise Unreadable(
                f"expected {count} number{'s' * (count != 1)}, received {len(last)} in {excerpt(last[0].text)}. "
                'blackbox.outputs needs one entry for each number on the line ("ignore" skips one)'
            )
        top = self._last_block()[0][0]
        if any(_IN_JSON.fullmatch(line) for line in self.lines[max(top - 1, 0) : top]) or (
            (self.lines[top].endswith(",") and self.lines[self.found[-1][0] + 1 :][:1] in (["]"], ["],"]))
            and kind == "row"
        ):
            raise Unreadable("its last number is inside a list of JSON that is cut short, or is larger than 2 MB")
        label, unit = self._heading(used[0][0])
        wholes = [all(quantity_of(token).whole for token in tokens_of(numbers)) for _, numbers in self.found]
        shown = excerpt(*(self.lines[place] for place, _ in used))
        counters = -1 if wholes[-1] else wholes.index(False)
        one_each = wanted.draws if len(self.found) == wanted.draws else 0
        shape = Shape(kind, shown, (fields.mask(label, wanted.words),), False, len(self.found), counters, one_each)
        if held:
            self._hold(shape, held, wholes, wanted)
        source = f"{LAST_ROW if kind == 'row' else 'the last lines made of numbers'}, {shown}"
        titled = [pick and pick._replace(field=pick.field._replace(label=label)) for pick in picks]
        reading = Reading(
            tuple(pick.value if pick else 0.0 for pick in picks),
            source,
            shape,
            (unit,) * count,
            doubts=fields.doubts_about(titled, wanted) if label and not held else (),
        )
        return self._with_the_others(reading, picks, wanted) if kind == "row" and len(self.found) > 1 else reading

    def _fields(self, rows: Sequence[tuple[int, str]], most: int) -> list[Field]:
        above = self._last_block()[0][0] - 1
        scaled = _COMMON_FACTOR.fullmatch(self.lines[above]) if above >= 0 else None
        return [
            Field("", each._replace(value=each.value * float(scaled[1])) if scaled else each, "", self.lines[place])
            for place, numbers in rows
            for each in quantities_of(numbers, most)
        ]

    def _last_block(self) -> list[tuple[int, str]]:
        """The rows that no other line parts from the last."""
        start = len(self.found) - 1
        while start and self.found[start - 1][0] == self.found[start][0] - 1:
            start -= 1
        return self.found[start:]

    def _heading(self, place: int) -> tuple[str, str]:
        above = self.lines[place - 1] if place else ""
        return label_of(above) if is_heading(above) else ("", "")

    def _hold(self, shape: Shape, held: Shape, wholes: list[bool], wanted: Wanted) -> None:
        """A log may grow and change. But the last number must not be one that, at the start point, was no result."""
        place = self.found[-1][0]
        headings = [fields.mask(self._heading(at)[0], wanted.words) for at, _ in self.found]
        (label,), then = shape.labels, held.labels[0] if held.labels else ""
        title = Field(self._heading(place)[0], quantity_of("0"))
        has_error = any(message_at(line) == 0 for line in self.lines[place + 1 : place + 50])
        if (
            shape.kind == "row"
            and label != then
            and (
                (label and (then or fields.is_bookkeeping(title)))
                or (then in headings[:-1] and shape.rows > held.rows and (label or then))
            )
        ):
            raise Unreadable(
                f"its last number stands under another heading, {excerpt(*self.lines[max(place - 1, 0) : place + 1])}"
            )
        if shape.rows < held.rows and (has_error or (all(wholes) and shape.rows <= held.counters)):
            raise Unreadable(f"it ends before its result, at {excerpt(*self.lines[place : place + 3])}")
        if held.rows == 1 < shape.rows <= 3 and held.counters == 0 and wholes == [False] + [True] * (shape.rows - 1):
            raise Unreadable(
                f"a whole number follows its result, in {excerpt(*(self.lines[at] for at, _ in self.found))}"
            )

    def _with_the_others(self, reading: Reading, picks: Picks, wanted: Wanted) -> Reading:
        """Rows with no header are averaged only where they are plainly draws: a history looks much the same."""
        width, column = len(tokens_of(self.found[-1][1])), wanted.first
        like = [tokens for _, numbers in self.found if len(tokens := tokens_of(numbers)) == width > column]
        alike = [quantity_of(tokens[column]).value for tokens in like]
        start, end, layout = next(runs(self.lines[: self.found[-1][0] + 1]), (0, 0, None))
        rows, held = self.lines[start:end], wanted.shape or reading.shape
        is_one_each = layout and held.draws and SETTLING_DRAWS <= wanted.draws == count_rows(rows)
        if layout and is_one_each and width == len(picks) and "sigma" not in wanted.outputs and independence(alike) > 3:
            values, covariance = moments_of(rows, layout).summary(range(width), {})
            doubt = (
                "the simulator prints a line for each draw, with no header. The lines are averaged, but in calls of "
                f"under {SETTLING_DRAWS} draws only the last is read. Print a header line, such as cost, above them"
            )
            return reading._replace(values=values, covariance=covariance, doubts=(doubt,))
        is_short = len(self.found) <= ROWS_COMPARED and all(map(math.isfinite, alike))
        return reading._replace(alike=alike) if is_short else reading


def _claims_the_next(line: str, numbers: str) -> bool:
    """R names a plot's device above its number, and a message may end on the next line."""
    if _DEVICE.fullmatch(line):
        return numbers.isdigit() and len(numbers) <= 2
    return line.endswith((":", "=")) and message_at(f"{line} {numbers}") == 0
