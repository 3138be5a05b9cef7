"""One look over the whole box for other basins, and a short descent into each that is found."""

import math
from collections.abc import Callable, Generator, Iterable
from itertools import chain

import numpy as np

from dpmads_cli.solvers.auto.descent import Descent, Setting
from dpmads_cli.solvers.auto.frame import VAST
from dpmads_cli.solvers.auto.schedule import PLANNED, Schedule
from dpmads_cli.solvers.auto.transform import Transform
from dpmads_cli.solvers.protocol import Estimate, Remaining, Request

# The look comes when this share of the budget is spent: the lead has found its basin, and little is lost by leaving it.
DUE = 0.015
# A scout's poll gets this share of the budget, and there are no scouts if that is under this many fewest draws a point.
POLL_SHARE = 0.0015
LEAST_EFFORT = 2
# The sample is as large as this many polls, and its lowest share is tested for a hill on the way to the incumbent.
SAMPLE = 5
TESTED = 0.25
# A hill stands this many standard errors above both ends.
HILL = 2.5
MOST_SCOUTS = 6
# A scout's first poll, over its distance from the incumbent.
FIRST_SIZE = 0.15
# A scout gives up after this many iterations, or when its last few closed less than this share of its lag.
LONGEST = 20
PATIENCE = 4
HOPE = 0.5


class Scouts:
    """They need bounds to look within, and no constraints: a hill in the objective then says little about basins."""

    def __init__(self, setting: Setting, remaining: Callable[[], Remaining]) -> None:
        self._setting, self._cache, self._remaining = setting, setting.cache, remaining
        self._transform = transform = Transform(self._cache.space)
        self._boxed = transform.upper / 4 - transform.lower / 4 < VAST
        self._poll_points = 2 * self._cache.space.n + 1
        self._wanted = len(self._cache.noise) == 1 and bool(self._boxed.any())

    def due(self) -> bool:
        """True at most once."""
        if not self._wanted or self._cache.draws.sum() < DUE * self._draws_left():
            return False
        self._wanted = False
        return self._draws_per_point() >= LEAST_EFFORT * self._remaining().fewest_draws and self._calls_to_spare()

    def challenge(self, lead: Descent, best: Estimate) -> Generator[list[Request], None, Descent]:
        """The descent to go on with: `lead`, whose incumbent is `best`, unless a scout gets lower."""
        cache, transform = self._cache, self._transform
        starts = yield from self._beyond_hills(best.row)
        for start in starts[:MOST_SCOUTS]:
            if not self._calls_to_spare():
                break
            distance = float(np.linalg.norm(transform.of(cache.u[start]) - transform.of(cache.u[best.row])))
            scout = Descent(self._setting, start, FIRST_SIZE * distance / math.sqrt(cache.space.n) or 1)
            scout.foreign = len(cache.points)
            found = yield from self._race(scout, best)
            if found.mean[0] + math.hypot(found.error[0], best.error[0]) < best.mean[0]:
                lead, best = scout, found
        lead.foreign = 0
        return lead

    def _beyond_hills(self, home: int) -> Generator[list[Request], None, list[int]]:
        """The low points of a sample that a hill parts from `home`, lowest first."""
        cache, transform = self._cache, self._transform
        origin, draws = transform.of(cache.u[home]), self._draws_per_point()
        sample = dict.fromkeys(cache.rows(transform.scaled(self._latin_hypercube(origin))))
        yield self._requests(sample, draws)

        valued = sorted((row for row in sample if math.isfinite(cache.mean[0, row])), key=cache.mean[0].__getitem__)
        between = {
            row: cache.rows(transform.scaled(origin + np.outer([1 / 3, 2 / 3], transform.of(cache.u[row]) - origin)))
            for row in valued[: int(TESTED * SAMPLE * self._poll_points)]
        }
        yield self._requests(chain(*between.values()), draws)

        def is_hill(row: int, end: int) -> bool:
            mean, error = cache.mean[0], cache.error[0]
            return bool(math.inf > mean[row] > max(mean[end], mean[home]) + HILL * math.hypot(error[row], error[end]))

        return [end for end, rows in between.items() if any(is_hill(row, end) for row in rows)]

    def _latin_hypercube(self, origin: np.ndarray) -> np.ndarray:
        """Transformed points that keep a little off the bounds. A variable that is not boxed stays at `origin`."""
        lower, upper = self._transform.lower[self._boxed], self._transform.upper[self._boxed]
        count = SAMPLE * self._poll_points
        shares = (np.argsort(self._setting.rng.random((count, len(lower))), axis=0) + 0.5) / count
        points = np.tile(origin, (count, 1))
        points[:, self._boxed] = lower + (0.05 + 0.9 * shares) * (upper - lower)
        return points

    def _race(self, scout: Descent, best: Estimate) -> Generator[list[Request], None, Estimate]:
        """Descend at one precision, while there is hope of passing `best`."""
        remaining = self._remaining()._replace(draws=math.inf, calls=math.inf)
        schedule, effort = Schedule(self._cache.space.n), self._draws_per_point() / remaining.fewest_draws
        values: list[float] = []
        for _ in range(LONGEST):
            schedule.effort = effort
            found = (yield from scout.iterate(schedule, lambda: remaining)).incumbent
            values.append(found.mean[0])
            gain = values[-1 - PATIENCE] - values[-1] if len(values) > PATIENCE else math.inf
            if scout.frame.exhausted or gain < HOPE * (values[-1] - best.mean[0]):
                break
        return found

    def _requests(self, rows: Iterable[int], draws: float) -> list[Request]:
        return [Request(row, draws) for row in dict.fromkeys(rows) if row not in self._cache.barred]

    def _draws_left(self) -> float:
        remaining = self._remaining()
        return min(remaining.draws, remaining.calls * remaining.most_draws) if remaining.calls else 0

    def _draws_per_point(self) -> float:
        return POLL_SHARE * self._draws_left() / self._poll_points

    def _calls_to_spare(self) -> bool:
        """Enough for a scout and the whole of the lead's plan."""
        return self._remaining().calls > (LONGEST + PLANNED + self._cache.space.n) * self._poll_points
