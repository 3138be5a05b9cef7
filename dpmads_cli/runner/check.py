"""Try a simulator at the start point, and hold what it does against what the config claims."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import chdtri, fdtrc

from dpmads_cli.blackbox.call import Blackbox, Outcome
from dpmads_cli.blackbox.command import CommandBlackbox
from dpmads_cli.blackbox.function import FunctionBlackbox, load_function
from dpmads_cli.blackbox.function_process import FunctionProcesses
from dpmads_cli.blackbox.simulator import CommandOutcome
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.assemble import misgivings, with_defaults
from dpmads_cli.runner.dosage import Dosage
from dpmads_cli.runner.launch import build_blackbox, open_executor
from dpmads_cli.runner.signals import interruptible
from dpmads_cli.runner.trial import Trial
from dpmads_cli.storage.files import failures_path

# A warning needs a difference that is both beyond chance and large enough to matter.
_CHANCE = 0.001
_NOISIER, _QUIETER, _SLOWER_FALL = 1.5, 1 / 3, 4.0


class Scatter(NamedTuple):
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


class Timing(NamedTuple):
    """Seconds. `per_draw` is None when calls of up to `most_draws` took no measurably longer than the smallest."""

    per_launch: float
    per_draw: float | None
    most_draws: float


@dataclass(frozen=True)
class Findings:
    """`outputs` holds the objective, then each constraint, at each size of call. None means that nothing showed."""

    config: Config
    takes: frozenset[str]
    command: str
    source: str
    values: tuple[float, ...]
    calls: int
    draws: float
    timing: Timing
    outputs: list[list[Scatter]]
    varies: bool | None
    reproducible: bool | None
    warnings: list[str]


def check(config: Config, repeats: int | None = None, notify: Callable[[str], None] = lambda _: None) -> Findings:
    """Raises `DpmadsError` if a run could not start. `repeats` fixes the calls that measure the noise."""
    blackbox = build_blackbox(config, failures=failures_path(config.output.path))
    if config.problem.truth:
        load_function(config.problem.truth, config.blackbox.directory, "problem.truth")
    config = with_defaults(config, blackbox.takes)
    dosage = Dosage.of(config, blackbox.takes)
    with interruptible(), closing(open_executor(config, blackbox)) as executor:
        trial = Trial(config, dosage, executor)
        notify("Calling the simulator at the start point.")
        trial.start()
        call, outcome = trial.first
        if isinstance(outcome, CommandOutcome):
            command, source = outcome.command, outcome.source
        else:
            assert isinstance(blackbox, FunctionBlackbox | FunctionProcesses)
            command, source = blackbox.signature.describe(call), "the value returned"
        if not _is_feasible(config, outcome):
            raise DpmadsError(
                "the start point is infeasible: the simulator gave inf or nan there. Choose another problem.x0\n"
                f"  command: {command}\n  read from {source}"
            )
        trial.explore(repeats, notify)

    outputs = _scatters(config, dosage, trial)
    varies = any(scatter.noise > 0 for sizes in outputs for scatter in sizes) if outputs[0] else None
    reproducible = None if trial.rerun is None else _judged(config, trial.rerun[0]) == _judged(config, trial.rerun[1])
    warnings = [
        *misgivings(config),
        *_call_warnings(config, blackbox, trial),
        *_seed_warnings(blackbox, varies, reproducible),
        *(_noise_warnings(config, outputs) if varies else ()),
    ]
    made = trial.worked + trial.failed
    draws = sum(call.draws for call, _ in made)
    return Findings(
        config=config,
        takes=blackbox.takes,
        command=command,
        source=source,
        values=outcome.values,
        calls=len(made),
        draws=draws,
        timing=_timing(trial),
        outputs=outputs,
        varies=varies,
        reproducible=reproducible,
        warnings=warnings,
    )


def _judged(config: Config, outcome: Outcome) -> list[float]:
    """The objective, then the constraints."""
    pairs = list(zip(config.blackbox.outputs, outcome.values, strict=True))
    return [value for wanted in ("objective", "constraint") for kind, value in pairs if kind == wanted]


def _is_feasible(config: Config, outcome: Outcome) -> bool:
    return all(map(math.isfinite, _judged(config, outcome)))


def _scatters(config: Config, dosage: Dosage, trial: Trial) -> list[list[Scatter]]:
    given = [dosage.given, *(None if isinstance(s, str) else s for s in config.precision.constraint_sigma_per_draw)]
    outputs: list[list[Scatter]] = [[] for _ in given]
    for draws, outcomes in trial.repeats.items():
        outcomes = [outcome for outcome in outcomes if _is_feasible(config, outcome)]
        if len(outcomes) < 2:
            continue
        claims = [_reported_noise(config, outcomes, draws) or given[0], *given[1:]]
        columns = zip(*(_judged(config, outcome) for outcome in outcomes), strict=True)
        for sizes, column, claimed in zip(outputs, columns, claims, strict=True):
            noise = statistics.stdev(column) * math.sqrt(draws)
            sizes.append(Scatter(len(column), draws, statistics.fmean(column), noise, claimed))
    return outputs


def _reported_noise(config: Config, outcomes: Sequence[Outcome], draws: float) -> float | None:
    if "sigma" not in config.blackbox.outputs:
        return None
    sigmas = [outcome.values[config.blackbox.outputs.index("sigma")] for outcome in outcomes]
    usable = [sigma for sigma in sigmas if 0 <= sigma < math.inf]
    return math.hypot(*usable) * math.sqrt(draws / len(usable)) if usable else None


def _timing(trial: Trial) -> Timing:
    """A line through the quickest of the smallest calls and of the largest: a busy machine only ever adds time."""
    fewest, most = (pick(call.draws for call, _ in trial.worked) for pick in (min, max))
    short, long = (min(o.seconds for call, o in trial.worked if call.draws == draws) for draws in (fewest, most))
    if long < 1.5 * short + 0.02:
        return Timing(short, None, most)
    per_draw = (long - short) / (most - fewest)
    return Timing(max(short - per_draw * fewest, 0.0), per_draw, most)


def _call_warnings(config: Config, blackbox: Blackbox, trial: Trial) -> Iterator[str]:
    total = len(trial.worked) + len(trial.failed)
    if trial.failed:
        yield f"{len(trial.failed)} of {total} calls failed. The last:\n{trial.failed[-1][1].error}"
    if infeasible := sum(not _is_feasible(config, outcome) for _, outcome in trial.worked):
        yield (
            f"{infeasible} of {total} calls gave inf or nan, and one is enough to make a point infeasible. "
            "Where it means bad luck, exit with a non-zero status instead: the call is then tried again"
        )
    if isinstance(blackbox, CommandBlackbox):
        problem = config.problem
        free = [
            index for index, bounds in enumerate(zip(problem.lower, problem.upper, strict=True)) if len({*bounds}) > 1
        ]
        if missing := [problem.names[index] for index in free if index not in blackbox.variables_passed]:
            yield f"the simulator is never given {', '.join(missing)}. Add each in braces to the command or a template"


def _seed_warnings(blackbox: Blackbox, varies: bool | None, reproducible: bool | None) -> Iterator[str]:
    source = "{seed} or DPMADS_SEED" if isinstance(blackbox, CommandBlackbox) else "a parameter named seed"
    if reproducible is False:
        yield f"one seed gave two different outputs, so a run cannot be repeated. Seed the simulator from {source}"
    elif varies is False:
        yield (
            "different seeds gave identical output. That is right for a deterministic simulator. If this one is "
            f"random, it ignores its seed and the error bars will be wrong: seed it from {source}"
        )


def _noise_warnings(config: Config, outputs: list[list[Scatter]]) -> Iterator[str]:
    for index, sizes in enumerate(outputs):
        name = f"constraint {index}" if index else "the objective"
        if len(sizes) == 2 and _falls_too_slowly(*sizes):
            yield (
                f"the noise of {name} hardly falls as the draws rise from {sizes[0].draws:g} to {sizes[1].draws:g}. "
                "The simulator must use the draws or the sigma that it is given, and give the mean of its draws"
            )
            continue
        for scatter in reversed(sizes):
            if verdict := _against_claim(scatter):
                key = "precision.constraint_sigma_per_draw" if index else "precision.sigma_per_draw"
                remedy = f'Correct {key}, or set it to "estimate"'
                if not index and "sigma" in config.blackbox.outputs:
                    remedy = (
                        "Its sigma output must be the standard error of the objective: of the mean, not of one draw"
                    )
                yield f"{name} is {verdict}. {remedy}"
                break


def _falls_too_slowly(smaller: Scatter, larger: Scatter) -> bool:
    if not smaller.noise:
        return False
    ratio = larger.noise / smaller.noise
    return ratio > _SLOWER_FALL and bool(fdtrc(larger.calls - 1, smaller.calls - 1, ratio * ratio) < _CHANCE)


def _against_claim(scatter: Scatter) -> str | None:
    if scatter.claimed is None or not scatter.noise:
        return None
    if not scatter.claimed:
        return "noisy, but is claimed to be exact"
    low, high = scatter.noise_interval(2 * _CHANCE)
    ratio = scatter.noise / scatter.claimed
    if low > scatter.claimed and ratio > _NOISIER:
        return f"about {ratio:.3g} times noisier than claimed"
    if high < scatter.claimed and ratio < _QUIETER:
        return f"about {1 / ratio:.3g} times less noisy than claimed, which wastes draws"
    return None
