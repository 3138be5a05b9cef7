"""What a sweep varied, as the names of its problems or variants tell it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_NUMBER = re.compile(r"((?<![\w.])-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)")


class Varied(NamedTuple):
    """`places` has each label's number, where one number is all that tells them apart; `title` then has … for it."""

    title: str
    places: dict[str, float] | None


def varied(labels: Sequence[str]) -> Varied:
    parts = {label: _NUMBER.split(label) for label in labels}
    first = parts[labels[0]]
    if all(each[::2] == first[::2] for each in parts.values()):
        columns = {place: tuple(float(each[place]) for each in parts.values()) for place in range(1, len(first), 2)}
        changing = {place: column for place, column in columns.items() if len(set(column)) > 1}
        if len(set(changing.values())) == 1:
            title = "".join("…" if place in changing else part for place, part in enumerate(first))
            return Varied(title, dict(zip(parts, next(iter(changing.values())), strict=True)))
    return Varied("", None)


def by_number(label: str) -> list[str | float]:
    """A sort key that puts 0.05 before 0.1."""
    return [float(part) if place % 2 else part for place, part in enumerate(_NUMBER.split(label))]
