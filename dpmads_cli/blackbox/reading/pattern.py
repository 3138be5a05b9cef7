"""The last match of `blackbox.pattern`, and patterns to suggest."""

import contextlib
import re
from collections import deque
from collections.abc import Iterator, Sequence

from dpmads_cli.blackbox.reading import fields
from dpmads_cli.blackbox.reading.fields import Field
from dpmads_cli.blackbox.reading.labels import label_of, unit_at
from dpmads_cli.blackbox.reading.messages import message_at, names_a_message
from dpmads_cli.blackbox.reading.numerals import NUMBER
from dpmads_cli.blackbox.reading.quantities import ORNATE, quantities_of, row_of, simple_form
from dpmads_cli.blackbox.reading.shape import Reading, Shape, Unreadable, Wanted, excerpt
from dpmads_cli.blackbox.reading.units import is_unit

_NUMBER = re.compile(NUMBER)
_OVERLAP = 1 << 16
_MATCHES_KEPT = 257
_REACH = 200


class LastMatch:
    """The groups of a pattern's last match, outside any error or warning that the pattern does not itself name."""

    def __init__(self, pattern: re.Pattern[str]) -> None:
        self._pattern = pattern
        self._overlap = ""
        self._matches: list[re.Match[str]] = []
        self._message = ""

    def scan(self, text: str) -> None:
        """Take in the next whole lines. The last ones are searched again, since a match may span lines."""
        text = self._overlap + text
        latest = deque((found for found in self._pattern.finditer(text) if found[0]), maxlen=_MATCHES_KEPT)
        self._matches = [found for found in latest if not self._is_in_a_message(found)] or self._matches
        self._overlap = text if len(text) <= _OVERLAP else text[-_OVERLAP:].partition("\n")[2]

    def result(self, wanted: Wanted) -> Reading:
        if not self._matches:
            beside = f", but for the message {excerpt(self._message)}, whose numbers are no result" * bool(
                self._message
            )
            raise Unreadable(f"nothing matches blackbox.pattern '{self._pattern.pattern}'{beside}")
        match, count = self._matches[-1], len(wanted.outputs)
        found = self._fields(match, count)
        if (picks := fields.by_place(found, wanted.outputs)) is None:
            raise Unreadable(
                f"expected {count} number{'s' * (count != 1)}, received {len(found)} in {excerpt(match[0])}. "
                "blackbox.pattern needs one group, in (), for each entry of blackbox.outputs"
            )
        # A pattern that names no label would take any number.
        names_a_label = re.search(
            r"[^\W\d]{2}|[^\W\d] ?[=:]", re.sub(r"\\.|\[[^]]*\]|\(\?P<\w+>", " ", self._pattern.pattern)
        )
        labels = () if names_a_label else (fields.mask(found[0].label, wanted.words),)
        shape = Shape("pattern", excerpt(found[0].text), labels)
        if wanted.shape and wanted.shape.labels != labels:
            raise Unreadable(f"the pattern's last match has another label, in {shape.shown}")
        alike: list[float] = []
        with contextlib.suppress(Unreadable, IndexError):
            if 1 < len(self._matches) < _MATCHES_KEPT:
                alike = [self._fields(each, count)[wanted.first].quantity.value for each in self._matches]
        values = tuple(pick.value if pick else 0.0 for pick in picks)
        units = tuple(pick.field.unit if pick else "" for pick in picks)
        return Reading(values, f"the last match of the pattern, {excerpt(match[0])}", shape, units, alike=alike)

    def _groups(self, match: re.Match[str]) -> list[int]:
        return [group for group in range(1, self._pattern.groups + 1) if match[group] is not None] or [0]

    def _is_in_a_message(self, match: re.Match[str]) -> bool:
        line, offset = _line_at(match.string, match.start(self._groups(match)[0]))
        begins = message_at(line)
        if begins is None or offset < begins or names_a_message(self._pattern.pattern):
            return False
        self._message = line
        return True

    def _fields(self, match: re.Match[str], count: int) -> list[Field]:
        groups, found = self._groups(match), []
        for group in groups:
            line, start = _line_at(match.string, match.start(group) + len(match[group]) - len(match[group].lstrip()))
            numbers, end, unit = _in_ornate(line, start, start + len(match[group].strip())) or ("", 0, "")
            if not numbers:
                numbers, stop = _whole_number(match, group)
                end = start + stop - match.start(group) - len(match[group]) + len(match[group].lstrip())
            label, stated = label_of(line[:start])
            unit = unit or unit_at(line, end)[0] or stated
            found += [
                Field(label, each, unit, line) for each in quantities_of(numbers, 1 if len(groups) == count else None)
            ]
        return found


