"""How much better the answer is than the start, from calls that no choice rested on."""

import math

from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.conclusion import NORMAL_QUANTILE, Conclusion
from dpmads_cli.solvers.protocol import Estimate

# A start that is known to this share of the gain needs no more draws.
PRECISE_ENOUGH = 0.025


def gain(start: Conclusion, answer: Conclusion) -> tuple[float, float]:
    """With an error so wide that 1.96 of them make a 95 % interval, also where few calls have shown the noise."""
    widths = [each.interval[1] - each.interval[0] if each.interval else 0.0 for each in (start, answer)]
    return float(start.estimate.mean[0] - answer.estimate.mean[0]), math.hypot(*widths) / (2 * NORMAL_QUANTILE)


def draws_for_the_start(cache: Cache, answer: Estimate, had: float) -> float:
    """How many more than it `had` would make the gain precise enough."""
    apparent = abs(float(cache.mean[0, 0]) - float(answer.mean[0]))
    if not answer.row or not math.isfinite(apparent):
        return 0.0
    noise = float(cache.error[0, 0]) * math.sqrt(cache.draws[0]) or cache.noise[0].per_draw
    if not apparent:
        return math.inf if noise else 0.0
    return max(min(noise / apparent / PRECISE_ENOUGH, 1e100) ** 2 - had, 0.0)
