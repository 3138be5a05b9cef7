"""What a call costs: a launch plus so much a draw, times a log-normal factor."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.protocol import Floats

# The spread that is assumed until calls show it.
PRIOR_SPREAD = 0.5
# In log seconds: how far the mean of one size of call may lie off the line, and how far more once it is old.
MISFIT, DRIFT = 0.03, 0.15
# Where the draws have not shown in the time, a launch is worth at most this many times the largest call.
UNSEEN = 256
FEWEST_RECENT = 24


class Cost(NamedTuple):
    """Median seconds. `spread` is the standard deviation of their logarithm.

    A launch takes as long as `worth` draws: hardly less than `least_worth`, and probably less than `most_worth`.
    No call had more than `largest`.
    """

    per_draw: float = 0.0
    worth: float = 0.0
    least_worth: float = 0.0
    most_worth: float = 0.0
    largest: float = 0.0
    spread: float = PRIOR_SPREAD

    @property
    def launch(self) -> float:
        return self.per_draw * self.worth

    def seconds(self, draws: float, deviations: float = 0) -> float:
        return self.per_draw * (self.worth + draws) * math.exp(deviations * self.spread)

    def mean_seconds(self, draws: float) -> float:
        return self.seconds(draws, self.spread / 2)

    def draws_within(self, seconds: float) -> float:
        """Negative where even the launch takes longer."""
        return seconds / self.per_draw - self.worth if self.per_draw else 0.0

    def surely_within(self, seconds: float) -> float:
        """The same, if draws beyond those tried are as dear as the calls so far allow."""
        if not self.per_draw:
            return 0.0
        return seconds / self.seconds(self.largest) * (self.least_worth + self.largest) - self.least_worth


@dataclass
class _Size:
    """The recent calls of about one size: their mean log draws and log seconds, and when the last came."""

    calls: int = 0
    draws: float = 0.0
    seconds: float = 0.0
    last: int = 0


class Costs:
    """All sizes of call tell the launch from the draws. The latest calls set the level, which may move with the point.

    Memory and work do not grow with the run.
    """

    def __init__(self, workers: int = 1) -> None:
        self.cost = Cost()
        self.calls = self._fitted = 0
        self._largest = 0.0
        self._sizes: dict[int, _Size] = {}
        self._recent: deque[tuple[float, float]] = deque()
        self.remember(workers)

    def remember(self, workers: int) -> None:
        """Quick calls end first, so "recent" has to span more than one call of each worker."""
        self._memory = max(FEWEST_RECENT, 2 * workers)

    @property
    def stale(self) -> bool:
        return self.calls - self._fitted > min(self._fitted // 4, 2 * self._memory)

    def note(self, draws: float, seconds: float) -> None:
        log_seconds = math.log(max(seconds, 1e-7))
        self.calls += 1
        self._largest = max(self._largest, draws)
        self._recent.append((draws, log_seconds))
        while len(self._recent) > self._memory:
            self._recent.popleft()
        size = self._sizes.setdefault(round(math.log2(draws)), _Size())
        size.calls, size.last = min(size.calls + 1, self._memory), self.calls
        size.draws += (math.log(draws) - size.draws) / size.calls
        size.seconds += (log_seconds - size.seconds) / size.calls

    def fit(self) -> Cost:
        if self._fitted < self.calls:
            self._fitted, spread = self.calls, self.cost.spread
            draws, seconds = np.array(self._recent).T
            for _ in range(2):  # the spread weighs the sizes, and is measured about their line
                least_worth, worth, most_worth = self._worth(spread)
                level, spread = self._level(seconds - np.log(worth + draws))
            self.cost = Cost(math.exp(level), worth, least_worth, most_worth, self._largest, spread)
        return self.cost

    def _worth(self, spread: float) -> tuple[float, float, float]:
        """The 5, 50 and 75 % quantiles of a launch's worth in draws, from a prior that is flat in its logarithm."""
        calls, draws, seconds, last = np.array([(s.calls, s.draws, s.seconds, s.last) for s in self._sizes.values()]).T
        age = self.calls - last
        weights = 1 / (spread**2 / calls + MISFIT**2 + DRIFT**2 * age / (age + 8 * self._memory))
        grid = np.arange(draws.min() - math.log(UNSEEN), draws.max() + math.log(UNSEEN), 0.2)
        gaps = seconds - np.logaddexp(grid[:, None], draws)
        squares = (gaps - (gaps @ weights / weights.sum())[:, None]) ** 2 @ weights
        excess = max(squares.min() / max(len(calls) - 2, 1), 1)
        mass = np.exp((squares.min() - squares) / (2 * excess))
        low, middle, high = np.exp(np.interp([0.05, 0.5, 0.75], (np.cumsum(mass) - mass / 2) / mass.sum(), grid))
        return float(low), float(middle), float(high)

    def _level(self, gaps: Floats) -> tuple[float, float]:
        """Their mean and standard deviation. A freak counts as no more than a slow call."""
        middle = np.median(gaps)
        reach = max(6 * float(np.median(np.abs(gaps - middle))), 1.0)
        gaps = np.clip(gaps, middle - reach, middle + reach)
        prior = 16 / (8 + self.calls)
        squares = float(gaps.var()) * len(gaps) + prior * PRIOR_SPREAD**2
        return float(gaps.mean()), math.sqrt(squares / (max(len(gaps) - 2, 0) + prior))
