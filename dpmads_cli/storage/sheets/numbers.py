"""A sheet's numbers, with a decimal point or a decimal comma, and with or without thousands marks."""

import math
import re
import unicodedata
from collections.abc import Sequence

_ABSENT = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?", "#div/0!", "#num!", "#value!"}
_DECORATION = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"} | dict.fromkeys("$€£¥\u200b\N{RIGHT SINGLE QUOTATION MARK}'\"=")
)
_SPACED = re.compile(r"(?<=\d)\s(?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
# A mark is decimal if it does not have three digits after it, or has before it what no thousands mark could have.
_DECIMAL = {
    mark: re.compile(
        rf"\{mark}(?!\d{{3}}(?![\deE]))\d|(?:\d{{4}}|(?<!\d)0|(?<!\d))\{mark}\d|\{other}\d{{3}}[.,]\d(?<!\{other}\d)"
        rf"|\{other}\d{{3}}\{other}"
    )
    for mark, other in _OTHER.items()
}


def marks_in(cells: Sequence[str]) -> set[str]:
    """The decimal marks that these cells can only be read with."""
    text = "\n".join(cells)
    return {mark for mark, pattern in _DECIMAL.items() if pattern.search(text)}


def number_of(cell: str, marks: set[str]) -> float:
    """nan for a cell that holds no value. `marks` are the sheet's decimal marks, which settle a cell like 1,234.

    Raises `ValueError` with the rest of a sentence.
    """
    text = _SPACED.sub("", unicodedata.normalize("NFKC", cell).translate(_DECORATION).strip()).lower()
    if text in _ABSENT:
        return math.nan
    is_percent, is_negative = text.endswith("%"), text.startswith("(") and text.endswith(")")
    text = text[1:-1] if is_negative else text.removesuffix("%").strip()
    if "." in text or "," in text:
        own = marks_in([text]) or marks
        if len(own) != 1:
            raise ValueError("may have a decimal mark or a thousands mark; write the numbers without thousands marks")
        [mark] = own
        whole, _, fraction = text.partition(mark)
        if _OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
            raise ValueError("is not a number")
        text = whole.replace(_OTHER[mark], "") + "." * (mark in text) + fraction
    try:
        number = float(text + "e-2" if is_percent and "e" not in text else text.replace("d", "e").removesuffix("."))
    except ValueError:
        raise ValueError("is not a number; correct it, or remove the row") from None
    return (-number if is_negative else number) / (100 if is_percent and "e" in text else 1)
