"""`minimize`: a run of a Python function, in the manner of scipy."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dpmads_cli.api.execute import execute
from dpmads_cli.api.resume import Mode
from dpmads_cli.config.load import parse_config
from dpmads_cli.errors import UsageError
from dpmads_cli.runner.build_blackbox import build_blackbox
from dpmads_cli.runner.stopping import REASONS, UNBOUNDED

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

DEFAULT_DRAWS = 1e8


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

    has_words = np.asarray(x0).dtype.kind == "U"  # beside which numpy would make text of the numbers too
    start = np.atleast_1d(np.array(x0, dtype=object if has_words else None)).tolist()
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
    result = execute(config, blackbox, Mode.of(resume=resume) if stored else Mode.IN_MEMORY)
    best, totals = result.best, result.totals
    found = OptimizeResult(
        x=np.array(best.x, dtype=object if str in map(type, best.x) else float),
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


def _bounds(bounds: Any, n: int) -> dict[str, float | list[float]]:
    """scipy's two forms: a `Bounds`, or a (low, high) pair for each variable, with None for no bound."""
    if bounds is None:
        return {}
    try:
        if hasattr(bounds, "lb"):
            lower, upper = (np.broadcast_to(side, n).tolist() for side in (bounds.lb, bounds.ub))
            single = np.size(bounds.lb) == np.size(bounds.ub) == 1
        else:
            pairs = list(bounds)
            single = len(pairs) == 1
            lower = [-np.inf if low is None else float(low) for low, _ in pairs]
            upper = [np.inf if high is None else float(high) for _, high in pairs]
    except (TypeError, ValueError):
        raise UsageError(f"bounds must be a scipy Bounds or {n} (low, high) pairs, one for each variable") from None
    if single and n > 1:  # which leaves a variable with `problem.values` alone
        return {"problem.lower": lower[0], "problem.upper": upper[0]}
    return {"problem.lower": lower, "problem.upper": upper}
