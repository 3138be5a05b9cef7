"""The first calls at each of `problem.starts`."""

from collections.abc import Callable

from dpmads_cli.config.model import Config
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.mads.baselines import FIXED_SIGMA
from dpmads_cli.solvers.protocol import Remaining, Request

# Between them the starts take no more than this share of the draws, unless their calls can be no smaller.
SHARE = 0.01


def first_draws(config: Config, cache: Cache, remaining: Remaining) -> float:
    """Those of the algorithm's own first call."""
    algorithm = config.algorithm
    if algorithm.name in FIXED_SIGMA:
        return algorithm.draws or cache.draws_for(algorithm.sigma or 0)
    return remaining.fewest_draws


def observe_starts(
    config: Config, cache: Cache, observer: Observer, remaining: Remaining, warn: Callable[[str], None]
) -> None:
    """Each is seen as well as the start itself, so that the two can be compared."""
    for entry, x in enumerate(cache.space.accepted(config.problem.starts or ()), 1):
        if x is None:
            warn(f"problem.starts: entry {entry} breaks a constraint, and is left out")
        elif (row := cache.row_of(x)) not in cache.starts:
            cache.starts.append(row)
    if rows := [row for row in cache.starts[1:] if not cache.draws[row] and row not in cache.barred]:
        draws = min(float(cache.draws[0]), SHARE * remaining.draws / len(rows), remaining.most_draws)
        observer.observe([Request(row, max(draws, first_draws(config, cache, remaining))) for row in rows])
