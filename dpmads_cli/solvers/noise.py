"""How noisy one draw is: given, or estimated from the calls made lately."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

# The estimate rests on the latest degrees of freedom alone, so it follows the run into quieter or noisier regions.
WINDOW = 32
# One point counts for no more than this in the window, however many calls it had.
MOST_PER_POINT = 8
# The weight of a sigma that a simulator reports for a single draw, where the draws do not tell its reliability.
REPORTED_FREEDOM = 30


class Sample(NamedTuple):
    """One call's objective (to be minimized) and constraints. `sigmas` has the standard errors that it reports."""

    outputs: tuple[float, ...]
    draws: float
    sigmas: tuple[float | None, ...] = ()

    def sigma(self, output: int) -> float | None:
        return self.sigmas[output] if output < len(self.sigmas) else None


class SumOfSquares(NamedTuple):
    """Evidence on the variance of one draw, which is about `squares / freedom`."""

    squares: float
    freedom: float


def average(samples: Sequence[Sample], output: int) -> float:
    """The mean over all draws. Working from the first value keeps identical repeats exact."""
    first = samples[0].outputs[output]
    return first + sum(s.draws * (s.outputs[output] - first) for s in samples) / sum(s.draws for s in samples)


def sum_of_squares(samples: Sequence[Sample], output: int) -> SumOfSquares:
    """What calls made together at one point say of its noise. A reported sigma of 0 says nothing."""
    if reported := [(sigma, s.draws) for s in samples if (sigma := s.sigma(output))]:
        reports = [(sigma * sigma * draws, draws - 1 if draws >= 2 else REPORTED_FREEDOM) for sigma, draws in reported]
        return SumOfSquares(sum(variance * freedom for variance, freedom in reports), sum(f for _, f in reports))
    return scatter(samples, output)


def scatter(samples: Sequence[Sample], output: int) -> SumOfSquares:
    """What the differences between the calls say, whatever they report."""
    mean = average(samples, output)
    squares = sum(s.draws * (s.outputs[output] - mean) * (s.outputs[output] - mean) for s in samples)
    return SumOfSquares(squares, len(samples) - 1)


def beyond_chance(ratio: float, freedom: float, score: float) -> bool:
    """Whether a ratio of variances is this many normal deviates above 1, by Wilson and Hilferty's cube root."""
    return freedom > 0 and math.cbrt(ratio) > 1 - 2 / (9 * freedom) + score * math.sqrt(2 / (9 * freedom))


class Noise:
    """The standard deviation of one draw of one output, around where the run now is."""

    def __init__(self, given: float | None) -> None:
        self.known = given is not None
        self.per_draw = given or 0.0
        self.freedom = math.inf if self.known else 0.0
        self.understated = 1.0  # what the sigmas that the simulator reports must be multiplied by
        self._recent: deque[SumOfSquares] = deque()

    def distrust(self, factor: float) -> None:
        """The given noise proved too small by about this factor: estimate it from here on."""
        self.known, self.freedom = False, 0.0
        self.update(SumOfSquares(3 * (factor * self.per_draw) ** 2, 3))

    def update(self, evidence: SumOfSquares) -> None:
        if self.known or not evidence.freedom:
            return
        share = min(1.0, MOST_PER_POINT / evidence.freedom)
        self._recent.append(SumOfSquares(share * evidence.squares, share * evidence.freedom))
        self.freedom += self._recent[-1].freedom
        while self.freedom - self._recent[0].freedom >= WINDOW:
            self.freedom -= self._recent.popleft().freedom
        # An output that has varied once is not exact: a spell without rare events keeps the last estimate.
        self.per_draw = math.sqrt(sum(s.squares for s in self._recent) / self.freedom) or self.per_draw

    def at_point(self, own: SumOfSquares, enough: float) -> tuple[float, float]:
        """A point's noise per draw and its degrees of freedom: its own evidence, filled up to `enough` from nearby."""
        if self.known or not own.squares:
            return self.per_draw, self.freedom
        borrowed = min(self.freedom, max(0.0, enough - own.freedom))
        freedom = own.freedom + borrowed
        return math.sqrt((own.squares + borrowed * self.per_draw * self.per_draw) / freedom), freedom
