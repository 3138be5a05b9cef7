"""Labelled values: `cost = 3.2 EUR`, `Flux 3.2 +/- 0.1`, and Dakota's `3.2 cost`."""

import re
from collections.abc import Iterator, Sequence

from dpmads_cli.blackbox.reading.fields import Field, key, split_unit
from dpmads_cli.blackbox.reading.messages import message_at
from dpmads_cli.blackbox.reading.quantities import (
    LONGEST_PROSE,
    QUANTITIES,
    QUANTITY,
    quantities_of,
    quantity_of,
    row_of,
    simplified,
    tokens_of,
)
from dpmads_cli.blackbox.reading.shape import Wanted
from dpmads_cli.blackbox.reading.units import UNIT, is_remark, is_unit

_ENDS = r"(?:(?![\w#]|[-+.,:/]\w)|(?=,[^\W\d]\w{0,60} ?[=:]))"
_MARK = r"(?:=|(?<![0-9]):|:(?=[ \t]))[ \t]*+"
_LABELLED = re.compile(rf"{_MARK}(?:(?:[\[(][ \t]*+)?({QUANTITIES}){_ENDS}|((?>{QUANTITY}))(?=[^\W\d]))")
_AFTER = re.compile(rf"[\])]?[ \t]*+(?:[(\[](?P<bracketed>{UNIT})[)\]]|(?P<word>(?>{UNIT}))(?![ \t]*[=:]))")
_CLOSES = re.compile(r"[ \t]*(?:$|[^\w\s])")
_LAST_PART = re.compile(r"(?:.*(?:[,;|{]|[:\]]\s|\s-\s|[0-9]:[0-9][0-9.:,]*\s))?(.*)")
_VALUE_FIRST = re.compile(rf"({QUANTITY})(?:[ \t]+([^\W\d][\w./^-]*)|[ \t]*(%))")
_LABEL_FIRST = re.compile(rf"([^\W\d][\w ()\[\]/-]{{0,60}}?)[ \t.]*[ \t]({QUANTITY})(?:[ \t]*({UNIT}))?")
_DECORATION = " \t\"'#*>=.-:"
_DIGIT = re.compile("[0-9]")


def is_heading(line: str) -> bool:
    """Whether a line may be the label of the number below it, as MATLAB's `cost =` is."""
    return line.endswith((":", "=")) and len(line) < 200 and bool(line.strip(_DECORATION)) and not line.endswith("==")


def label_of(text: str) -> tuple[str, str]:
    """The label and the unit in the text before a number, without what a logger puts before them."""
    text, unit = split_unit(text[-200:].strip(_DECORATION))
    part = _LAST_PART.match(text)
    return (part[1].strip(_DECORATION) if part else ""), unit


def unit_at(line: str, position: int) -> tuple[str, int]:
    """The unit of the number that ends here, and where it ends."""
    found = _AFTER.match(line, position)
    word = found and (found["word"] or found["bracketed"])
    if found and word and (is_unit(word) or (found["word"] and _CLOSES.match(line, found.end()))):
        return "" if is_remark(word) else word, found.end()
    return "", position


class Labelled:
    """The fields of some lines. `crowded` has the places of the lines that go on with numbers that have no label."""

    def __init__(self, lines: Sequence[str]) -> None:
        self.fields: list[Field] = []
        self.crowded: set[int] = set()
        self._numbers: dict[int, list[str]] = {}
        for place, text in enumerate(lines):
            if len(text) <= LONGEST_PROSE and (line := simplified(text[: message_at(text)])):
                marked = list(self._marked(line, text, place)) if "=" in line or ":" in line else []
                self.fields += marked or self._unmarked(line, text, place, lines[place - 1] if place else "")

    def require_decimal_points(self, fields: Sequence[Field], most: int) -> None:
        for field in fields:
            for numbers in self._numbers.get(field.place, ()):
                if field.quantity in map(quantity_of, tokens_of(numbers)):
                    quantities_of(numbers, most)

    def _marked(self, line: str, text: str, place: int) -> Iterator[Field]:
        end = 0
        for found in _LABELLED.finditer(line):
            label, stated = label_of(line[end : found.start()])
            unit, after = unit_at(line, found.end())
            if found[2] and not is_unit(unit):
                continue
            numbers, end = found[1] or found[2], after
            self._numbers.setdefault(place, []).append(numbers)
            for token in tokens_of(numbers):
                yield Field(label, quantity_of(token), unit or stated, text, place, weak=bool(found[2]))
        if end and _DIGIT.search(line, end):
            self.crowded.add(place)

    def _unmarked(self, line: str, text: str, place: int, above: str) -> list[Field]:
        if found := _VALUE_FIRST.fullmatch(line):
            word = found[2] or found[3]
            label, unit = ("", word) if is_unit(word) and len(word) > 1 else (word, word * is_unit(word))
            return [Field(label, quantity_of(found[1]), unit, text, place, weak=True)]
        if is_heading(above) and message_at(above) is None and (numbers := row_of(line)):
            (label, unit), self._numbers[place] = label_of(above), [numbers]
            return [
                Field(label, quantity_of(each), unit, f"{above} {text}", place, True) for each in tokens_of(numbers)
            ]
        if len(line) < 200 and (found := _LABEL_FIRST.fullmatch(line)):
            label, stated = split_unit(found[1].strip())
            return [Field(label, quantity_of(found[2]), found[3] or stated, text, place, weak=True)]
        return []


def is_value_first(field: Field) -> bool:
    """Whether its line is a value and a word, and no count such as `3 warnings`."""
    is_count = field.quantity.whole and field.label.endswith("s") and not field.label.endswith("ss")
    return bool(_VALUE_FIRST.fullmatch(simplified(field.text))) and not is_count


def telling_lines(lines: Sequence[str], wanted: Wanted) -> list[str]:
    """Of a long log, the few lines that may matter as labelled values: the first, and the last with a word wanted."""
    labels = wanted.shape.labels if wanted.shape else [key(name) for name in (*wanted.names, "objective")]
    kept: set[int] = set()
    marked = (place for place, line in enumerate(lines) if ("=" in line or ":" in line) and Labelled([line]).fields)
    kept.update(place for place, _ in zip(marked, range(8), strict=False))
    for word in {max(label.split(), key=len) for label in labels if label}:
        having = (place for place in range(len(lines) - 1, -1, -1) if word in lines[place].lower())
        kept.update(place for place, _ in zip(having, range(50), strict=False))
    return [lines[place] for place in sorted(kept)]
