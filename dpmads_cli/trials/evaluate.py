"""Estimate given points on fresh draws, and compare each with the first."""

import math
import random
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import NamedTuple

from dpmads_cli.blackbox.executors.pool import Pool
from dpmads_cli.config.model import Config
from dpmads_cli.errors import UsageError
from dpmads_cli.runner.build_blackbox import build_blackbox, open_executor
from dpmads_cli.runner.build_solver import with_defaults
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.runner.confirm import MOST_CALLS
from dpmads_cli.runner.guard.evidence import sum_warnings
from dpmads_cli.runner.guard.executor import GuardedExecutor
from dpmads_cli.runner.guard.sent import as_sent
from dpmads_cli.runner.signals import interruptible
from dpmads_cli.solvers.protocol import Request
from dpmads_cli.storage.files import failures_path
from dpmads_cli.storage.result import Result
from dpmads_cli.trials.points import read_points
from dpmads_cli.trials.survey import Survey
from dpmads_cli.trials.verdicts import Evaluated, verdicts

# For each point, where the config has no budget of draws or of calls to go by.
USUAL_DRAWS, USUAL_CALLS = 1000, 100
_MOST_CALLS = 10**7


class Evaluation(NamedTuple):
    """`stop` is the interruption that cut the calls short, if one did."""

    config: Config
    points: list[Evaluated]
    stop: KeyboardInterrupt | None


def evaluate(
    config: Config,
    texts: Sequence[str],
    draws: float | None,
    read: Callable[[Path], Result],
    warn: Callable[[str], None],
    notify: Callable[[str], None],
    blaming: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> Evaluation:
    """`texts` are the points as they were written, and `read` opens those that name a result.

    What the config alone can get wrong happens within `blaming`.
    """
    with blaming():
        blackbox = build_blackbox(config, failures=failures_path(config.output.path))
        sent = with_defaults(as_sent(config, blackbox), blackbox.takes)
    points = read_points(texts, config, sent, read)
    seed = random.SystemRandom().randrange(2**31) if sent.seed is None else sent.seed
    sent = sent.model_copy(update={"seed": seed})
    sizes = CallSizes.of(sent, blackbox.takes)
    draws = _usual_draws(sent, sizes) if draws is None else _checked(draws, sizes)
    stop = None
    with interruptible(), closing(open_executor(sent, blackbox)) as executor:
        survey = Survey(sent, blackbox.takes, GuardedExecutor(sent, blackbox, executor, warn=warn), points, warn)
        workers = executor.workers if isinstance(executor, Pool) else 1
        calls = int(min(max(MOST_CALLS, workers // len(points)), max(draws / sizes.fewest, 1)))
        plan = [job.draws for job in sizes.jobs([Request(0, draws)], calls - 1)]
        notify(f"Making {sum(plan):,.0f} draws in {len(plan):,} calls at each point.")
        try:
            survey.make(plan)
        except KeyboardInterrupt as interruption:
            if not any(survey.worked):
                raise
            stop = interruption
    for warning in sum_warnings([record for each in survey.worked for record in each], sent.blackbox.outputs):
        warn(warning)
    return Evaluation(sent, verdicts(sent, survey, warn), stop)


def _usual_draws(config: Config, sizes: CallSizes) -> float:
    """As many as a run gives to the fresh estimate of its answer."""
    stop, share = config.stop, config.stop.confirm or 0.05
    calls = max(share * stop.max_evaluations, MOST_CALLS) if stop.max_evaluations else math.inf
    draws = share * stop.max_draws if stop.max_draws else min(USUAL_DRAWS, USUAL_CALLS * sizes.most)
    draws = max(min(draws, calls * sizes.most, _MOST_CALLS * sizes.most), MOST_CALLS * sizes.fewest)
    return math.floor(draws) if sizes.whole else draws


def _checked(draws: float, sizes: CallSizes) -> float:
    if not sizes.fewest <= draws < 1e100:
        raise UsageError(f"--draws must be a number from {sizes.fewest:g}, the draws of the smallest call")
    if sizes.whole and draws % 1:
        raise UsageError("--draws must be a whole number, as the simulator takes whole draws")
    if draws / sizes.most > _MOST_CALLS:
        raise UsageError(f"--draws {draws:g} would take {draws / sizes.most:.2g} calls at each point; ask for fewer")
    return draws
