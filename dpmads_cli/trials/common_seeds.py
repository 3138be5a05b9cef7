"""Whether the same seed at nearby points gives errors that cancel, as `algorithm.common_seeds` needs."""

import math
import time
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.trials import sampling
from dpmads_cli.trials.sampling import Trial

FEWEST_PAIRS, MOST_PAIRS = 10, 16
# The gain must be beyond this chance, and cut the variance so many times.
_CHANCE, _WORTH_IT = 0.002, 3.0
_SHUFFLES = 2000


class Sharing(NamedTuple):
    """Shared seeds cut the variance of a difference `factor` times in the `quantity` at this place."""

    quantity: int
    factor: float
    pays: bool


def shared_seeds(trial: Trial, index: int) -> Sharing | None:
    """Repeat the start's seeds a first step to each side. None where that would take long, or there is no room."""
    draws = max(trial.repeats)
    home = [made for made in trial.worked if made[0].draws == draws and trial.is_feasible(made[1])]
    home = list({call.seed: (call, outcome) for call, outcome in home}.values())[:MOST_PAIRS]
    seconds = float(np.median([outcome.seconds for _, outcome in home] or math.inf))
    if len(home) < FEWEST_PAIRS or FEWEST_PAIRS * seconds > sampling.STAGE_SECONDS:
        return None
    deadline, sides = time.monotonic() + sampling.STAGE_SECONDS, list[Sharing]()
    for x in trial.nearby():
        if time.monotonic() + FEWEST_PAIRS * seconds > deadline and sides:
            break
        there = trial.again_at(x, (call for call, _ in home if time.monotonic() < deadline))
        pairs = [
            (trial.judged(outcome)[index], there[call.seed][index]) for call, outcome in home if call.seed in there
        ]
        if len(pairs) >= FEWEST_PAIRS:
            sides.append(_cancelling(index, *np.array(pairs).T))
    return min(sides, key=lambda side: (side.pays, side.factor), default=None)


def _cancelling(index: int, here: Floats, there: Floats) -> Sharing:
    """Tested against shuffled pairs, which assumes nothing of the noise."""
    here, there = here - here.mean(), there - there.mean()
    size = max(np.abs(here).max(), np.abs(there).max())
    if not size:
        return Sharing(index, 1.0, False)
    here, there = here / size, there / size
    apart, together = here @ here + there @ there, (here - there) @ (here - there)
    shuffled = np.random.default_rng(0).permuted(np.tile(there, (_SHUFFLES, 1)), axis=1) @ here
    factor = float(apart / max(together, 1e-12 * apart))
    return Sharing(index, factor, factor >= _WORTH_IT and bool(np.mean(shuffled >= here @ there - 1e-9) < _CHANCE))
