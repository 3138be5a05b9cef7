"""The calls that show the noise: a pilot at the start point, and a few repeats in every batch."""

from collections.abc import Sequence

from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.mads.baselines import FIXED_SIGMA
from dpmads_cli.solvers.protocol import Remaining, Request

PILOT_CALLS = 8
# With common seeds a repeat doubles the calls of a batch, so only one batch in so many has them.
COMMON_REPEATS = 4


def run_pilot(algorithm: str, cache: Cache, observer: Observer, remaining: Remaining) -> None:
    """Repeat the start point, for under 1 % of the budget: to learn the noise, or to test its claimed size."""
    estimated = not all(noise.known for noise in cache.noise)
    if not estimated and algorithm != "auto":
        return
    calls = int(min(PILOT_CALLS if estimated else PILOT_CALLS / 2, max(remaining.calls / 10, 2)))
    draws = min(max(min(remaining.draws / 2000, 16), remaining.fewest_draws), remaining.most_draws)
    observer.observe([Request(0, draws)])
    if 0 in cache.barred:
        return
    observer.observe([Request(0, draws * (calls - 1))], repeats=0 if observer.sees_draws else calls - 2)
    look_for_rare_events(cache, observer, remaining, draws, 1000 * draws)


def look_for_rare_events(cache: Cache, observer: Observer, remaining: Remaining, tried: float, most: float) -> None:
    """No scatter at all in calls of `tried` draws may only mean that the events are rare. A longer look tells."""
    longer = min(remaining.draws / 500, most, remaining.most_draws)
    if not cache.noise[0].per_draw and not cache.noise[0].known and longer > 2 * tried and 0 not in cache.barred:
        observer.observe([Request(0, 2 * longer)], repeats=0 if observer.sees_draws else 1)


def repeats_for(algorithm: str, cache: Cache, requests: Sequence[Request], fewest: float, sees_draws: bool) -> int:
    """How many of a batch's calls repeat a point, to keep an estimated noise up to date."""
    if algorithm in FIXED_SIGMA or len(requests) < 2 or (sees_draws and requests[0].draws > 1):
        return 0
    usual = 2 + len(requests) // 8 if cache.needs_repeats else 0
    # A request too small to be split costs draws to repeat.
    return min(usual, 1) if algorithm == "auto" and requests[1].draws <= fewest else usual
