"""The [problem] section: every per-variable key becomes one entry for each variable."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, ValidationInfo, field_validator

from dpmads_cli.config import values
from dpmads_cli.config.values import Section, as_written, optional

T = TypeVar("T")

MOST_VARIABLES = 1000
_MOST_NAMED = 5
_SENSES = {"min": "minimize", "minimise": "minimize", "max": "maximize", "maximise": "maximize"}


def _function_name(value: Any) -> str:
    """The name of a Python function, as `blackbox.python` takes it."""
    home, _, function = values.text(value).rpartition(":")
    if not home or not function:
        raise values.expected('"file.py:function" or "module:function"', value)
    return str(value)


class Problem(Section):
    """The variables. Each key is checked against those above it, so one fault does not hide another."""

    x0: tuple[float, ...]
    names: tuple[str, ...] = as_written(None)
    lower: tuple[float, ...] = as_written(-math.inf)
    upper: tuple[float, ...] = as_written(math.inf)
    integer: tuple[bool, ...] = as_written(False)
    granularity: tuple[float, ...] = as_written(0.0)
    scale: tuple[float, ...] = as_written(None)
    sense: Annotated[
        Literal["minimize", "maximize"],
        BeforeValidator(lambda value: values.choice(value, ("minimize", "maximize"), _SENSES)),
    ] = "minimize"
    confidence: Annotated[
        float, BeforeValidator(lambda value: values.real(value, "at least 0.5 and below 1", lambda p: 0.5 <= p < 1))
    ] = 0.95
    truth: Annotated[str | None, optional(_function_name)] = None
    optimum: Annotated[float | None, optional(values.real)] = None

    @field_validator("x0", mode="before")
    @classmethod
    def _start(cls, value: Any) -> tuple[float, ...]:
        if not values.is_list(value) or not value:
            raise values.expected("a list with one number for each variable, such as [1.5, 2.0]", value)
        if len(value) > MOST_VARIABLES:
            raise ValueError(f"has {len(value):,} variables, and the limit is {MOST_VARIABLES:,}")
        return values.each(value, lambda entry: values.real(entry, "a finite number"))

    @field_validator("names", mode="before")
    @classmethod
    def _names(cls, value: Any, info: ValidationInfo) -> tuple[str, ...]:
        if value is None:
            return _default_names(info)
        names = _per_variable(value if values.is_list(value) else [value], info, lambda v: values.text(v).strip())
        _refuse([f'"{name}" names more than one variable' for name, count in Counter(names).items() if count > 1])
        return names

    @field_validator("lower", "upper", mode="before")
    @classmethod
    def _bounds(cls, value: Any, info: ValidationInfo) -> tuple[float, ...]:
        bounds = _per_variable(value, info, lambda entry: values.real(entry, "a number, inf or -inf", lambda _: True))
        sign, side = (1, "below its lower") if info.field_name == "lower" else (-1, "above its upper")
        lower = info.data.get("lower", [-math.inf] * len(bounds))
        _refuse(
            [
                f"{name} has its upper bound {bound!r} below its lower bound {low!r}; swap them"
                if bound < low
                else f"{name} starts at {x!r}, {side} bound {bound!r}; change problem.x0 or the bound"
                for (name, x), bound, low in zip(_starts(info), bounds, lower, strict=False)
                if sign * x < sign * bound
            ]
        )
        return bounds

    @field_validator("integer", mode="before")
    @classmethod
    def _integer(cls, value: Any, info: ValidationInfo) -> tuple[bool, ...]:
        integer = _per_variable(value, info, values.flag)
        _refuse(
            [
                f"{name} is an integer but starts at {x!r}; round it in problem.x0"
                for (name, x), whole in zip(_starts(info), integer, strict=False)
                if whole and not x.is_integer()
            ]
        )
        return integer

    @field_validator("granularity", mode="before")
    @classmethod
    def _granularity(cls, value: Any, info: ValidationInfo) -> tuple[float, ...]:
        given = _per_variable(value, info, values.non_negative)
        integer = info.data.get("integer", [False] * len(given))
        steps = tuple(max(step, 1.0) if whole else step for step, whole in zip(given, integer, strict=False))
        faults = []
        for (name, x), step, whole in zip(_starts(info), steps, integer, strict=False):
            if whole and not step.is_integer():
                faults.append(f"{name} is an integer, so its granularity must be whole, not {step!r}")
            elif step and abs(offset := math.remainder(x, step)) > 1e-9 * step + 4 * math.ulp(x):
                faults.append(
                    f"{name} starts at {x!r}, not a multiple of {step!r}; use {x - offset:.12g} in problem.x0"
                )
        _refuse(faults)
        return steps

    @field_validator("scale", mode="before")
    @classmethod
    def _scale(cls, value: Any, info: ValidationInfo) -> tuple[float, ...]:
        if value is not None:
            return _per_variable(value, info, values.positive)
        return tuple(map(_first_step, *(info.data.get(key, ()) for key in ("x0", "lower", "upper", "granularity"))))


def _first_step(x: float, lower: float, upper: float, granularity: float) -> float:
    candidates = ((upper - lower) / 10, abs(x) / 10, 1.0)
    return max(granularity, next(step for step in candidates if 0 < step < math.inf))


def _per_variable(value: Any, info: ValidationInfo, read: Callable[[Any], T]) -> tuple[T, ...]:
    n = len(info.data.get("x0", ()))  # 0 when x0 is itself at fault
    if not values.is_list(value):
        return (read(value),) * n
    if n and len(value) != n:
        raise ValueError(f"has {len(value)} entries and problem.x0 has {n}; give one for each variable")
    return values.each(value, read)


def _default_names(info: ValidationInfo) -> tuple[str, ...]:
    return tuple(f"x{i}" for i, _ in enumerate(info.data.get("x0", ()), 1))


def _starts(info: ValidationInfo) -> list[tuple[str, float]]:
    return list(zip(info.data.get("names") or _default_names(info), info.data.get("x0", ()), strict=False))


def _refuse(faults: list[str]) -> None:
    """Raise the faults of one key, a line each."""
    if len(faults) > _MOST_NAMED:
        faults = [*faults[:_MOST_NAMED], f"and {len(faults) - _MOST_NAMED} more like these"]
    if faults:
        raise ValueError("\n".join(faults))
