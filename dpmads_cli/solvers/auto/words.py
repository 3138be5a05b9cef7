"""Unordered choices. Each combination has a descent of its own, as the other variables' best values may differ."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dpmads_cli.solvers.auto.choice import safety
from dpmads_cli.solvers.auto.descent import PATIENCE, Descent, Setting
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.races import HOPE, Races, Search, lag, recent_gain, violation
from dpmads_cli.solvers.auto.schedule import PLANNED
from dpmads_cli.solvers.protocol import Remaining


class Words:
    def __init__(self, setting: Setting, races: Races, remaining: Callable[[], Remaining]) -> None:
        self._setting, self._cache, self._races, self._remaining = setting, setting.cache, races, remaining
        self._descents: dict[tuple[float, ...], Descent] = {}

    def challenge(self, lead: Descent) -> Search:
        """Race each change of one choice that is not plainly worse, until none takes over."""
        raced = {self._choices(lead.best.row)}
        while starts := {key: row for row in self._one_change(lead) if (key := self._choices(row)) not in raced}:
            self._descents[self._choices(lead.best.row)] = before = lead
            for key, row in starts.items():
                if key not in self._descents:
                    self._descents[key] = Descent(self._setting, row, self._setting.frame_size)
            raced |= set(starts)
            rivals = [self._descents[key] for key in starts if _in_contention(self._descents[key], lead)]
            draws = self._draws(lead, len(rivals))
            for rival in rivals:
                lead = yield from self._races.run(rival, lead, draws)
            if lead is before:
                break
        return lead

    def _draws(self, lead: Descent, rivals: int) -> float:
        remaining = self._remaining()
        draws = min(lead.fitter.draws, remaining.most_useful / (10 * PATIENCE * self._races.points))
        draws = draws * 2 / max(rivals, 2)
        if not self._races.can_spare(PLANNED * rivals) and math.isfinite(remaining.draws):
            # The races will take most of the calls, so they must spend the draws as well.
            draws = max(draws, remaining.draws / max(remaining.calls, 1))
        return max(draws, remaining.fewest_draws)

    def _one_change(self, lead: Descent) -> Iterator[int]:
        space, home = self._cache.space, self._cache.u[lead.best.row]
        for variable in np.flatnonzero(space.unordered):
            for choice in space.lower[variable] + np.arange(space.unordered[variable]):
                point = home.copy()
                point[variable] = choice
                yield from self._cache.rows(space.repair(point, home)[None])

    def _choices(self, row: int) -> tuple[float, ...]:
        return tuple(self._cache.u[row, self._cache.space.unordered > 0].round().tolist())


def _in_contention(rival: Descent, lead: Descent) -> bool:
    """A descent that noise held up may be short of its best by about that noise."""
    if len(rival.bases) <= 2 * PATIENCE and not rival.exhausted:
        return True
    behind, error = lag(rival.best, lead.best)
    doubtful = violation(rival.best) and safety(rival.best) > -PLAIN and rival.best.mean[0] < lead.best.mean[0]
    return bool(doubtful) or behind < PLAIN * math.hypot(error, rival.noise) + recent_gain(rival) / HOPE
