"""Build the cache and the solver that a config describes."""

import math
from collections.abc import Callable

import numpy as np

from dpmads_cli.config.model import Config
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.solvers.barrier import ProgressiveBarrier, margin_for
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.mads.baselines import FIXED_SIGMA, FixedSigmaMads, KernelSmoother
from dpmads_cli.solvers.mads.dpmads import DpMads, Search
from dpmads_cli.solvers.noise import Noise
from dpmads_cli.solvers.precision import Rho, UpdateR
from dpmads_cli.solvers.protocol import Remaining, Solver
from dpmads_cli.solvers.ranking import Ranking
from dpmads_cli.solvers.space import Space


def build_space(config: Config) -> Space:
    problem, statement = config.problem, config.statement()
    ranges = (problem.lower, problem.upper, problem.scale, problem.granularity)
    quantities = [statement.minimized, *statement.quantities[1:]]
    return Space(problem.x0, *ranges, problem.sets, statement.rules, quantities, problem.digits or ())


def build_cache(config: Config, call_sizes: CallSizes) -> Cache:
    return Cache(build_space(config), [Noise(given) for given in stated_noise(config, call_sizes)])


def stated_noise(config: Config, call_sizes: CallSizes) -> list[float | None]:
    """The noise of one draw of the objective, then of each constraint; None where it is to be estimated."""
    constraints = config.precision.constraint_sigma_per_draw
    objective = config.statement().minimized
    first = call_sizes.given if objective.has_the_noise_of_one_output else None if objective.outputs else 0.0
    return [first, *(None if isinstance(given, str) else given for given in constraints)]


def feasibility_margin(config: Config) -> float:
    """Standard errors by which a constraint must hold, with some to spare for the confirmation to agree.

    The best of many cached points is a lucky one, and needs more than a point that `auto`'s models vouch for.
    """
    spare = 0.5 if config.algorithm.name == "auto" else 1.0
    return margin_for(config.problem.confidence, len(config.precision.constraint_sigma_per_draw)) + spare


def build_solver(config: Config, cache: Cache, call_sizes: CallSizes, remaining: Callable[[], Remaining]) -> Solver:
    algorithm, precision = config.algorithm, config.precision
    rng = np.random.default_rng(config.seed)
    ranking = ProgressiveBarrier(cache, feasibility_margin(config)) if len(cache.noise) > 1 else Ranking(cache)

    def rho() -> Rho:
        per_draw = cache.noise[cache.sigma_output].per_draw
        if precision.sigma_max and cache.sigma_output == 0:
            # When the claimed noise proves wrong, so is the sigma_max that was stated with it.
            sigma_max = precision.sigma_max * (per_draw / call_sizes.given if call_sizes.given else 1)
        else:
            sigma_max = per_draw / math.sqrt(call_sizes.fewest)
        return Rho(max(sigma_max, precision.sigma_min), precision.sigma_min, precision.theta, precision.r0)

    def fixed_draws() -> float:
        return algorithm.draws or cache.draws_for(algorithm.sigma or 0)

    match algorithm.name:
        case "dpmads" | "mpmads":
            update_r = UpdateR(algorithm.name == "mpmads", algorithm.beta_low, algorithm.beta_high, algorithm.update_r)
            search = Search(algorithm.tau, algorithm.r_s) if algorithm.search else None
            return DpMads(cache, ranking, rho, update_r, search, algorithm.frame_size, rng)
        case "mads" | "robust-mads":
            smoother = KernelSmoother(cache, algorithm.kernel_width) if algorithm.name == "robust-mads" else None
            return FixedSigmaMads(cache, ranking, fixed_draws, smoother, algorithm.frame_size, rng)
        case _:
            # The only solver that pays for importing scipy.
            from dpmads_cli.solvers.auto.descent import Setting
            from dpmads_cli.solvers.auto.solver import Auto

            setting = Setting(cache, feasibility_margin(config), algorithm.frame_size, algorithm.common_seeds, rng)
            return Auto(setting, remaining)


def with_defaults(config: Config, takes: frozenset[str]) -> Config:
    """The config with the defaults that depend on the algorithm and on what the blackbox takes."""
    algorithm, precision, call_sizes = config.algorithm, config.precision, CallSizes.of(config, takes)
    if algorithm.name in ("dpmads", "mpmads"):
        band = UpdateR(algorithm.name == "mpmads", algorithm.beta_low, algorithm.beta_high)
        search = algorithm.name == "dpmads" if algorithm.search is None else algorithm.search
        algorithm = algorithm.model_copy(
            update={"beta_low": band.beta_low, "beta_high": band.beta_high, "search": search}
        )
    precision = precision.model_copy(update={"sigma_per_draw": call_sizes.given or "estimate"})
    if call_sizes.given and precision.sigma_max is None and algorithm.name not in FIXED_SIGMA:
        precision = precision.model_copy(update={"sigma_max": call_sizes.given / math.sqrt(call_sizes.fewest)})
    return config.model_copy(update={"algorithm": algorithm, "precision": precision})


def misgivings(config: Config) -> list[str]:
    """What is legal in this config, but probably not meant."""
    found = [f"{key} is not used by {config.algorithm.name}" for key in config.unused_keys()]
    if config.algorithm.name in ("dpmads", "mpmads") and config.precision.sigma_min and not config.algorithm.search:
        found.append(
            "with precision.sigma_min > 0 and no search, estimates stop improving and the run cannot converge. Set "
            "algorithm.search = true, or state the simulator's limit as precision.max_draws_per_call instead"
        )
    if config.problem.constraints and (space := build_space(config)).variables.free.any() and not space.n:
        found.append("problem.constraints and the bounds leave the start as the only point, so nothing is searched")
    return found
