"""What a Python function returns, as one number for each output: from a number, a sequence, a dict or rows of draws."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.blackbox.call import Covariance

Column = NDArray[np.float64]


class Unfit(Exception):
    """The value returned does not match the outputs. The message follows "The function"."""


def read_returned(returned: Any, outputs: Sequence[str], draws: float) -> tuple[tuple[float, ...], Covariance]:
    """The outputs, and the covariance of those that are means of rows."""
    if isinstance(returned, Mapping):
        return _summary(_by_name(returned, outputs, draws))
    if hasattr(returned, "columns") and set(outputs) <= set(returned.columns):  # a data frame
        return _summary(_by_name({name: returned[name] for name in outputs}, outputs, draws))
    count, values = len(outputs), _numbers(returned)
    if values is not None and len(values) == count:
        return values, None
    array = _array(returned)
    if array is not None and "sigma" not in outputs:
        if isinstance(returned, tuple) and all(isinstance(entry, np.ndarray) for entry in returned):
            array = array.T  # as in `return waits, served`
        if array.shape == (draws, count) or (count == 1 and array.shape == (draws,)):
            return _summary(list(array.reshape(-1, count).T))
    expected = "a number" if count == 1 else f"a sequence of {count} numbers"
    received = repr(returned)[:100] if values is None else f"{len(values)} number{'s' * (len(values) != 1)}"
    fault = f"returned {received}, but {expected} was expected (one for each entry of blackbox.outputs)"
    if array is not None and array.size > count:
        fault += f". An array needs a row of these for each of the call's draws, here {draws:g}"
        fault += ', and no "sigma" in blackbox.outputs' * ("sigma" in outputs)
    raise Unfit(fault)


def _by_name(returned: Mapping[Any, Any], outputs: Sequence[str], draws: float) -> list[Column]:
    """A key is an output's name. A role that stands several times has a sequence, or a sigma has NAME_sigma."""
    columns = []
    for place, name in enumerate(outputs):
        own = f"{outputs[place - 1]}_sigma"
        if name == "ignore":
            value: Any = 0.0
        elif name == "sigma" and own in returned:
            value = returned[own]
        elif name not in returned:
            keys = ", ".join(map(repr, list(returned)[:20])) or "none"
            raise Unfit(f"returned a dict without {name!r}, which blackbox.outputs names; its keys are {keys}")
        elif (times := outputs.count(name)) > 1:
            if not isinstance(value := returned[name], list | tuple | np.ndarray) or np.shape(value)[:1] != (times,):
                raise Unfit(f"returned {repr(value)[:100]} as {name!r}, but a sequence of {times} was expected")
            value = value[outputs[:place].count(name)]
        else:
            value = returned[name]
        column = _array(value)
        if column is None or not (column.size == 1 or (column.shape == (draws,) and name != "sigma")):
            raise Unfit(
                f"returned {repr(value)[:100]} as {name!r}, but a number was expected, "
                f"or one for each of the call's draws, here {draws:g}"
            )
        columns.append(column.ravel())
    return columns


def _summary(columns: list[Column]) -> tuple[tuple[float, ...], Covariance]:
    with np.errstate(all="ignore"):
        # Working from the first row keeps identical draws exact.
        shifted = [column - column[0] for column in columns]
        means = tuple(float(column[0] + rest.mean()) for column, rest in zip(columns, shifted, strict=True))
        if (draws := max(map(len, columns))) == 1:
            return means, None
        centred = [rest - rest.mean() if len(rest) > 1 else np.array([math.nan]) for rest in shifted]
        rows = [[float((a * b).sum()) / (draws * (draws - 1)) for b in centred] for a in centred]
    return means, tuple(tuple(entry if math.isfinite(entry) else None for entry in row) for row in rows)


def _array(returned: Any) -> Column | None:
    try:
        array = np.asarray(returned)
        if array.dtype.kind == "O" and (numbers := _numbers(array)) is not None:
            return np.reshape(numbers, array.shape)
        return array.astype(float, copy=False) if array.dtype.kind in "biuf" else None
    except (TypeError, ValueError, OverflowError):
        return None


def _numbers(returned: Any) -> tuple[float, ...] | None:
    try:
        entries = returned if isinstance(returned, list | tuple) else np.ravel(returned).tolist()
        if any(isinstance(entry, str | bytes | complex) for entry in entries):
            return None
        return tuple(float(entry.item() if isinstance(entry, np.ndarray) else entry) for entry in entries)
    except (TypeError, ValueError, OverflowError):
        return None
