"""The two rules that pick a simulator's numbers out of its text: the last line of numbers, and a pattern."""

import re
from collections import deque
from typing import NamedTuple

from dpmads_cli.blackbox.reading.numerals import NUMBER, to_float

_NUMBERS = rf"{NUMBER}(?:(?:[ \t]*[,;][ \t]*|[ \t]+){NUMBER})*"
_NUMBER = re.compile(NUMBER)
_ROW = re.compile(rf'\s*(?:\[[0-9]+\]\s+)?(?:[\[("]\s*)?({_NUMBERS})(?:\s*[,;])?(?:\s*[\])"])?\s*')  # R starts "[1] "
_NEVER_IN_A_ROW = re.compile(r"[:=ghj-moru-wzGHJ-MORU-WZ]")  # dismisses a line of log much sooner than _ROW does
_LABELLED = re.compile(rf"(?:=|(?<![0-9]):|:(?=[ \t]))[ \t]*(?:[\[(][ \t]*)?({_NUMBERS})(?![\w#]|[-+.,:/]\w)")
_COMMON_FACTOR = re.compile(r"\s*(1\.0e[-+][0-9]+) \*\s*")  # MATLAB prints this above a scaled vector
_COMMA_IN_NUMBER = re.compile(r"[0-9],[0-9]")
_BARE_ROW = re.compile(rb"[-+.0-9e ]{1,120}\n?")
_LAST_ROW = "the last line made of numbers"
_DIGIT = re.compile(r"[0-9]")
_CANDIDATES_SHOWN = 5
_OVERLAP = 1 << 16


class Unreadable(Exception):
    """The text does not hold the numbers expected."""


class Reading(NamedTuple):
    """The numbers, and where they were found."""

    values: tuple[float, ...]
    source: str


def read_bare_row(output: bytearray, count: int) -> Reading | None:
    """What `LastNumbers` would read, at a fraction of the cost, if the output is nothing but plain decimals."""
    if not _BARE_ROW.fullmatch(output):
        return None
    row = output.decode().strip()
    try:
        values = tuple(map(float, row.split()))
    except ValueError:
        return None
    return Reading(values, f"{_LAST_ROW}, {row!r}") if len(values) == count else None


class LastNumbers:
    """The last line made of numbers; failing that, the only labelled value, as in `f = 3.2`."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._row: str | None = None
        self._factor = 1.0
        self._previous_line = ""
        self._labelled: list[tuple[str, str, str]] = []  # the line, its numbers, and what follows them

    def scan(self, text: str) -> None:
        """Take in the next whole lines."""
        lines = [line for line in text.split("\n") if line and not line.isspace()]
        for index in range(len(lines) - 1, -1, -1):
            if not _NEVER_IN_A_ROW.search(lines[index]) and (row := _ROW.fullmatch(lines[index])):
                factor = _COMMON_FACTOR.fullmatch(lines[index - 1] if index else self._previous_line)
                self._row, self._factor = row[1], float(factor[1]) if factor else 1.0
                break
        if lines:
            self._previous_line = lines[-1]
        if self._row is None:
            for line in lines:
                if len(self._labelled) > _CANDIDATES_SHOWN:
                    break
                if "=" in line or ":" in line:
                    self._labelled += [(line, found[1], line[found.end() :]) for found in _LABELLED.finditer(line)]

    def result(self) -> Reading:
        if self._row is not None:
            values = _values(self._row, self._count)
            if self._factor != 1.0:
                values = tuple(value * self._factor for value in values)
            return Reading(values, f"{_LAST_ROW}, {_excerpt(self._row)}")
        if not self._labelled:
            hint = "Print the result on a line of its own, or set blackbox.pattern or blackbox.output_file"
            if self._previous_line.strip().startswith("***"):
                hint += " (Fortran prints asterisks for a number too wide for its format)"
            raise Unreadable(f"no line is made of numbers. {hint}")
        line, numbers, rest = self._labelled[0]
        if len(self._labelled) == 1 and not _DIGIT.search(rest):
            return Reading(_values(numbers, self._count), f"the only labelled value, {_excerpt(line)}")
        lines = dict.fromkeys(_excerpt(candidate[0]) for candidate in self._labelled[:_CANDIDATES_SHOWN])
        label = re.escape(line[: line.index(numbers)].strip()[-30:]).replace("\\ ", " ")
        raise Unreadable(
            f"several numbers could be the result: {', '.join(lines)}. "
            f"Choose with blackbox.pattern, for example pattern = '{label}\\s*(\\S+)'"
            + (f", with a group for each of the {self._count} outputs" if self._count > 1 else "")
        )


class LastMatch:
    """The groups of a pattern's last match."""

    def __init__(self, count: int, pattern: re.Pattern[str]) -> None:
        self._count = count
        self._pattern = pattern
        self._overlap = ""
        self._match: re.Match[str] | None = None

    def scan(self, text: str) -> None:
        """Take in the next whole lines. The last ones are searched again, since a match may span lines."""
        text = self._overlap + text
        for match in deque((found for found in self._pattern.finditer(text) if found[0]), maxlen=1):
            self._match = match
        self._overlap = text if len(text) <= _OVERLAP else text[-_OVERLAP:].partition("\n")[2]

    def result(self) -> Reading:
        match = self._match
        if match is None:
            raise Unreadable(f"nothing matches blackbox.pattern '{self._pattern.pattern}'")
        groups = [group for group in range(1, self._pattern.groups + 1) if match[group] is not None] or [0]
        texts = [_whole_number(match, group) for group in groups]
        count_each = 1 if len(texts) == self._count else None
        values = tuple(value for text in texts for value in _values(text, count_each))
        fix = "blackbox.pattern needs one group, in (), for each entry of blackbox.outputs"
        _check_count(match[0], len(values), self._count, fix)
        return Reading(values, f"the last match of the pattern, {_excerpt(match[0])}")


def _whole_number(match: re.Match[str], group: int) -> str:
    """A group's text, completed where the pattern stops short: `([0-9.]+)` must not read -1.5e-3 as 1.5."""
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
    row = _ROW.fullmatch(text[start:end]) or _ROW.fullmatch(text[start:end].removesuffix("."))
    if row is None:
        raise Unreadable(f"blackbox.pattern takes {_excerpt(text[start:end])}, which is not a number")
    return row[1]


def _values(numbers: str, count: int | None) -> tuple[float, ...]:
    tokens = numbers.replace(",", " ").replace(";", " ").split()
    if "," in numbers and _COMMA_IN_NUMBER.search(numbers):
        is_comma_separated = numbers.count(",") == len(tokens) - 1 and ", " not in numbers
        if not is_comma_separated or (count is not None and len(tokens) > count):
            raise Unreadable(
                f"{_excerpt(numbers)} has a decimal comma or a thousands separator, or else {len(tokens)} numbers "
                f'(expected {count or "fewer"}). Print a decimal point; blackbox.env = {{ LC_ALL = "C" }} often does it'
            )
    if count is not None:
        fix = 'blackbox.outputs needs one entry for each number on the line ("ignore" skips one)'
        _check_count(numbers, len(tokens), count, fix)
    return tuple(map(to_float, tokens))


def _check_count(text: str, received: int, expected: int, fix: str) -> None:
    if received != expected:
        raise Unreadable(
            f"expected {expected} number{'s' * (expected != 1)}, received {received} in {_excerpt(text)}. {fix}"
        )


def _excerpt(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 120 else text[:117] + "...")
