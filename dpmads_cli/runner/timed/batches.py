"""Cut a batch of requests into calls of about one duration, so many that they fill the workers."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from dpmads_cli.runner.calls.sizing import Job
from dpmads_cli.runner.timed.pace import Pace
from dpmads_cli.solvers.protocol import Request

# The share by which a batch may take more work, if its calls then come out even among the workers.
EVENING = 0.15
# Where durations vary, a worker gets up to this many calls of a batch, each with draws worth so many launches.
MOST_WAVES, DEAR = 3, 10
# Beyond this many calls, finer ones gain nothing.
PLENTY = 256


def jobs_for(pace: Pace, requests: Sequence[Request], repeats: int, common: bool, noisy: bool) -> Iterator[Job]:
    """Every point's first call comes before any point's second, so a batch that is cut short has met them all.

    Where there is noise, a worker that would sit idle repeats a point.
    """
    if not requests:
        return
    pace.waves = max(len(requests) / pace.workers, 1)
    fewest, largest = pace.fewest, pace.largest
    wanted = [max(request.draws, fewest) for request in requests]
    total = sum(wanted)
    count = _count(pace, total, len(requests), repeats, noisy)
    pace.lately = total / count
    if common:
        each = max(count // len(requests), 1 + bool(repeats))
        parts = [max(round(each * draws / min(wanted)), math.ceil(draws / largest)) for draws in wanted]
        sizes = [draws / part for draws, part in zip(wanted, parts, strict=True)]
    else:
        # Each point has one call, and the others go by what it still lacks. The first point is served first.
        size = max(total / count, fewest)
        lacks = [max(draws - size, 1e-9 * size) for draws in wanted]
        share = (count - len(requests)) / sum(lacks)
        ends = [0, *(math.ceil(share * lack - 1e-6) for lack in accumulate(lacks))]
        parts = [1 + after - before for before, after in pairwise(ends)]
        sizes = [min(size, draws) for draws in wanted]
    sizes = [pace.sized(min(size + 0.5 * pace.sizes.whole, largest)) for size in sizes]
    waiting = list(zip(requests, parts, sizes, strict=True))
    for turn in range(max(parts)):
        waiting = [entry for entry in waiting if entry[1] > turn]
        for request, _, size in waiting:
            yield Job(request.row, size, turn if common else None)


def _count(pace: Pace, total: float, points: int, repeats: int, noisy: bool) -> int:
    cost, fewest, workers = pace.cost, pace.fewest, pace.usable
    least = max(points + (repeats + 1) // 2, math.ceil(total / pace.largest - 1e-9))
    count = max(points + repeats, least)
    # Workers that no limit on calls holds back can still share the draws, and end the run sooner.
    if not pace.budget.stop.max_evaluations:
        count = max(count, min(pace.workers, int(total / max(fewest, cost.worth))))
    if workers == 1 or not noisy:
        return count

    def work(calls: int) -> float:
        return calls * cost.seconds(max(total / calls, fewest))

    waves = min(MOST_WAVES, PLENTY // workers, int(total / workers / max(DEAR * cost.worth, fewest)))
    even = workers * max(math.ceil(least / workers), waves if cost.spread > 0.25 else 1)
    return even if even == workers or work(even) <= (1 + EVENING) * work(count) else count
