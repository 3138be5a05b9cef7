"""Which calls one iteration makes."""

from collections.abc import Generator

import numpy as np

from dpmads_cli.solvers.auto.fit import Fitter
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Remaining, Request

# Near a barrier, a new point is first tried with the fewest draws, if it is to get this many times more.
WORTH_PROBING = 20


class Poll:
    """The last fit sets `near_barrier`, `on_noisy_constraint` and, on a grid, the `contenders` with their shares.

    `found_points` says whether the last poll had any point to ask for besides its centre.
    """

    def __init__(self, cache: Cache, frame: Frame, fitter: Fitter, rng: np.random.Generator) -> None:
        self.near_barrier = self.on_noisy_constraint = self.found_points = False
        self.contenders: dict[int, float] = {}
        self._cache, self._frame, self._fitter, self._rng = cache, frame, fitter, rng

    def requests(
        self, centre: int, incumbent: int, schedule: Schedule, remaining: Remaining
    ) -> Generator[list[Request], None, None]:
        cache, frame, fitter = self._cache, self._frame, self._fitter
        pairs = min(schedule.pairs(remaining), fitter.size // 8)
        poll = cache.rows(frame.poll(self._rng, pairs)) if frame.n else []
        around = [*poll, *cache.rows(frame.neighbours(self._rng, pairs))] if poll else []
        noisy = any(noise.per_draw for noise in cache.noise)
        rows = [row for row in around if row != centre and row not in cache.barred and (noisy or not cache.draws[row])]
        self.found_points = bool(rows)
        # Only the centre tells a constraint's level from its curvature. An error in the level costs in proportion, and
        # one along the constraint only by its square, so the centre's share rises from a third to four fifths.
        on_a_limit = round(pairs * (1 + 7 * schedule.progress(remaining)))
        weights = {centre: on_a_limit if self.on_noisy_constraint else 1} | dict.fromkeys(rows, 1)
        if (
            not all(noise.per_draw or noise.known for noise in cache.noise)
            and cache.draws[incumbent] < 4 * fitter.draws
        ):
            # Until an output has varied, the best point is where its luck would do most harm.
            weights.setdefault(incumbent, 1)

        total = sum(weights.values())
        draws = schedule.allot(total, remaining)
        if draws is None:
            # Too little is left for a poll. Look at the last step, then ask for what the budget will refuse.
            rest, row = max(remaining.draws, remaining.fewest_draws), incumbent if centre in cache.barred else centre
            fitter.note([row])
            yield [Request(row, rest / 2), Request(row, rest)]
            return
        plan = self._plan(weights, draws, remaining.fewest_draws)
        fitter.poll, fitter.draws = poll, draws
        fitter.note(list(plan), draws)
        if self.near_barrier and draws > WORTH_PROBING * remaining.fewest_draws and remaining.calls > 40 * total:
            yield [Request(row, remaining.fewest_draws) for row in plan if not cache.draws[row]]
        yield [Request(row, each) for row, each in plan.items() if row not in cache.barred]

    def _plan(self, weights: dict[int, int], draws: float, fewest: float) -> dict[int, float]:
        """Contenders take three quarters of the draws. The rest keeps the models right about the other points."""
        if not self.contenders:
            return {row: weight * draws for row, weight in weights.items()}
        whole, plan = sum(weights.values()) * draws, dict.fromkeys(weights, max(draws / 4, fewest))
        spare = max(whole - sum(plan.values()), whole / 2)
        for row, share in self.contenders.items():
            plan[row] = plan.get(row, 0) + share * spare
        return plan
