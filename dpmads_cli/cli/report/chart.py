"""The geometry of a small chart, which the template draws as SVG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dpmads_cli.solvers.protocol import Floats

WIDTH, HEIGHT = 360, 216
LEFT, RIGHT, TOP, BOTTOM = 58, 346, 8, 176
_MOST_DIGITS = 6
_LONGEST_WORD = 40


class Axis:
    """From values to pixels. It covers the finite ones among `values`, and whatever lies beyond is drawn at its end."""

    def __init__(self, label: str, values: Iterable[ArrayLike], log: bool = False, words: Sequence[str] = ()) -> None:
        numbers = np.concatenate([np.zeros(0), *(np.ravel(np.array(each, dtype=float)) for each in values)])
        numbers = numbers[np.isfinite(numbers) & (np.abs(numbers) < 1e200) & ((numbers > 0) | (not log))]
        self._log = log and len(numbers) > 0 and numbers.max() > 20 * numbers.min()
        numbers = np.log10(numbers) if self._log else numbers
        low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 1.0)
        margin = max(0.06 * (high - low), 1e-13 * abs(high), 1e-200) if high > low else abs(high) / 10 or 1.0
        self._low, self._high = (-0.5, len(words) - 0.5) if words else (low - margin, high + margin)
        self.label, self._marks = label, list[tuple[float, str]]()
        if words:
            room = max(_LONGEST_WORD // len(words), 2)
            self._marks = [(i, word if len(word) <= room else word[: room - 1] + "…") for i, word in enumerate(words)]
        elif self._log:
            powers = range(math.ceil(self._low), math.floor(self._high) + 1, math.ceil((high - low) / 5))
            self._marks = [(10.0**power, f"{10**power:,}" if 0 <= power < 5 else f"1e{power}") for power in powers]
        else:
            self._linear(whole=bool(len(numbers)) and not (numbers % 1).any())

    def _linear(self, whole: bool) -> None:
        rough = (self._high - self._low) / 6.5
        power = 10.0 ** math.floor(math.log10(rough))
        step = max(next(each * power for each in (1, 2, 5, 10) if each * power >= rough), whole)
        first, last = math.ceil(self._low / step), math.floor(self._high / step)
        # Where the labels would share many digits, those go into the axis's name.
        offset = first if max(abs(first), abs(last)) * step / power > 10 ** (_MOST_DIGITS - 1) else 0
        if offset:
            self.label += f" {'-' if offset > 0 else '+'} {abs(offset * step):.14g}"
        self._marks = [(k * step, _short((k - offset) * step)) for k in range(first, last + 1)]

    def pixels(self, values: ArrayLike, start: float, end: float) -> Floats:
        numbers = np.atleast_1d(np.array(values, dtype=float))
        numbers = np.log10(np.maximum(numbers, 1e-300)) if self._log else numbers
        return np.asarray(start + (end - start) * np.clip((numbers - self._low) / (self._high - self._low), 0, 1))

    def ticks(self, start: float, end: float) -> list[tuple[float, str]]:
        return [(round(float(self.pixels(value, start, end)[0]), 1), text) for value, text in self._marks]


@dataclass
class Chart:
    """`shapes` has the style and the SVG path of each, in the order in which they are drawn."""

    title: str
    x: Axis
    y: Axis
    note: str = ""
    shapes: list[tuple[str, str]] = field(default_factory=list)

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        return self.x.ticks(LEFT, RIGHT)

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        return self.y.ticks(BOTTOM, TOP)

    def line(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        if points := self._points(x, y):
            self.shapes.append((style, f"M{'L'.join(points)}"))

    def band(self, x: Floats, y: Floats, reach: Floats) -> None:
        if points := self._points(np.r_[x, x[::-1]], np.r_[y + reach, (y - reach)[::-1]]):
            self.shapes.append(("band", f"M{'L'.join(points)}Z"))

    def stripe(self, low: float, high: float) -> None:
        left, right = self.x.pixels([low, high], LEFT, RIGHT)
        self.shapes.append(("stripe", f"M{left - 0.5:.1f},{TOP}H{right + 0.5:.1f}V{BOTTOM}H{left - 0.5:.1f}Z"))

    def dots(self, style: str, x: ArrayLike, y: ArrayLike, reach: ArrayLike = 0) -> None:
        """With a whisker of this `reach` on each side. One that lies beyond the chart is left out."""
        x, y, reach = np.broadcast_arrays(*(np.atleast_1d(np.array(each, dtype=float)) for each in (x, y, reach)))
        across, up, reach = self.x.pixels(x, LEFT, RIGHT), self.y.pixels(y, BOTTOM, TOP), np.nan_to_num(reach)
        inside = (across > LEFT) & (across < RIGHT) & (up > TOP) & (up < BOTTOM)
        ends = zip(*(self._points(x[inside], (y + side * reach)[inside]) for side in (-1, 1)), strict=True)
        self.shapes.append((f"whisker {style}", "".join(f"M{low}L{high}" for low, high in ends if low != high)))
        self.shapes.append((f"dot {style}", "".join(f"M{point}h0" for point in self._points(x[inside], y[inside]))))

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        pairs = zip(self.x.pixels(x, LEFT, RIGHT).tolist(), self.y.pixels(y, BOTTOM, TOP).tolist(), strict=True)
        return [f"{across:.1f},{up:.1f}" for across, up in pairs if math.isfinite(across + up)]


def _short(value: float) -> str:
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, _, exponent = f"{value:.5e}".partition("e")
        return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    return f"{value:,.7g}"
