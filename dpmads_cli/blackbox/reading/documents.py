"""JSON, on one line or many, and the dicts that Python prints."""

import ast
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dpmads_cli.blackbox.reading import fields
from dpmads_cli.blackbox.reading.draws import Moments, is_history
from dpmads_cli.blackbox.reading.fields import Field
from dpmads_cli.blackbox.reading.messages import message_at
from dpmads_cli.blackbox.reading.quantities import LONGEST_PROSE, QUANTITY, Quantity, quantity_of, simplified
from dpmads_cli.blackbox.reading.shape import Reading, Shape, Unreadable, Wanted, excerpt
from dpmads_cli.blackbox.reading.units import UNIT

_OPENS = re.compile(r"""\{\s*["']|\[\s*\{\s*["']""")
_IN_TEXT = re.compile(rf"({QUANTITY}) *({UNIT})?")
_FAILED = re.compile(r"(?i)error|fail(?:ed|ure)?|fatal|critical|crashed|aborted")
_DIGIT = re.compile(r"[0-9]|NaN|Infinity|nan|inf")
_DECODER = json.JSONDecoder()
_MOST_BROKEN = 20
_MOST_LEAVES = 2000
_DEEPEST = 20


class Document(NamedTuple):
    """An object or a list of them, from line `start` to before line `end`."""

    content: Any
    text: str
    start: int
    end: int


def find_documents(lines: Sequence[str]) -> list[Document]:
    text, found = "\n".join(lines), list[Document]()
    position = counted = line = broken = 0
    while broken < _MOST_BROKEN and (opening := _OPENS.search(text, position)):
        start = opening.start()
        try:
            content, position = _DECODER.raw_decode(text, start)
        except (ValueError, RecursionError) as fault:
            position = start + len(rest := text[start : start + LONGEST_PROSE].partition("\n")[0])
            if (content := _python_dict(rest)) is None:
                # What lies inside a document that is cut short is no document of its own.
                position, broken = max(position, getattr(fault, "pos", 0)), broken + 1
                continue
        line, counted = line + text.count("\n", counted, start), start
        if message_at(text[max(start - 200, 0) : start].rpartition("\n")[2]) is None:
            found.append(Document(content, text[start:position], line, line + 1 + text.count("\n", start, position)))
    return found


def _python_dict(text: str) -> Any:
    text = re.sub(r"(?<=[ \[:])-?(?:nan|inf)(?=[,\]}])", "1e999", re.sub(r"\barray\((\[[^()]*\])\)", r"\1", text))
    try:
        with warnings.catch_warnings(action="ignore"):
            content = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return None
    return content if isinstance(content, dict | list) else None


def read_documents(documents: Sequence[Document], wanted: Wanted, by_name_only: bool) -> Reading | None:
    """From the last that has the outputs. None if none has their names, and `by_name_only`."""
    held, refusal = wanted.shape, None
    _require_success(documents[-1])
    documents = [each for each in documents if _DIGIT.search(each.text)] or documents
    one_each = len(documents) == wanted.draws > 1 and (held is None or held.draws)
    if one_each and all(isinstance(each.content, dict) for each in documents):
        documents = [documents[0]._replace(content=[each.content for each in documents])]
    for document in reversed(documents[-_MOST_BROKEN:]):
        _require_success(document)
        try:
            if reading := _read(document, wanted, by_name_only or (held is None and len(documents) > 1)):
                one_each = len(documents) in (1, wanted.draws)
                return reading._replace(shape=replace(reading.shape, draws=wanted.draws if one_each else 0))
        except Unreadable as error:
            refusal = refusal or error
    if refusal is None and not by_name_only:
        return _read(documents[-1], wanted, by_name_only=False, alone=len(documents) == 1 or held is not None)
    if refusal:
        raise refusal
    return None


def _require_success(document: Document) -> None:
    if isinstance(content := document.content, dict):
        told = {str(name).lower(): value for name, value in content.items()}
        error, verdicts = told.get("error"), (told.get(name) for name in ("status", "level"))
        if (
            (isinstance(error, str | dict) and error and str(error).lower() not in ("none", "null", "no", "ok"))
            or any(isinstance(verdict, str) and _FAILED.fullmatch(verdict) for verdict in verdicts)
        ) and not (isinstance(error, str) and _IN_TEXT.fullmatch(error)):
            raise Unreadable(f"it reports an error, {excerpt(document.text)}")


