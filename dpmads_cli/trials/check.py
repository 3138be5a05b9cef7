"""Try a simulator at the start point, and hold what it does against what the config claims."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from dpmads_cli.blackbox.command import CommandBlackbox
from dpmads_cli.blackbox.executors.pool import Pool
from dpmads_cli.blackbox.function import FunctionBlackbox, load_function
from dpmads_cli.blackbox.function_process import FunctionProcesses
from dpmads_cli.blackbox.simulator import CommandOutcome
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner.build_blackbox import build_blackbox, open_executor
from dpmads_cli.runner.build_solver import misgivings, with_defaults
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.runner.guard.executor import GuardedExecutor, read_as
from dpmads_cli.runner.guard.sent import as_sent
from dpmads_cli.runner.known.gather import gather
from dpmads_cli.runner.signals import interruptible
from dpmads_cli.storage.files import failures_path
from dpmads_cli.trials.common_seeds import Sharing, shared_seeds
from dpmads_cli.trials.forecast import Forecast, forecast
from dpmads_cli.trials.sampling import Trial
from dpmads_cli.trials.seeding import seed_range_warning, start_with_any_seed
from dpmads_cli.trials.statistics import OutputStats, output_stats
from dpmads_cli.trials.warnings import call_warnings, noise_warnings, rounding_warnings, seed_warnings

__all__ = ["Findings", "OutputStats", "check"]


@dataclass(frozen=True)
class Findings:
    """`outputs` holds the objective, then each constraint, at each size of call. None means that nothing showed.

    `not_computed` has the places there of those for which the simulator gave a sentinel.
    """

    config: Config
    takes: frozenset[str]
    command: str
    source: str
    read_as: str
    from_rows: bool
    calls: int
    draws: float
    forecast: Forecast
    outputs: list[list[OutputStats]]
    not_computed: set[int]
    varies: bool | None
    varies_nearby: bool
    reproducible: bool | None
    sharing: Sharing | None
    known: list[str]
    warnings: list[str]


def check(config: Config, repeats: int | None = None, notify: Callable[[str], None] = lambda _: None) -> Findings:
    """Raises `DpmadsError` if a run could not start. `repeats` fixes the calls that measure the noise."""
    blackbox = build_blackbox(config, failures=failures_path(config.output.path))
    if config.problem.truth:
        load_function(config.problem.truth, config.blackbox.directory, "problem.truth")
    config = with_defaults(as_sent(config, blackbox), blackbox.takes)
    known = gather(config)
    call_sizes = CallSizes.of(config, blackbox.takes)
    with interruptible(), closing(open_executor(config, blackbox)) as executor:
        guarded = GuardedExecutor(config, blackbox, executor)
        trial = Trial(config, call_sizes, guarded)
        notify("Calling the simulator at the start point.")
        start_with_any_seed(trial)
        call, outcome = trial.first
        if isinstance(outcome, CommandOutcome):
            assert isinstance(blackbox, CommandBlackbox)
            command, source = blackbox.describe(outcome)
        else:
            assert isinstance(blackbox, FunctionBlackbox | FunctionProcesses)
            command, source = blackbox.signature.describe(call), "the value returned"
        if not trial.is_feasible(outcome):
            raise DpmadsError(
                "the start point is infeasible: the simulator gave inf or nan there. Choose another problem.x0\n"
                f"  command: {command}\n  read from {source}"
            )
        trial.explore(repeats, notify)
        workers = executor.workers if isinstance(executor, Pool) else 1
        is_seeded = "seed" in blackbox.takes or isinstance(blackbox, CommandBlackbox)
        seed_range = seed_range_warning(trial) if is_seeded else None

        outputs, not_computed = output_stats(config, call_sizes, trial), trial.not_computed()
        varies = any(stats.noise > 0 for sizes in outputs for stats in sizes) or (False if all(outputs) else None)
        varies_nearby = varies is False and trial.varies_nearby()
        reproducible = None if trial.rerun is None else trial.judged(trial.rerun[0]) == trial.judged(trial.rerun[1])
        noisy = [index for index, sizes in enumerate(outputs) if sizes and sizes[-1].noise]
        sharing = shared_seeds(trial, noisy[0]) if noisy and reproducible and not not_computed else None

    from_rows = any(each.covariance for _, each in trial.worked)
    warnings = [
        *misgivings(config),
        *(warning for source in known for warning in source.warnings),
        *guarded.warnings,
        *([seed_range] if seed_range else ()),
        *call_warnings(config, blackbox, trial),
        *seed_warnings(blackbox, varies_nearby or varies, reproducible),
        *rounding_warnings(trial, outputs),
        *(noise_warnings(trial.statement, outputs, from_rows) if varies else ()),
    ]
    made = trial.worked + trial.failed + trial.probes
    draws = sum(call.draws for call, _ in made)
    return Findings(
        config=config,
        takes=blackbox.takes,
        command=command,
        source=source,
        read_as=read_as(config, outcome),
        from_rows=from_rows,
        calls=len(made),
        draws=draws,
        forecast=forecast(config, call_sizes, trial, workers),
        outputs=outputs,
        not_computed=not_computed,
        varies=varies,
        varies_nearby=varies_nearby,
        reproducible=reproducible,
        sharing=sharing,
        known=[source.account for source in known],
        warnings=warnings,
    )
