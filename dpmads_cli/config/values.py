"""The kinds of value that a config holds. Each reader takes what people write, or says what it expected."""

import datetime
import difflib
import math
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo
from pydantic_core import PydanticCustomError

from dpmads_cli.blackbox.launch.locale import native, unescaped

T = TypeVar("T")

_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400, "w": 604800, "week": 604800}
_SECONDS |= {f"{unit}s": size for unit, size in _SECONDS.items() if len(unit) > 1 and unit != "ms"}
_SPAN = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_LONGEST_DURATION = 100  # characters


class Section(BaseModel):
    """A table of the config. Defaults pass through the validators too, which fill them in from the other keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)


def as_written(default: object) -> Any:
    """A default in the form that a user would write, which the key's validator turns into the annotated type."""
    return default


def lacking(message: str) -> PydanticCustomError:
    """The fault of a key that is absent. It is kept apart, since a line with bad syntax may hold that key."""
    return PydanticCustomError("lacking", "{message}", {"message": message})


def expected(what: str, value: object) -> ValueError:
    """The fault of a wrong value, which it quotes briefly."""
    shown = str(value).lower() if isinstance(value, bool) else reprlib.repr(value)
    return ValueError(f"expected {what}, got {shown}")


def closest(word: str, words: Iterable[str]) -> str | None:
    """The word that was probably meant."""
    matches = difflib.get_close_matches(word[:100], list(words), n=1, cutoff=0.7)
    return matches[0] if matches else None


def real(value: Any, what: str = "a number", accept: Callable[[float], bool] = math.isfinite) -> float:
    """A number, or a string that spells one, which `accept` lets through."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or not accept(number):
        raise expected(what, value)
    return number


def positive(value: Any, what: str = "a finite number above 0") -> float:
    return real(value, what, lambda number: 0 < number < math.inf)


def non_negative(value: Any, what: str = "a finite number, 0 or more") -> float:
    return real(value, what, lambda number: 0 <= number < math.inf)


def whole(value: Any, least: float = 1, most: float = math.inf) -> int:
    """A count, which may be written as 1e6."""
    what = f"a whole number from {least} to {most}" if most < math.inf else f"a whole number, {least} or more"
    number = real(value, what if least > -math.inf else "a whole number", lambda n: n.is_integer() and n >= least)
    is_exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdecimal())
    count = int(value if is_exact else number)
    if count > most:
        raise expected(what, value)
    return count


def flag(value: Any) -> bool:
    words = {"true": True, "yes": True, "false": False, "no": False}
    word = str(value).strip().lower()
    if word not in words:
        raise expected("true or false", value)
    return words[word]


def text(value: Any) -> str:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise expected("some text in quotes", value)
    return unescaped(value)


def word(value: Any) -> str:
    """An argument or an environment value: it may be empty, or a number that was written without quotes."""
    if isinstance(value, int | float):
        return str(value).lower()
    return "" if value == "" else text(value)


def duration(value: Any) -> float:
    """Seconds, from a number, from "1h30m", or from "01:30:00" and "2-00:00:00" as batch schedulers write them."""
    what = 'a duration above 0: seconds, or text such as "90s", "10m", "1h30m", "2d" or "01:30:00"'
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, str | datetime.time) and len(spelt := str(value).strip().lower()) < _LONGEST_DURATION:
        spans = _SPAN.findall(spelt)
        if clock := _CLOCK.fullmatch(spelt):
            value = sum(float(part) * size for part, size in zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True))
        elif spans and not _SPAN.sub("", spelt) and all(unit in _SECONDS for _, unit in spans):
            value = sum(float(number) * _SECONDS[unit] for number, unit in spans)
    return positive(value, what)


def choice(value: Any, options: Iterable[str], aliases: Mapping[str, str] | None = None) -> str:
    """One of `options`, whatever its case and punctuation."""
    options = list(options)
    spellings = {_letters(option): option for option in options} | dict(aliases or {})
    given = _letters(value) if isinstance(value, str) else ""
    if given in spellings:
        return spellings[given]
    fault = expected("one of " + ", ".join(f'"{option}"' for option in options), value)
    guess = closest(given, spellings)
    raise ValueError(f'{fault}; did you mean "{spellings[guess]}"?') if guess else fault


def _letters(spelling: str) -> str:
    return re.sub(r"[\s_-]", "", spelling.lower())


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def each(value: Any, read: Callable[[Any], T]) -> tuple[T, ...]:
    """A list of what `read` takes; one such value stands for a list of one."""
    if not is_list(value):
        return (read(value),)
    entries = []
    for position, entry in enumerate(value, 1):
        try:
            entries.append(read(entry))
        except ValueError as fault:
            raise ValueError(f"entry {position}: {fault}") from None
    return tuple(entries)


def optional(read: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(lambda value: None if value is None else read(value))


def limit(read: Callable[[Any], Any]) -> BeforeValidator:
    """A limit that `inf` lifts, which is how `--set` takes one away."""
    return optional(lambda value: None if value in (math.inf, "inf") else read(value))


def located(value: Any, info: ValidationInfo) -> Path:
    """An absolute path; a relative one starts from the config's folder."""
    folder = (info.context or {}).get("directory", ".")
    return Path(folder, os.path.expanduser(native(text(value)))).absolute()


Real = Annotated[float, BeforeValidator(lambda value: real(value, "a finite number"))]
Positive = Annotated[float, BeforeValidator(lambda value: positive(value))]
Flag = Annotated[bool, BeforeValidator(flag)]
Location = Annotated[Path, BeforeValidator(located)]
