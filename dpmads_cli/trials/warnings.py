"""The warnings of `dpmads check`: where a trial contradicts the config, and what to do about it."""

import math
from collections.abc import Iterator

from scipy.special import fdtrc

from dpmads_cli.blackbox.call import Blackbox
from dpmads_cli.blackbox.command import CommandBlackbox
from dpmads_cli.blackbox.launch.pipelines import has_unwatched_pipe
from dpmads_cli.config.model import Config
from dpmads_cli.config.statement import Statement
from dpmads_cli.runner.guard.evidence import sum_warnings
from dpmads_cli.runner.guard.rounding import printed_step, too_few_digits
from dpmads_cli.storage.history import Record
from dpmads_cli.trials.sampling import Trial
from dpmads_cli.trials.statistics import OutputStats

# A warning needs a difference that is both beyond chance and large enough to matter.
_CHANCE = 0.001
_NOISIER, _QUIETER, _SLOWER_FALL = 1.5, 1 / 3, 4.0


def call_warnings(config: Config, blackbox: Blackbox, trial: Trial) -> Iterator[str]:
    total = len(trial.worked) + len(trial.failed)
    if trial.failed:
        yield f"{len(trial.failed)} of {total} calls failed. The last:\n{trial.failed[-1][1].error}"
    if infeasible := sum(not trial.is_feasible(outcome) for _, outcome in trial.worked):
        yield (
            f"{infeasible} of {total} calls gave inf or nan, and one is enough to make a point infeasible. "
            "Where it means bad luck, exit with a non-zero status instead: the call is then tried again"
        )
    if isinstance(blackbox, CommandBlackbox) and has_unwatched_pipe(blackbox.script):
        yield (
            "a program before a | in the command could be killed after printing a number, and the call would pass for "
            "good. Run the pipeline in bash, after set -o pipefail"
        )
    records = [
        Record(*call, outcome.values, None, 0, 0) for call, outcome in trial.worked if trial.is_feasible(outcome)
    ]
    yield from sum_warnings(records, config.blackbox.outputs)


def rounding_warnings(trial: Trial, outputs: list[list[OutputStats]]) -> Iterator[str]:
    """Where the objective's last digit is coarser than the noise that a run's calls would have."""
    used = trial.statement.quantities[0].outputs
    if len(used) != 1 or not outputs[0]:
        return
    made = [(call.draws, outcome.values[used[0]]) for call, outcome in trial.worked if trial.is_feasible(outcome)]
    step, weight = printed_step(made), abs(trial.statement.quantities[0].at(trial.first[0].x)[1][0])
    stats = outputs[0][0]
    noise = stats.claimed or stats.noise
    if noise and step * weight > 2 * noise / math.sqrt(max(trial.draws_of_a_run, outputs[0][-1].draws)):
        yield too_few_digits(step)


def seed_warnings(blackbox: Blackbox, varies: bool | None, reproducible: bool | None) -> Iterator[str]:
    source = "{seed} or DPMADS_SEED" if isinstance(blackbox, CommandBlackbox) else "a parameter named seed"
    if reproducible is False:
        yield f"one seed gave two different outputs, so a run cannot be repeated. Seed the simulator from {source}"
    elif varies is False:
        yield (
            "different seeds gave identical output. That is right for a deterministic simulator. If this one is "
            f"random, it ignores its seed and the error bars will be wrong: seed it from {source}. "
            "Or it prints too few digits to show its noise"
        )


def noise_warnings(statement: Statement, outputs: list[list[OutputStats]], from_rows: bool) -> Iterator[str]:
    for index, sizes in enumerate(outputs):
        name = statement.title(index)
        if len(sizes) == 2 and _falls_too_slowly(*sizes):
            yield (
                f"the noise of {name} hardly falls as the draws rise from {sizes[0].draws:g} to {sizes[1].draws:g}. "
                "The simulator must use the draws or the sigma that it is given, and give the mean of its draws"
            )
            continue
        for stats in reversed(sizes):
            if verdict := _against_claim(stats):
                key = "precision.constraint_sigma_per_draw" if index else "precision.sigma_per_draw"
                remedy = f'Correct {key}, or set it to "estimate"'
                if statement.reports_sigma(index):
                    remedy = f"Its sigma output must be the standard error of {name}: of the mean, not of one draw"
                elif from_rows:
                    remedy = "Its rows must be independent draws"
                yield f"{name} is {verdict}. {remedy}"
                break


def _falls_too_slowly(smaller: OutputStats, larger: OutputStats) -> bool:
    if not smaller.noise:
        return False
    ratio = larger.noise / smaller.noise
    return ratio > _SLOWER_FALL and bool(fdtrc(larger.calls - 1, smaller.calls - 1, ratio * ratio) < _CHANCE)


def _against_claim(stats: OutputStats) -> str | None:
    if stats.claimed is None or not stats.noise:
        return None
    if not stats.claimed:
        return "noisy, but is claimed to be exact"
    low, high = stats.noise_interval(2 * _CHANCE)
    ratio = stats.noise / stats.claimed
    if low > stats.claimed and ratio > _NOISIER:
        return f"about {ratio:.3g} times noisier than claimed"
    if high < stats.claimed and ratio < _QUIETER:
        return f"about {1 / ratio:.3g} times less noisy than claimed, which wastes draws"
    return None
