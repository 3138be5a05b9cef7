"""The start point's part in the answer: as what the gain is measured from, or as the only point there is."""

from itertools import takewhile

from dpmads_cli.config.model import Stop
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import varies
from dpmads_cli.storage.history import Record


def unchosen_at_start(dispatcher: Dispatcher) -> list[Record]:
    """Its calls before any other point's, and the confirmation's. A search returns to it only while it looks good."""
    first = takewhile(lambda entry: entry[0] == 0, dispatcher.records)
    calls = {record.call: record for row, record in (*first, *dispatcher.fresh) if row == 0 and record.has_value}
    return list(calls.values())


def measures_one_point(cache: Cache, stop: Stop) -> bool:
    """Whether there is nothing to choose, and a budget with which to measure the start's noisy outputs."""
    noisy = (noise.per_draw if noise.known else varies(cache, k) for k, noise in enumerate(cache.noise))
    limited = stop.max_draws or stop.max_evaluations or stop.max_time
    return bool(not cache.space.n and limited and any(noisy) and 0 not in cache.barred)
