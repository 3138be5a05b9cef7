"""Which numbers of an output are the result: worked out at the start point, and held to from then on."""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property

from dpmads_cli.blackbox.reading import fields
from dpmads_cli.blackbox.reading.advice import why_none
from dpmads_cli.blackbox.reading.documents import find_documents, read_documents
from dpmads_cli.blackbox.reading.fields import Field, Picks
from dpmads_cli.blackbox.reading.labels import Labelled, is_value_first, telling_lines
from dpmads_cli.blackbox.reading.pattern import suggest
from dpmads_cli.blackbox.reading.rows import Rows
from dpmads_cli.blackbox.reading.shape import Reading, Shape, Unreadable, Wanted, excerpt
from dpmads_cli.blackbox.reading.tables import Table, last_table, read_table

GAP = "..."
"""Stands for lines that are left out."""

_LINES_SEARCHED = 5000  # for labels, from the end, beside those that hold a word wanted


class Output:
    """The stripped lines of one output."""

    def __init__(self, lines: list[str], wanted: Wanted) -> None:
        self._all, self._wanted = lines, wanted
        self._documents = find_documents(lines) if any("{" in line for line in lines) else []
        self._lines = list(lines) if self._documents else lines
        for document in self._documents:
            self._lines[document.start : document.end] = [GAP] * (document.end - document.start)

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._lines)

    @cached_property
    def _labelled(self) -> Labelled:
        lines = self._lines
        if len(lines) > _LINES_SEARCHED:
            lines = [*telling_lines(lines[:-_LINES_SEARCHED], self._wanted), GAP, *lines[-_LINES_SEARCHED:]]
        return Labelled(lines)

    def read(self) -> Reading:
        if (held := self._wanted.shape) is None:
            return self._work_out(self._wanted)
        try:
            if reading := self._as_before(held):
                return reading
            fault = f"it has {excerpt(*self._all[-3:])}"
        except Unreadable as error:
            fault = str(error)
        with contextlib.suppress(Unreadable):  # any form will do to say that a point is infeasible
            reading = self._work_out(self._wanted._replace(shape=None))
            if not math.isfinite(reading.values[self._wanted.first]):
                return reading._replace(shape=held, units=(), doubts=())
        raise Unreadable(
            f"{fault}.\n  The output has changed its shape: at the start point, the result was {held.shown}"
        )

    def _as_before(self, held: Shape) -> Reading | None:
        wanted = self._wanted
        if held.kind == "json":
            return read_documents(self._documents, wanted, held.by_name) if self._documents else None
        if held.kind == "labels":
            own = [field for field in self._labelled.fields if fields.mask(field.label, wanted.words) in held.labels]
            # A start point that printed only its time may have been the call that went wrong.
            if held.doubts and not held.by_name and not held.rows and self._rows.found:
                return None
            if held.by_name:
                return self._from_labels(fields.by_name(own, wanted), wanted, by_name=True)
            own = [field for field in own if field.place not in self._labelled.crowded]
            own = [field for field in own if not field.weak] or own
            own.sort(key=lambda field: held.labels.index(fields.mask(field.label, wanted.words)))
            reading = self._from_labels(fields.by_place(own, wanted.outputs), wanted)
            if reading is None:
                self._labelled.require_decimal_points(own, len(wanted.outputs))
            return reading if reading and reading.shape.labels == held.labels else None
        if held.kind == "table":
            table = last_table(self._lines)
            if table and (held.labels or held.per_draw or self._is_last(table.end)):
                return read_table(table, wanted)
            if held.labels or held.per_draw or not self._rows.found:
                return None
            reading = self._rows.read(wanted._replace(shape=None))
            return reading._replace(shape=Shape("row", held.shown, reading.shape.labels), doubts=())
        return self._rows.read(wanted) if self._rows.found else None

    def _is_last(self, end: int) -> bool:
        """Whether no line of numbers follows this place."""
        return not self._rows.found or self._rows.found[-1][0] < end

    def _work_out(self, wanted: Wanted) -> Reading:
        """By name; else the last line of numbers, a table, or the labelled values or the JSON if they are as many."""
        table, refusals = last_table(self._lines), list[Unreadable]()
        is_named = table and any(fields.called(name, table.fields()) for name in wanted.names)
        if wanted.names or not self._rows.found:
            with _noting(refusals):
                if self._documents and (reading := read_documents(self._documents, wanted, by_name_only=True)):
                    return reading
            with _noting(refusals):
                picks = fields.by_name(self._labelled.fields, wanted)
                is_later = not (table and is_named) or all(p is None or p.field.place >= table.end for p in picks or ())
                if is_later and (reading := self._from_labels(picks, wanted, by_name=True)):
                    return self._unless_a_row_follows(reading, picks or [], wanted)
        if table and (is_named or (self._rows.found and self._is_last(table.end))):
            if not is_named and len(table.fields()) != len(wanted.outputs) and (after := self._values_after(table.end)):
                return self._by_place(after, wanted)  # the table is a log, and these are what it led to
            reading = read_table(table, wanted)
            if not is_named and len(table.fields()) != len(wanted.outputs) and not reading.shape.draws:
                reading = self._unless_another(reading, table)
            if reading.shape.labels or reading.shape.draws:
                return reading
        if self._rows.found:
            with _noting(refusals):
                return self._unless_a_stray(self._rows.read(wanted), wanted)
            with contextlib.suppress(Unreadable):  # beside a table or a list that cannot be the result
                if self._documents and (reading := read_documents(self._documents, wanted, by_name_only=True)):
                    return reading
        if refusals:
            raise refusals[0]
        strong = [field for field in self._labelled.fields if not field.weak]
        is_json = self._documents and all(map(fields.is_bookkeeping, strong))
        if is_json and (reading := read_documents(self._documents, wanted, by_name_only=False)):
            return reading
        if table and not strong:
            return read_table(table, wanted)
        return self._by_place(strong, wanted)

    def _unless_another(self, reading: Reading, table: Table) -> Reading:
        """A history with a column to spare may be no more than a log, printed after the result."""
        above = self._lines[: table.end - len(table.rows)][-_LINES_SEARCHED:]
        others = [field.text for field in Labelled(above).fields if fields.is_result(field)]
        others += [above[place] for place, numbers in Rows(above).found if "." in numbers]
        if not others:
            return reading
        doubt = f"the result is read from {reading.source}. If it is {excerpt(others[-1])}, set blackbox.pattern"
        return reading._replace(doubts=(doubt,))

    def _values_after(self, end: int) -> list[Field]:
        after = [field for field in Labelled(self._lines[end:][-_LINES_SEARCHED:]).fields if not field.weak]
        if all(field.quantity.whole or fields.is_bookkeeping(field) for field in after):
            return []
        return [field for field in self._labelled.fields if not field.weak]

    def _by_place(self, strong: list[Field], wanted: Wanted) -> Reading:
        every, count = self._labelled.fields, len(wanted.outputs)
        dakota = [field for field in every if field.weak and is_value_first(field)]
        outranked = any(map(fields.is_result, dakota)) and all(map(fields.is_bookkeeping, strong))
        alone = every if len(every) == len(self._lines) else []
        for found in (dakota, strong) if outranked else (strong,) if len(strong) >= count else (strong, dakota, alone):
            labels = {(field.place, fields.key(field.label)) for field in found}
            is_clear = len({label for _, label in labels}) == len(labels) or not any(label for _, label in labels)
            if found and is_clear and self._labelled.crowded.isdisjoint(field.place for field in found):
                if reading := self._from_labels(fields.by_place(found, wanted.outputs), wanted):
                    return reading
                if len(labels) == 1 and found is strong:
                    self._labelled.require_decimal_points(found, count)
        raise Unreadable(why_none(strong or every, self._all, bool(self._labelled.crowded), wanted))

    def _from_labels(self, picks: Picks | None, wanted: Wanted, by_name: bool = False) -> Reading | None:
        if picks is None:
            return None
        taken = [pick.field for pick in picks if pick]
        self._labelled.require_decimal_points(taken, len(taken))
        shown, first = excerpt(*(field.text for field in taken)), picks[wanted.first]
        labels = tuple(fields.mask(field.label, wanted.words) for field in taken)
        values = tuple(pick.value if pick else 0.0 for pick in picks)
        units = tuple(pick.field.unit if pick else "" for pick in picks)
        how = "by name" if by_name else "the only labelled value" + "s" * (len(set(labels)) > 1)
        alike = [field for field in self._labelled.fields if by_name and first and field.label == first.field.label]
        series = list({field.place: field.quantity.value for field in reversed(alike)}.values())[::-1]
        shape = Shape("labels", shown, labels, by_name, rows=0 if wanted.shape else len(self._rows.found))
        return Reading(values, f"{how}, {shown}", shape, units, None, series, fields.doubts_about(picks, wanted))

    def _unless_a_row_follows(self, reading: Reading, picks: Picks, wanted: Wanted) -> Reading:
        with contextlib.suppress(Unreadable):
            if self._rows.found and self._rows.found[-1][0] > max(pick.field.place for pick in picks if pick):
                row = self._rows.read(wanted)
                if row.shape.counters >= 0 and not math.isclose(row.values[0], reading.values[0], rel_tol=1e-2):
                    doubt = (
                        f"the outputs are read by name from {reading.shape.shown}, though {row.shape.shown} follows. "
                        "If that is the result, give the outputs other names than those labels"
                    )
                    return reading._replace(doubts=(doubt,))
        return reading

    def _unless_a_stray(self, reading: Reading, wanted: Wanted) -> Reading:
        """A lone whole number beside `cost = 3.2` is more likely a status or a count than the result."""
        if reading.shape.counters >= 0 or len(wanted.outputs) > 1 or len(self._rows.found) > 2:
            return reading
        results = [field for field in self._labelled.fields if fields.is_result(field) and not field.quantity.whole]
        if not results or abs(results[-1].quantity.value - reading.values[0]) < 0.5:
            return reading
        fix = suggest(results[-1:], "\n".join(self._all), wanted) or "blackbox.pattern"
        is_stray = len(results) == 1 and reading.values[0] in (0, 1, wanted.draws)
        if is_stray and (labelled := self._from_labels(fields.by_place(results, wanted.outputs), wanted)):
            doubt = f"the result is read from {labelled.shape.shown}, and not from the line {reading.shape.shown}"
            return labelled._replace(doubts=(f"{doubt}. To be sure of that, set {fix}",))
        doubt = (
            f"the result is read from the line {reading.shape.shown}. If it is {excerpt(results[-1].text)}, set {fix}"
        )
        return reading._replace(doubts=(doubt,))


@contextlib.contextmanager
def _noting(refusals: list[Unreadable]) -> Iterator[None]:
    try:
        yield
    except Unreadable as refusal:
        refusals.append(refusal)
