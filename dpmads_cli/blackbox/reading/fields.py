"""Match the numbers found to `blackbox.outputs`: by name where they have labels, else by place."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dpmads_cli.blackbox.reading.quantities import Quantity
from dpmads_cli.blackbox.reading.shape import Unreadable, Wanted, excerpt
from dpmads_cli.blackbox.reading.units import is_unit

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]{1,40})[)\]]")
_WORD = re.compile(r"[^\W_]+(?:(?<=[0-9])\.[0-9]\w*)?")
_CALENDAR = "mon tue wed thu fri sat sun jan feb mar apr may jun jul aug sep oct nov dec am pm nan inf"
_ERRORS = ("sigma", "se", "sem", "stderr", "std err", "std error", "standard error")
_CLOCK = re.compile(
    r"\b(?:elapsed|wall|walltime|cpu|clock|runtime|took|seed|rng|pid|timestamp|version|progress)\b"
    r"|^(?:(?:total|run|running|execution|simulation|compute|computation|real|user) )*"
    r"(?:time|second|duration)(?: taken)?$"
)
_COUNT = re.compile(
    r"(?:\w+ |number of )?(?:iter|iteration|step|thread|rank|draw|sample|historie|particle|replication|code|statu|id|n)"
)
_RESULT = re.compile(
    r"(?:(?:total|mean|final|average) )?(?:cost|objective|obj|obj fn|result|f|fx|value|los|score|mean)"
)


class Field(NamedTuple):
    """A number with its label. `place` is its line, or its column. A `weak` one is taken by name alone."""

    label: str
    quantity: Quantity
    unit: str = ""
    text: str = ""
    place: int = 0
    weak: bool = False


class Pick(NamedTuple):
    """A field's value, or the uncertainty printed with it."""

    field: Field
    is_error: bool = False

    @property
    def value(self) -> float:
        return self.field.quantity.error or 0.0 if self.is_error else self.field.quantity.value


Picks = list[Pick | None]
"""For each output. None is an "ignore" that has no number, or a "sigma" that rows of draws must give."""


def key(label: str) -> str:
    """A label without its case and punctuation."""
    return " ".join(_WORD.findall(label.casefold()))


def mask(label: str, words: Sequence[str] = ()) -> str:
    """What stays of a label from one call to the next: no numbers, dates, plurals or values of variables."""
    passing = {*_CALENDAR.split(), *(part for word in words for part in key(word).split())}
    kept = [word for word in key(label).split() if word not in passing and not re.search("[0-9]", word)]
    return " ".join(word.removesuffix("s") if len(word) > 3 else word for word in kept)


def split_unit(label: str) -> tuple[str, str]:
    """`dose [pGy]` is a label and a unit."""
    found = _BRACKETS.search(label) if label.endswith((")", "]")) else None
    if (
        found
        and found.end() == len(label)
        and is_unit(found[1])
        and (label[found.start()] in " [" or len(found[1]) > 1)
    ):
        return label[: found.start()], found[1]
    return label, ""


def is_bookkeeping(field: Field) -> bool:
    """Whether it looks like a fact about the run, such as its time or its seed."""
    label = mask(field.label)
    if not label:
        return field.unit in ("s", "ms", "sec", "seconds")
    return bool(_CLOCK.search(label) or (field.quantity.whole and _COUNT.fullmatch(label)))


def is_result(field: Field) -> bool:
    return bool(_RESULT.fullmatch(mask(field.label)))


def doubts_about(picks: Picks, wanted: Wanted) -> tuple[str, ...]:
    return tuple(
        f"{output} is read from {excerpt(pick.field.text or pick.field.label)}, whose "
        f"{pick.field.label or pick.field.unit!r} looks like a fact about the run. If that is not meant, have the "
        "simulator print its result"
        for output, pick in zip(wanted.outputs, picks, strict=True)
        if pick and output != "ignore" and is_bookkeeping(pick.field) and not called(output, [pick.field])
    )[:1]


def called(name: str, fields: Sequence[Field]) -> list[Field]:
    """The fields of this name; failing that, those of the one label that has it with brackets or after other words."""
    wanted, labels = key(name), {label: key(label) for label in {field.label for field in fields}}
    exact = {label for label in labels if labels[label] == wanted}
    if not exact:
        strong = {field.label for field in fields if not field.weak}
        exact = {label for label in labels if key(_BRACKETS.sub("", label)) == wanted}
        exact = exact or {label for label in strong if labels[label].endswith(f" {wanted}")}
        if len({mask(label) for label in exact}) > 1:
            return []
    return [field for field in fields if field.label in (exact & {name} or exact)]


