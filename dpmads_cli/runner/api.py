"""`run` and `minimize`: a whole run, from a config to a result."""

import os
import random
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dpmads_cli import __version__
from dpmads_cli.blackbox.call import Blackbox
from dpmads_cli.config.load import load_config, parse_config
from dpmads_cli.config.model import Config, Output
from dpmads_cli.errors import DpmadsError, UsageError
from dpmads_cli.runner.assemble import misgivings, with_defaults
from dpmads_cli.runner.launch import build_blackbox, open_executor
from dpmads_cli.runner.loop import Run
from dpmads_cli.runner.progress import Progress
from dpmads_cli.runner.signals import interruptible
from dpmads_cli.runner.stopping import REASONS, UNBOUNDED
from dpmads_cli.runner.workspace import claim, same_run
from dpmads_cli.storage.files import back_up, failures_path, write_atomically
from dpmads_cli.storage.history import End, History, Start
from dpmads_cli.storage.result import FORMAT, Result, load_result

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

DEFAULT_DRAWS = 1e8


def run(
    config: Config | str | os.PathLike[str] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    fresh: bool = False,
    progress: Callable[[Progress], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> Result:
    """Do what `dpmads run` does. `config` is the path of a TOML file, or its contents as a mapping."""
    if isinstance(config, Mapping):
        config = parse_config(config, Path.cwd())
    elif not isinstance(config, Config):
        config = load_config(Path(config))
    if output is not None:
        config = config.model_copy(update={"output": Output.model_construct(path=Path(output).absolute())})
    blackbox = build_blackbox(config, failures=failures_path(config.output.path))
    return _execute(config, blackbox, True, resume, fresh, progress, warn or _python_warning)


def minimize(
    fun: Callable[..., Any],
    x0: Sequence[float] | Any,
    bounds: Any = None,
    algorithm: str = "auto",
    sigma_max: float | None = None,
    max_draws: float | None = DEFAULT_DRAWS,
    max_evaluations: int | None = None,
    seed: int | None = 1,
    *,
    options: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> "OptimizeResult":
    """Minimize `fun`, which is called with `x` and whichever of `sigma`, `draws` and `seed` it names.

    `options` holds any other config key, as in `{"problem.integer": True}`. Files are written only with an `output`.
    """
    from scipy.optimize import OptimizeResult

    start = np.atleast_1d(x0).tolist()
    settings = {
        "blackbox.python": f"{getattr(fun, '__module__', 'python')}:{getattr(fun, '__name__', type(fun).__name__)}",
        "problem.x0": start,
        **_bounds(bounds, len(start)),
        "algorithm.name": algorithm,
        "precision.sigma_max": sigma_max,
        "stop.max_draws": max_draws,
        "stop.max_evaluations": max_evaluations,
        "output.path": None if output is None else os.fspath(output),
        **(options or {}),
    }
    document: dict[str, Any] = {"seed": seed}
    for dotted, value in settings.items():
        section, _, key = dotted.partition(".")
        if not key or section == "seed":
            raise UsageError(f'options: {dotted!r} is not of the form "section.key"')
        if value is not None:
            document.setdefault(section, {})[key] = value
    config = parse_config(document, Path.cwd())
    blackbox = build_blackbox(config, fun)
    limited = max_draws != DEFAULT_DRAWS or config.stop.max_evaluations or config.stop.max_time
    if not blackbox.takes & {"sigma", "draws"} and not limited:
        # At one draw a call, the default budget would be 1e8 calls.
        stop = config.stop.model_copy(update={"max_evaluations": 1000 * (len(start) + 1)})
        config = config.model_copy(update={"stop": stop})
    stored = settings["output.path"] is not None
    if resume and not stored:
        raise UsageError("resume needs the `output` of the run to go on with")
    result = _execute(config, blackbox, stored, resume, False, None, _python_warning)
    best, totals = result.best, result.totals
    found = OptimizeResult(
        x=np.array(best.x, dtype=float),
        fun=best.value,
        sigma=best.sigma,
        interval=best.interval,
        draws=totals.draws,
        nfev=totals.evaluations,
        nit=totals.iterations,
        success=best.feasible and result.status != UNBOUNDED,
        message=REASONS[result.status],
    )
    vars(found)["result"] = result  # an attribute but no item, or print() would show the whole cache
    return found


def _execute(
    config: Config,
    blackbox: Blackbox,
    stored: bool,
    resume: bool,
    fresh: bool,
    progress: Callable[[Progress], None] | None,
    warn: Callable[[str], None],
) -> Result:
    config = with_defaults(config, blackbox.takes)
    path = config.output.path
    with interruptible(), claim(config, resume, fresh, warn) if stored else nullcontext((None, History())) as claimed:
        journal, history = claimed
        if config.seed is None:
            seed = history.starts[-1].config["seed"] if history.starts else random.SystemRandom().randrange(2**31)
            config = config.model_copy(update={"seed": seed})
        if history.starts and path.exists():
            if history.finished and same_run(config, history):
                with suppress(UsageError):  # a damaged result is built again from the journal
                    result = load_result(path)
                    path.touch()  # so that make sees it as up to date
                    return result
            back_up(path)

        history.starts.append(Start(FORMAT, __version__, config.to_dict(), sorted(blackbox.takes), history.next_call))
        with closing(open_executor(config, blackbox, history.seconds)) as executor:
            if journal:
                journal.append(history.starts[-1])
            this_run = Run(config, history, executor, journal.append if journal else None, progress, warn)
            for misgiving in misgivings(config):
                this_run.warn(misgiving)
            result = this_run.complete()
        if journal:
            try:
                write_atomically(path, result.model_dump_json() + "\n")
            except OSError as error:
                raise DpmadsError(f"{path}: cannot be written: {error.strerror}. Mend that, then resume") from None
            journal.append(End(result.status))
        return result


def _bounds(bounds: Any, n: int) -> dict[str, list[float]]:
    """scipy's two forms: a `Bounds`, or a (low, high) pair for each variable, with None for no bound."""
    if bounds is None:
        return {}
    try:
        if hasattr(bounds, "lb"):
            lower, upper = (np.broadcast_to(side, n).tolist() for side in (bounds.lb, bounds.ub))
        else:
            pairs = list(bounds) * (n if len(bounds) == 1 else 1)
            lower = [-np.inf if low is None else float(low) for low, _ in pairs]
            upper = [np.inf if high is None else float(high) for _, high in pairs]
    except (TypeError, ValueError):
        raise UsageError(f"bounds must be a scipy Bounds or {n} (low, high) pairs, one for each variable") from None
    return {"problem.lower": lower, "problem.upper": upper}


def _python_warning(message: str) -> None:
    warnings.warn(f"dpmads: {message}", RuntimeWarning, stacklevel=2)