def _line_at(text: str, position: int) -> tuple[str, int]:
    """As much of the line as matters, and the position in it."""
    before = text[max(position - 2 * _REACH, 0) : position].rpartition("\n")[2]
    return before + text[position : position + 2 * _REACH].partition("\n")[0], len(before)


def _in_ornate(line: str, start: int, end: int) -> tuple[str, int, str] | None:
    """What a group means that lies in `(8.0 +/- 0.1)e-05` or the like: its text, its end and its unit."""
    for found in ORNATE.finditer(line):
        if found.start() <= start < found.end() and end <= found.end() + 1:
            simple, _, unit = simple_form(found).partition(" ")
            if found["error_power"] and not found["c_power"]:
                raise Unreadable(f"the power of ten in {excerpt(found[0])} may belong to one number or to both")
            form = next(form for form in "abcd" if found[form])
            if start < found.end(form):
                return simple, found.end(), unit
            if "±" in simple and found.start(f"{form}_error") <= start < found.end(f"{form}_error"):
                return simple.partition("±")[2], found.end(), unit
    return None


def _whole_number(match: re.Match[str], group: int) -> tuple[str, int]:
    """A group's numbers and their end, completed where it stops short: `([0-9.]+)` must not read -1.5e-3 as 1.5."""
    text, (start, end) = match.string, match.span(group)
    follows_a_group = any(match.end(other) == start for other in range(1, group))
    if not follows_a_group and re.search(r"[0-9](?:[.,]|[eEdD][-+]?)?\Z", text[max(start - 3, 0) : start]):
        around = text[max(start - 20, 0) : end].rpartition("\n")[2]
        is_next_field = text[start - 1] == "," and start > match.start()
        if not is_next_field and not text[start : start + 1].isspace():
            raise Unreadable(f"blackbox.pattern takes {match[group]!r}, only the end of the number in {around!r}")
    while start <= match.start() and start > 0 and text[start - 1] in "-.":
        if not _NUMBER.fullmatch(text, start - 1, end) or text[max(start - 2, 0) : start] in ("..", "--"):
            break
        start -= 1
    if end == match.end():
        if (number := _NUMBER.match(text, start)) and number.end() > end:
            end = number.end()
        elif "." not in text[start:end] and (decimals := re.match(r",[0-9]+", text[end : end + 30])):
            end += decimals.end()
    taken = text[start:end].strip()
    if numbers := row_of(taken) or row_of(taken.rstrip(".}")):
        return numbers, end
    if (number := _NUMBER.match(taken)) and is_unit(taken[number.end() :].strip()):
        return number[0], end - len(taken) + number.end()
    raise Unreadable(f"blackbox.pattern takes {excerpt(taken)}, which is not a number")


def suggest(chosen: Sequence[Field], text: str, wanted: Wanted) -> str | None:
    """A pattern that reads these fields from this text, as it would be written in the config."""
    picks = fields.by_place(chosen, wanted.outputs)
    for pattern in _candidates(chosen) if picks else ():
        with contextlib.suppress(Unreadable):
            reader = LastMatch(re.compile(pattern, re.MULTILINE))
            reader.scan(text[-_OVERLAP:])
            if str(reader.result(wanted).values) == str(tuple(pick and pick.value for pick in picks or ())):
                return f"pattern = '{pattern}'"
    return None


def _candidates(chosen: Sequence[Field]) -> Iterator[str]:
    def spelt(label: str) -> str:
        words = (r"\S+" if _NUMBER.fullmatch(word) else re.escape(word).replace("'", ".") for word in label.split())
        return (" +" if "  " in label else " ").join(words)

    for start in ("", r"\b", r"^\W*"):
        for between in (r" =\s*", r":\s*", r"\s*[=:]\s*", r"[^=:\n]*[=:]\s*", r"\W*?\s"):
            for group in (r"(\S+)", r"([^\s,;]+)"):
                yield r"[\s\S]*?".join(start + spelt(field.label) + between + group for field in chosen)
    yield r"[\s\S]*?".join(r"(\S+)\s+" + spelt(field.label or field.unit) for field in chosen)
