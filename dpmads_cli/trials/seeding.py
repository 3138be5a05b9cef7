"""Find out whether a simulator fails, or is slow, for large seeds alone."""

import math
import time

from dpmads_cli.errors import DpmadsError
from dpmads_cli.trials import sampling
from dpmads_cli.trials.sampling import Trial

_SMALL_SEEDS = (7, 101, 251)
_USUAL_LIMITS = (255, 9999, 30_000, 32_767, 65_535, 99_999, 999_999, 2**24 - 1, 99_999_999, 900_000_000, 999_999_999)
_QUICK_LIMIT = 65_535
_CHANCE = 0.01
_NOTICEABLE_SECONDS = 0.05


def start_with_any_seed(trial: Trial) -> None:
    """As `Trial.start`, whose error then says if small seeds would do."""
    try:
        trial.start()
    except DpmadsError as error:
        least = min(call.seed for call, _ in trial.failed)
        small_work = least > _SMALL_SEEDS[-1] and all(trial.with_seed(seed).error is None for seed in _SMALL_SEEDS)
        if small_work and (advice := _limit(trial, _SMALL_SEEDS[-1], least)):
            raise DpmadsError(f"{error}\n{advice[0].upper()}{advice[1:]}") from None
        raise


def seed_range_warning(trial: Trial) -> str | None:
    if not trial.failed:
        return _slowness(trial)
    largest, least = max(call.seed for call, _ in trial.worked), min(call.seed for call, _ in trial.failed)
    if least < largest:
        return None
    by_chance = 1 / math.comb(len(trial.worked) + len(trial.failed), len(trial.failed))
    return _limit(trial, largest, least) if by_chance < _CHANCE or trial.with_seed(least + 1).error else None


def _limit(trial: Trial, works: int, fails: int) -> str | None:
    """By bisection: among the usual limits, and then among all numbers for as long as calls are quick."""
    if trial.with_seed(min(fails + 2, 2**31 - 1)).error is None:
        return None
    if works > _QUICK_LIMIT or trial.with_seed(_QUICK_LIMIT).error is None:
        works = max(works, _QUICK_LIMIT)
        if "timed out" in (trial.failed[-1][1].error or ""):  # then it is slow well below the limit
            return f"only large seeds time out. Set max_seed = {_QUICK_LIMIT} under [blackbox]"
    deadline = time.monotonic() + sampling.STAGE_SECONDS
    while fails - works > 1:
        usual = [limit for limit in _USUAL_LIMITS if works < limit < fails]
        if not usual and time.monotonic() > deadline:
            break
        seed = usual[len(usual) // 2] if usual else works + 1 if works in _USUAL_LIMITS else (works + fails) // 2
        works, fails = (seed, fails) if trial.with_seed(seed).error is None else (works, seed)
    return f"only large seeds fail: {works} works, and {fails} does not. Set max_seed = {works} under [blackbox]"


def _slowness(trial: Trial) -> str | None:
    fewest = trial.first[0].draws
    large = [
        outcome.seconds for call, outcome in trial.worked if call.draws == fewest and call.seed > 100 * _QUICK_LIMIT
    ]
    large = large if len(large) > 2 else [o.seconds for call, o in trial.worked if call.seed > 100 * _QUICK_LIMIT]
    if len(large) < 2 or (usual := sorted(large)[len(large) // 3]) < 2 * _NOTICEABLE_SECONDS:
        return None
    slowest = 0.0
    for seed in (_QUICK_LIMIT, *_SMALL_SEEDS[1:]):
        outcome = trial.with_seed(seed)
        slowest = max(slowest, outcome.seconds)
        if outcome.error or usual < 2 * slowest + _NOTICEABLE_SECONDS:
            return None
    seconds = trial.with_seed(max(call.seed for call, _ in trial.worked)).seconds
    if seconds < 2 * slowest + _NOTICEABLE_SECONDS:
        return None
    return (
        f"a call takes {seconds:.2g} s with a large seed, and {slowest:.2g} s with a small one. "
        f"Set max_seed = {_QUICK_LIMIT} under [blackbox]"
    )
