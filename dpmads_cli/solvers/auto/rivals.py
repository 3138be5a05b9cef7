"""When and where a second descent is tried, and whether it takes over from the lead."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import TypeAlias

import numpy as np

from dpmads_cli.solvers.auto.choice import safety
from dpmads_cli.solvers.auto.descent import PATIENCE, Descent, Setting
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.schedule import PLANNED, Schedule
from dpmads_cli.solvers.auto.scouts import scout
from dpmads_cli.solvers.protocol import Estimate, Remaining, Request

# The look over the box comes when this share of the budget is spent: the lead has found its basin, and little is lost
# by leaving it. A rival's poll then gets a tenth of that share.
DUE = 0.015
# A rival gives up when its last few iterations closed less than this share of its lag, or after five times as many.
HOPE = 0.5
# A descent has stalled when its frame has shrunk by this factor, for a gain of this share of what the run has gained.
COLLAPSED = 0.1
NEGLIGIBLE = 0.01

Search: TypeAlias = Generator[list[Request], None, Descent]


class Rivals:
    """`failures` counts the restarts in a row that found nothing better.

    `ahead` is a rival that is or was ahead in the races under way, for a budget that ends before they do.
    """

    def __init__(self, setting: Setting, schedule: Schedule, remaining: Callable[[], Remaining]) -> None:
        self.failures = 0
        self.ahead: Descent | None = None
        self._setting, self._cache, self._schedule, self._remaining = setting, setting.cache, schedule, remaining
        self._points = 2 * int((self._cache.space.unordered == 0).sum()) + 1
        self._iterations = self._next_restart = self._rounds = 0
        self._looked = self._raced_starts = False
        self._worst = -math.inf
        self._by_choices: dict[tuple[float, ...], Descent] = {}

    def challenge(self, lead: Descent) -> Search:
        """The descent to go on with. Asked after each of the lead's iterations."""
        self._iterations += 1
        if violation(best := _best(lead)) == 0:
            self._worst = max(self._worst, best.mean[0])
        if not self._raced_starts and (self._iterations >= 2 * PATIENCE or lead.exhausted):
            self._raced_starts = True
            lead = yield from self._other_starts(lead)
        # Rounds of other choices come ever further apart, and so at ever higher precision.
        if self._iterations >= PATIENCE * (self._rounds + 1) * (self._rounds + 2) // 2 or lead.exhausted:
            self._rounds += 1
            lead = yield from self._other_choices(lead)
        if not lead.frame.n:
            self.failures += lead.exhausted
        elif lead.exhausted or (
            self._iterations >= self._next_restart and self._stalled(lead) and self._can_spare(-2 * PATIENCE)
        ):
            lead = yield from self._restart(lead)
        elif not self._looked and self._cache.draws.sum() >= DUE * self._remaining().most_useful:
            self._looked = True
            # Earlier data that outweighs the budget would be lost to a rival that wins by luck.
            outweighed = self._cache.draws[sorted(self._cache.imported)].sum() > self._remaining().most_useful
            affordable = self._cheap_draws() >= 2 * self._remaining().fewest_draws and self._can_spare(PLANNED)
            if affordable and not outweighed:
                lead = yield from self._elsewhere(lead, self._cheap_draws())
        self.ahead = None
        return lead

    def _stalled(self, lead: Descent) -> bool:
        """Whether the frame has collapsed for little gain, and more draws are not what is wanted."""
        if len(lead.bases) < 2 * PATIENCE or lead.frame.size > COLLAPSED * lead.widest:
            return False
        negligible = self._negligible(_best(lead))
        noisy = "noise" in lead.outcomes[-PATIENCE:]
        draws_wanted = noisy and lead.noise * math.sqrt(self._schedule.effort) > PLAIN * negligible
        return not draws_wanted and _lag(lead.bases[-2 * PATIENCE], _best(lead))[0] <= negligible

    def _negligible(self, best: Estimate) -> float:
        return NEGLIGIBLE * (violation(best) or max(self._worst - best.mean[0], 0))

    def _restart(self, lead: Descent) -> Search:
        """In turn, a wide frame on the same point and a look elsewhere. Failures put the next one off."""
        draws = max(min(self._cheap_draws(), lead.fitter.draws), self._remaining().fewest_draws)
        if self.failures % 2:
            winner = yield from self._elsewhere(lead, draws)
        else:
            rival = Descent(self._setting, _best(lead).row, self._setting.frame_size * 2 ** min(self.failures, 8))
            rival.fitter.note(lead.fitter.rows)
            winner = yield from self._race(rival, lead, draws, self._negligible(_best(lead)))
        self.failures = self.failures + 1 if winner is lead else 0
        self._next_restart = self._iterations + PATIENCE * 2**self.failures
        return winner

    def _elsewhere(self, lead: Descent, draws: float) -> Search:
        starts = yield from scout(self._setting, lead.frame.transform, _best(lead), draws, self.failures)
        for place, (start, size) in enumerate(starts):
            if place and not self._can_spare(PLANNED):
                break
            lead = yield from self._race(Descent(self._setting, start, size), lead, draws)
        return lead

    def _other_starts(self, lead: Descent) -> Search:
        """Race the user's starts, the most promising first, but for the one that the lead is nearest to."""
        cache = self._cache
        rows = [row for row in cache.starts if math.isfinite(cache.mean[0, row])]
        if len(rows) < 2:
            return lead
        del rows[int(np.argmin(np.linalg.norm(cache.u[rows] - cache.u[_best(lead).row], axis=1)))]
        rows.sort(key=lambda row: (violation(cache.estimate(row)), cache.mean[0, row]))
        draws = max(self._cheap_draws() * min(3 / len(rows), 1), self._remaining().fewest_draws)
        for place, row in enumerate(rows):
            if not self._can_spare(PLANNED / 4 if place else -2 * PATIENCE):
                break
            lead = yield from self._race(Descent(self._setting, row, self._setting.frame_size), lead, draws)
        return lead

    def _other_choices(self, lead: Descent) -> Search:
        """Race each change of one unordered choice that is not plainly worse, until none takes over."""
        raced = {self._choices(_best(lead).row)}
        while starts := {key: row for row in self._one_change(lead) if (key := self._choices(row)) not in raced}:
            self._by_choices[self._choices(_best(lead).row)] = before = lead
            rivals = [
                self._by_choices.get(key) or Descent(self._setting, row, self._setting.frame_size)
                for key, row in starts.items()
            ]
            self._by_choices |= dict(zip(starts, rivals, strict=True))
            raced |= set(starts)
            rivals = [rival for rival in rivals if self._in_contention(rival, lead)]
            draws = (
                min(lead.fitter.draws, self._remaining().most_useful / (10 * PATIENCE * self._points))
                * 2
                / max(len(rivals), 2)
            )
            if not self._can_spare(PLANNED * len(rivals)) and math.isfinite(self._remaining().draws):
                # The races will take most of the calls, so they must spend the draws as well.
                draws = max(draws, self._remaining().draws / max(self._remaining().calls, 1))
            for rival in rivals:
                lead = yield from self._race(rival, lead, max(draws, self._remaining().fewest_draws))
            if lead is before:
                break
        return lead

    def _in_contention(self, rival: Descent, lead: Descent) -> bool:
        """A descent that noise held up may be short of its best by about that noise."""
        if len(rival.bases) <= 2 * PATIENCE and not rival.exhausted:
            return True
        lag, error = _lag(_best(rival), _best(lead))
        doubtful = (
            violation(_best(rival)) and safety(_best(rival)) > -PLAIN and _best(rival).mean[0] < _best(lead).mean[0]
        )
        return bool(doubtful) or lag < PLAIN * math.hypot(error, rival.noise) + _recent_gain(rival) / HOPE

    def _one_change(self, lead: Descent) -> Iterator[int]:
        space, home = self._cache.space, self._cache.u[_best(lead).row]
        for variable in np.flatnonzero(space.unordered):
            for choice in space.lower[variable] + np.arange(space.unordered[variable]):
                point = home.copy()
                point[variable] = choice
                yield from self._cache.rows(space.repair(point, home)[None])

    def _choices(self, row: int) -> tuple[float, ...]:
        return tuple(self._cache.u[row, self._cache.space.unordered > 0].round().tolist())

    def _race(self, rival: Descent, lead: Descent, draws: float, by: float = 0) -> Search:
        """Descend at one precision while the rival gains on the lead. It takes over if it ends ahead `by` this much."""
        best, unlimited = _best(lead), self._remaining()._replace(draws=math.inf, calls=math.inf)
        schedule, before = self._schedule.for_rival(self._remaining()), self.ahead
        for iteration in range(1, 5 * PATIENCE + 1):
            if rival.exhausted and rival.bases:
                break
            schedule.draws = draws
            yield from rival.iterate(schedule, lambda: unlimited)
            lag, error = _lag(_best(rival), best)
            self.ahead = rival if lag + error + by < 0 else before
            if iteration > PATIENCE and _recent_gain(rival) <= max(HOPE * abs(lag), by):
                break
        lag, error = _lag(_best(rival), best)
        return rival if lag + error + by < 0 else lead

    def _cheap_draws(self) -> float:
        return DUE / 10 * self._remaining().most_useful / self._points

    def _can_spare(self, polls: float) -> bool:
        """Whether the budget holds a rival's longest race, and so many polls besides."""
        remaining = self._remaining()
        return min(remaining.calls, remaining.draws / remaining.fewest_draws) > (5 * PATIENCE + polls) * max(
            self._points, remaining.width
        )


def violation(estimate: Estimate) -> float:
    """How far the worst constraint is from being met, in its own units."""
    return math.inf if math.isinf(estimate.mean[0]) else float(estimate.mean[1:].max(initial=0))


def _best(descent: Descent) -> Estimate:
    return descent.bases[-1]


def _lag(behind: Estimate, ahead: Estimate) -> tuple[float, float]:
    """By how much one point is worse than another, with its error: in the violation, unless both are feasible."""
    first, second = violation(behind), violation(ahead)
    if not first and not second:
        return float(behind.mean[0] - ahead.mean[0]), math.hypot(behind.error[0], ahead.error[0])
    return (
        0.0 if first == second else first - second if first and second else math.copysign(math.inf, first - second)
    ), 0.0


def _recent_gain(descent: Descent) -> float:
    """Over the last few iterations. One that is nearing feasibility may gain anything."""
    before, now = descent.bases[-1 - PATIENCE :][0], _best(descent)
    if violation(now):
        return math.inf if violation(now) < violation(before) / (1 + HOPE) else 0.0
    return max(_lag(before, now)[0], 0)