def _read(document: Document, wanted: Wanted, by_name_only: bool, alone: bool = True) -> Reading | None:
    leaves = [leaf for leaf, _ in zip(_leaves(document.content, "", 0), range(_MOST_LEAVES), strict=False)]
    shown, held, found, columns = excerpt(document.text), wanted.shape, list[Field](), dict[int, list[float]]()
    for place, (label, value, unit) in enumerate(leaves):
        entries = [_quantity(entry) for entry in (value if isinstance(value, list) else [value])]
        numbers = [entry for entry in entries if entry]
        if numbers and len(numbers) == len(entries):
            if len(numbers) == wanted.draws > 1 and fields.key(label).rstrip("s") != "constraint":
                columns[place] = [quantity.value for quantity, _ in numbers]
            weak, short = isinstance(value, bool | str), numbers[: len(wanted.outputs) + 1]
            found += [Field(label, each, own or unit, document.text[:400], place, weak) for each, own in short]
    if held:
        found = [field for field in found if fields.mask(field.label) in held.labels]
        # A list of a fixed length is no list of draws, even in a call of that many.
        columns = columns if held.rows == 0 else {}
    means = [
        field
        for i, field in enumerate(found)
        if field.place not in columns or found[i - 1 : i] == [] or found[i - 1].place != field.place
    ]
    picks = None if held and not held.by_name else fields.by_name(means, wanted, bool(columns) or wanted.draws == 1)
    by_name = picks is not None
    if picks is None:
        if by_name_only:
            return None
        strong = [field for field in means if not field.weak]
        if held:
            strong.sort(key=lambda field: held.labels.index(fields.mask(field.label)))
        if not alone or (picks := fields.by_place(strong, wanted.outputs, bool(columns))) is None:
            if held:
                return None
            keys = [Field(label, Quantity(0)) for label, _, _ in leaves]
            scalars = [field for field in strong if not isinstance(leaves[field.place][1], list)]
            raise Unreadable(
                f"no key of its JSON is in blackbox.outputs; {fields.listing(keys, 'keys')}. "
                + fields.naming_fix(scalars or strong, wanted)
            )
    taken = [pick for pick in picks if pick]
    labels = tuple(fields.mask(pick.field.label) for pick in taken)
    shape = Shape("json", shown, labels, by_name, rows=len(taken) - len({(p.field.place, p.is_error) for p in taken}))
    values = [pick.value if pick else 0.0 for pick in picks]
    units = tuple(pick.field.unit if pick else "" for pick in picks)
    source = f"{', '.join(dict.fromkeys(pick.field.label for pick in taken))} in the JSON {shown}"
    doubts = fields.doubts_about(picks, wanted)
    drawn = {i: columns[pick.field.place] for i, pick in enumerate(picks) if pick and pick.field.place in columns}
    if not drawn or is_history((first := next(iter(drawn.values())))[:256]):
        values = [drawn[place][-1] if place in drawn else value for place, value in enumerate(values)]
        return Reading(tuple(values), source, shape, units, doubts=doubts)
    owners = {place: owner for place, owner in fields.sigma_owners(wanted.outputs).items() if picks[place] is None}
    order = [list(drawn).index(place) if place in drawn else None for place in range(len(picks))]
    means_of, covariance = Moments.of(np.transpose(list(drawn.values()))).summary(order, owners)
    values = [means_of[i] if i in drawn or i in owners else value for i, value in enumerate(values)]
    return Reading(
        tuple(values), f"the mean of {len(first):,} draws in {source}", shape, units, covariance, doubts=doubts
    )


def _leaves(content: Any, path: str, depth: int, unit: str = "") -> Iterator[tuple[str, Any, str]]:
    """Each value or list of values, with its keys joined by dots and the unit that stands beside it."""
    if depth > _DEEPEST:
        return
    if isinstance(content, list | tuple) and content and all(isinstance(entry, dict) for entry in content):
        content = {name: [entry.get(name) for entry in content] for name in list(content[0])[:_MOST_LEAVES]}
    if not isinstance(content, dict):
        yield path, list(content) if isinstance(content, tuple) else content, unit
        return
    for name, value in content.items():
        units = (content.get(each) for each in (f"{name}_unit", f"{name}_units", "unit", "units"))
        beside = next((each for each in units if isinstance(each, str)), "")
        own = path if name in ("value", "mean") and path else f"{path}.{name}" if path else str(name)
        yield from _leaves(value, own, depth + 1, beside)


def _quantity(value: Any) -> tuple[Quantity, str] | None:
    if isinstance(value, str) and len(value) < 100 and (found := _IN_TEXT.fullmatch(simplified(value.strip()))):
        return quantity_of(found[1]), found[2] or ""
    if isinstance(value, int):
        return Quantity(float(value) if abs(value) < 10**300 else float("inf"), whole=True), ""
    return (Quantity(value), "") if isinstance(value, float) else None