def by_name(fields: Sequence[Field], wanted: Wanted, from_rows: bool = False) -> Picks | None:
    """None if no output is found by its label. Where a label stands on several lines, the last counts."""
    outputs, found = wanted.outputs, dict[int, Pick]()
    for place, output in enumerate(outputs):
        if output not in ("sigma", "ignore", "constraint") and (own := _latest(called(output, fields))):
            has_sigma = len(own) == 2 and "sigma" in outputs[place + 1 : place + 2]
            if len(own) > 1 and not has_sigma:
                raise Unreadable(f"{output} has several numbers in {excerpt(own[0].text)}, and one was expected")
            found |= {place + offset: Pick(field) for offset, field in enumerate(own)}
    missing = [name for name in wanted.names if outputs.index(name) not in found]
    if not found or (missing and missing == wanted.names):
        return None
    if missing:
        raise Unreadable(f"nothing is labelled {missing[0]!r}, which blackbox.outputs names; {listing(fields)}")
    constraints = [place for place, output in enumerate(outputs) if output == "constraint"]
    if len(own := [field for field in fields if mask(re.sub("[0-9]", "", field.label)) == "constraint"]) == len(
        constraints
    ):
        found |= dict(zip(constraints, map(Pick, own), strict=True))
    for place, owner in sigma_owners(outputs).items():
        if place not in found and owner in found and (pick := _sigma_of(found[owner].field, fields, outputs)):
            found[place] = pick
    taken = {pick.field.label for pick in found.values()}
    rest = [field for field in fields if field.label not in taken and not field.weak]
    open_places = [place for place in range(len(outputs)) if place not in found]
    needed = [place for place in open_places if outputs[place] not in ("ignore", "sigma" * from_rows)]
    if needed:
        places = open_places if len(rest) == len(open_places) else needed
        if len(rest) != len(places):
            raise Unreadable(f'no label tells which number is the "{outputs[needed[0]]}"; {listing(fields)}')
        found |= dict(zip(places, map(Pick, rest), strict=True))
    return [found.get(place) for place in range(len(outputs))]


def by_place(fields: Sequence[Field], outputs: Sequence[str], from_rows: bool = False) -> Picks | None:
    """None if the count is wrong. A "sigma" takes the ± of its output, and any other ± is left out."""
    if len(fields) == len(outputs):
        return [Pick(field) for field in fields]
    owners = sigma_owners(outputs)
    plain = [place for place in range(len(outputs)) if place not in owners]
    if len(fields) == len(plain):
        found = dict(zip(plain, fields, strict=True))
        if from_rows or all(owner in found and found[owner].quantity.error is not None for owner in owners.values()):
            sigmas = {place: None if from_rows else _error(found[owner]) for place, owner in owners.items()}
            return [sigmas[place] if place in sigmas else Pick(found[place]) for place in range(len(outputs))]
    picks: Picks = []
    for field in fields:
        picks.append(Pick(field))
        if field.quantity.error is not None and list(outputs[len(picks) : len(picks) + 1]) in (["sigma"], ["ignore"]):
            picks.append(_error(field))
    return picks if len(picks) == len(outputs) else None


def listing(fields: Sequence[Field], what: str = "labels") -> str:
    labels = list(dict.fromkeys(field.label for field in fields if field.label))
    return f"the {what} are {', '.join(map(repr, labels[:20]))}{', ...' * (len(labels) > 20)}"


def likeliest(fields: Sequence[Field], count: int) -> list[Field]:
    """The fields to suggest as the outputs, in their order."""
    last = list({mask(field.label) or key(field.label): field for field in fields}.values())
    ranked = sorted(last, key=lambda field: (is_bookkeeping(field), not is_result(field), field.quantity.whole))
    return [field for field in last if field in ranked[:count]]


def naming_fix(fields: Sequence[Field], wanted: Wanted) -> str:
    """How to ask for a number by its label."""
    usable = [field for field in fields if re.fullmatch(r"[^\W\d][\w. ]*", field.label)]
    if wanted.names or not usable or len(wanted.outputs) > 1:
        return "Name those that you want in blackbox.outputs"
    name = likeliest(usable, 1)[0].label
    return f'Choose with objective = "{name}" under [problem] and, under [blackbox], outputs = ["{name}"]'


def _latest(fields: list[Field]) -> list[Field]:
    return [field for field in fields if field.place == fields[-1].place]


def sigma_owners(outputs: Sequence[str]) -> dict[int, int]:
    """For each "sigma", the place of the output whose standard error it is."""
    if outputs.count("sigma") == 1 and "objective" in outputs and not Wanted(outputs).names:
        return {outputs.index("sigma"): outputs.index("objective")}
    return {place: place - 1 for place, output in enumerate(outputs) if output == "sigma"}


def _sigma_of(owner: Field, fields: Sequence[Field], outputs: Sequence[str]) -> Pick | None:
    if owner.quantity.error is not None:
        return _error(owner)
    name = key(owner.label)
    labels = [f"{name} {word}" for word in (*_ERRORS, "err", "error")] + [f"{word} {name}" for word in _ERRORS]
    for label in (*labels, *(_ERRORS if outputs.count("sigma") == 1 else ())):
        if own := [field for field in fields if key(field.label) == label]:
            return Pick(own[-1])
    return None


def _error(field: Field) -> Pick:
    if field.unit == "%":
        raise Unreadable(
            f"the uncertainty in {excerpt(field.text)} may be relative, or both numbers may be percentages. "
            'Print the standard error without the %, or take "sigma" out of blackbox.outputs'
        )
    return Pick(field, is_error=True)
