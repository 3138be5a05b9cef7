"""When and where a second descent is tried."""

import math
from collections.abc import Callable

import numpy as np

from dpmads_cli.solvers.auto.descent import PATIENCE, Descent, Setting
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.races import Races, Search, lag, violation
from dpmads_cli.solvers.auto.schedule import PLANNED, Schedule
from dpmads_cli.solvers.auto.scouts import glance, scout
from dpmads_cli.solvers.auto.words import Words
from dpmads_cli.solvers.protocol import Estimate, Remaining

# The look over the box comes when this share of the budget is spent: the lead has found its basin, and little is lost
# by leaving it. A rival's poll then gets a tenth of that share, and a glance all of it.
DUE = 0.015
# A descent has stalled when its frame has shrunk by this factor, for a gain of this share of what the run has gained.
COLLAPSED = 0.1
NEGLIGIBLE = 0.01


class Rivals:
    """`failures` counts the restarts in a row that found nothing better."""

    def __init__(self, setting: Setting, schedule: Schedule, races: Races, remaining: Callable[[], Remaining]) -> None:
        self.failures = 0
        self._setting, self._cache, self._schedule, self._remaining = setting, setting.cache, schedule, remaining
        self._races, self._words = races, Words(setting, races, remaining)
        self._iterations = self._next_restart = self._rounds = 0
        self._looked = self._raced_starts = False
        self._worst = -math.inf

    def challenge(self, lead: Descent) -> Search:
        """The descent to go on with. Asked after each of the lead's iterations."""
        self._iterations += 1
        if violation(lead.best) == 0:
            self._worst = max(self._worst, lead.best.mean[0])
        if not self._raced_starts and (self._iterations >= 2 * PATIENCE or lead.exhausted):
            self._raced_starts = True
            lead = yield from self._other_starts(lead)
        # Rounds of other choices come ever further apart, and so at ever higher precision.
        if self._iterations >= PATIENCE * (self._rounds + 1) * (self._rounds + 2) // 2 or lead.exhausted:
            self._rounds += 1
            lead = yield from self._words.challenge(lead)
        if not lead.frame.n:
            self.failures += lead.exhausted
        elif lead.exhausted or self._stalled(lead):
            lead = yield from self._restart(lead)
        elif not self._looked and self._cache.draws.sum() >= DUE * self._remaining().most_useful:
            self._looked = True
            lead = yield from self._look_over_the_box(lead)
        self._races.ahead = None
        return lead

    def _look_over_the_box(self, lead: Descent) -> Search:
        remaining = self._remaining()
        # Earlier data that outweighs the budget would be lost to a rival that wins by luck.
        if self._cache.draws[sorted(self._cache.imported)].sum() > remaining.most_useful:
            return lead
        if self._cheap_draws() >= 2 * remaining.fewest_draws and self._races.can_spare(PLANNED):
            return (yield from self._elsewhere(lead, self._cheap_draws()))
        if (count := math.ceil(DUE * remaining.most_calls)) >= remaining.width:
            yield from glance(self._setting, lead, min(count, self._races.points))
        return lead

    def _stalled(self, lead: Descent) -> bool:
        """Whether the frame has collapsed for little gain, more draws are not what is wanted, and a restart is due."""
        if len(lead.bases) < 2 * PATIENCE or lead.frame.size > COLLAPSED * lead.widest:
            return False
        if self._iterations < self._next_restart or not self._races.can_spare(-2 * PATIENCE):
            return False
        negligible = self._negligible(lead.best)
        noisy = "noise" in lead.outcomes[-PATIENCE:]
        draws_wanted = noisy and lead.noise * math.sqrt(self._schedule.effort) > PLAIN * negligible
        return not draws_wanted and lag(lead.bases[-2 * PATIENCE], lead.best)[0] <= negligible

    def _negligible(self, best: Estimate) -> float:
        return NEGLIGIBLE * (violation(best) or max(self._worst - best.mean[0], 0))

    def _restart(self, lead: Descent) -> Search:
        """In turn, a wide frame on the same point and a look elsewhere. Failures put the next one off."""
        draws = max(min(self._cheap_draws(), lead.fitter.draws), self._remaining().fewest_draws)
        if self.failures % 2:
            winner = yield from self._elsewhere(lead, draws)
        else:
            rival = Descent(self._setting, lead.best.row, self._setting.frame_size * 2 ** min(self.failures, 8))
            rival.fitter.note(lead.fitter.rows)
            winner = yield from self._races.run(rival, lead, draws, self._negligible(lead.best))
        self.failures = self.failures + 1 if winner is lead else 0
        self._next_restart = self._iterations + PATIENCE * 2**self.failures
        return winner

    def _elsewhere(self, lead: Descent, draws: float) -> Search:
        starts = yield from scout(self._setting, lead.frame.transform, lead.best, draws, self.failures)
        for place, (start, size) in enumerate(starts):
            if place and not self._races.can_spare(PLANNED):
                break
            lead = yield from self._races.run(Descent(self._setting, start, size), lead, draws)
        return lead

    def _other_starts(self, lead: Descent) -> Search:
        """Race the user's starts, the most promising first, but for the one that the lead is nearest to."""
        cache = self._cache
        rows = [row for row in cache.starts if math.isfinite(cache.mean[0, row])]
        if len(rows) < 2:
            return lead
        del rows[int(np.argmin(np.linalg.norm(cache.u[rows] - cache.u[lead.best.row], axis=1)))]
        rows.sort(key=lambda row: (violation(cache.estimate(row)), cache.mean[0, row]))
        draws = max(self._cheap_draws() * min(3 / len(rows), 1), self._remaining().fewest_draws)
        for place, row in enumerate(rows):
            if not self._races.can_spare(PLANNED / 4 if place else -2 * PATIENCE):
                break
            lead = yield from self._races.run(Descent(self._setting, row, self._setting.frame_size), lead, draws)
        return lead

    def _cheap_draws(self) -> float:
        return DUE / 10 * self._remaining().most_useful / self._races.points
