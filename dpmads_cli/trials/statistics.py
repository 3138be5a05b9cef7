"""What the calls of a trial show of a simulator's noise."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import chdtri

from dpmads_cli.config.model import Config
from dpmads_cli.runner.build_solver import stated_noise
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.trials.sampling import Trial


class OutputStats(NamedTuple):
    """One output over `calls` repeats of `draws` draws. `noise` and `claimed` are standard deviations of one draw."""

    calls: int
    draws: float
    mean: float
    noise: float
    claimed: float | None

    @property
    def standard_error(self) -> float:
        return self.noise / math.sqrt(self.draws * self.calls)

    def noise_interval(self, outside: float = 0.05) -> tuple[float, float]:
        """From the chi-square law, which takes the calls to be Gaussian."""
        freedom = self.calls - 1
        low, high = (self.noise * math.sqrt(freedom / chdtri(freedom, p)) for p in (outside / 2, 1 - outside / 2))
        return low, high


def output_stats(config: Config, call_sizes: CallSizes, trial: Trial) -> list[list[OutputStats]]:
    given = stated_noise(config, call_sizes)
    outputs: list[list[OutputStats]] = [[] for _ in given]
    for draws, outcomes in trial.repeats.items():
        outcomes = [outcome for outcome in outcomes if trial.is_feasible(outcome)]
        if len(outcomes) < 2:
            continue
        sigmas = [trial.sigmas(outcome) for outcome in outcomes]
        claims = [_reported_noise(sigmas, index, draws) or stated for index, stated in enumerate(given)]
        columns = zip(*map(trial.judged, outcomes), strict=True)
        for sizes, column, claimed in zip(outputs, columns, claims, strict=True):
            noise = statistics.stdev(column) * math.sqrt(draws)
            sizes.append(OutputStats(len(column), draws, statistics.fmean(column), noise, claimed))
    skipped = trial.not_computed()
    return [[] if index in skipped else sizes for index, sizes in enumerate(outputs)]


def _reported_noise(sigmas: Sequence[tuple[float | None, ...]], index: int, draws: float) -> float | None:
    usable = [sigma for each in sigmas if each and (sigma := each[index]) is not None]
    return math.hypot(*usable) * math.sqrt(draws / len(usable)) if usable else None
