"""Fresh calls test each file of earlier data, and only what passes enters the cache."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.known.gather import ranked
from dpmads_cli.solvers.cache import Cache, draws_at
from dpmads_cli.solvers.noise import Sample
from dpmads_cli.solvers.protocol import Remaining, Request
from dpmads_cli.storage.known import Seen, Source

# The tests take at most this share of the budget. A round has so many points, each with so many calls.
SHARE = 0.1
POINTS, CALLS = 4, 3
# How often a round may doubt sound data, if its noise is Gaussian.
FALSE_ALARM = 1e-3
# Where no budget limits them, the draws at a point are at most so many times the fewest of a call.
_MOST_EFFORT = 1e4
# A gap of so many standard errors is worth the calls that measure the noise to so many degrees of freedom.
_DOUBT, _FREEDOM = 4.0, 7


class _Gap(NamedTuple):
    """Fresh less known, at one point: in standard errors, and as a share of what chance and luck could explain."""

    seen: Seen
    output: int
    fresh: float
    score: float
    excess: float


@dataclass
class Trial:
    """With `resumed`, the cache holds the calls of a timed run, so the tests that it has made are not made again."""

    cache: Cache
    observer: Observer
    remaining: Callable[[], Remaining]
    warn: Callable[[str], None]
    resumed: bool

    def admit(self, sources: Sequence[Source]) -> None:
        for source in sources:
            for warning in source.warnings:
                self.warn(warning)
        sources = [source for source in sources if source.points]
        budget = self.remaining()
        draws, calls = (SHARE * left / max(len(sources), 1) for left in budget[:2])
        calls = min(calls, draws / budget.fewest_draws)
        points = int(min(max(calls / CALLS, 2), POINTS))
        each = int(min(max(calls / points, 1), CALLS))
        most = min(draws / points if draws < math.inf else _MOST_EFFORT * budget.fewest_draws, each * budget.most_draws)
        # A test must not lean on another file, so none enters the cache until all are tested.
        for seen in [self._sound(source, points, each, most) for source in sources]:
            self._learn(seen)

    def _sound(self, source: Source, points: int, calls: int, most_draws: float) -> list[Seen]:
        """One point that is out of line may be a slip or a rare loss: it goes alone, if a second round finds none."""
        name, witnesses = PurePath(source.path).name, self._witnesses(source)
        gaps = self._round(source, list(islice(witnesses, points)), calls, most_draws)
        wrong = {gap.seen: gap for gap in gaps if gap.excess > 1}
        if len(wrong) == 1 and (more := self._round(source, list(islice(witnesses, points)), calls, most_draws)):
            [(odd, gap)] = wrong.items()
            gaps = [each for each in gaps if each.seen != odd] + more
            if all(each.excess <= 1 for each in more) and not self._shifted(gaps):
                self.warn(
                    f"problem.known: fresh calls contradict one point of {name}, which is dropped: {self._told(gap)}"
                )
                return [seen for seen in source.points if seen != odd]
        if not gaps:
            self.warn(f"problem.known: {name} is not used, since no fresh call could test it; raise the budget")
            return []
        if wrong or self._shifted(gaps):
            worst = max([*wrong.values(), *gaps], key=lambda gap: gap.excess)
            self.warn(
                f"problem.known: fresh calls contradict {name}, so it is dropped: {self._told(worst)}. "
                "The simulator has changed since, or the file has other units or overstates its precision"
            )
            return []
        return source.points

    def _witnesses(self, source: Source) -> Iterator[Seen]:
        """In turn the best point, which would do most harm, the most precise, and others across the better half."""
        points = source.points
        order = ranked(np.array([seen.values for seen in points]), self.observer.sign).tolist()
        precise = sorted(order, key=lambda at: -self._draws(points[at]))
        places = [order[0], precise[0]]
        # In a run's own data the precise points lie near its answer, where a change of the simulator matters most.
        pool = (
            precise[: max(len(order) // 4, 8)]
            if self._draws(points[precise[0]]) > self._draws(points[precise[-1]])
            else order
        )
        places += [pool[int(share * len(pool))] for share in (0.1, 0.4)]
        places += [pool[int(share * len(pool))] for share in (0.25, 0.15, 0.3, 0.5, 0.6)] + order[: 2 * POINTS]
        return (points[at] for at in dict.fromkeys(places))

    def _round(self, source: Source, points: list[Seen], calls: int, most_draws: float) -> list[_Gap]:
        cache, fewest = self.cache, self.remaining().fewest_draws
        rows = [cache.row_of(seen.x) for seen in points]
        requests = [
            Request(row, max(min(4 * self._draws(seen), most_draws), calls * fewest))
            for row, seen in zip(rows, points, strict=True)
            if row not in cache.barred and not (self.resumed and cache.draws[row])
        ]
        if requests:
            self.observer.observe(requests, 0 if self.observer.sees_draws else (calls - 1) * len(requests))

        def compared() -> list[_Gap]:
            return [gap for row, seen in zip(rows, points, strict=True) for gap in self._gaps(source, row, seen)]

        gaps = compared()
        doubted = [gap for gap in gaps if abs(gap.score) > _DOUBT and cache.noise[gap.output].freedom < _FREEDOM]
        if requests and doubted and self.remaining().calls > 2 * _FREEDOM:
            row = cache.row_of(max(doubted, key=lambda gap: abs(gap.score)).seen.x)
            self.observer.observe([Request(row, max(most_draws, _FREEDOM * fewest))], _FREEDOM - 1)
            return compared()
        return gaps

    def _gaps(self, source: Source, row: int, seen: Seen) -> Iterator[_Gap]:
        cache = self.cache
        if row in cache.barred:
            yield _Gap(seen, 0, math.inf, 0.0, math.inf)
            return
        # The best of many points is a lucky one.
        luck = math.sqrt(2 * math.log(len(source.points)))
        for output, (old, noise) in enumerate(zip(self._signed(seen), cache.noise, strict=True)):
            # An output that has never varied may count rare events, which the file had the draws to meet.
            is_silent = output and not noise.known and not noise.per_draw and cache.support[output].constant
            if not cache.draws[row] or is_silent:
                continue
            fresh, draws = float(cache.mean[output, row]), float(cache.draws[row])
            spread = max(float(cache.error[output, row]) * math.sqrt(draws), noise.per_draw)
            stated = (seen.sigma or 0) if output == cache.sigma_output else 0
            then = max(spread / math.sqrt(self._draws(seen)), stated)
            error = math.hypot(then, spread / math.sqrt(draws), source.blur[output], 1e-9 * fresh) or 1e-300
            chance = self._limit(output, FALSE_ALARM / POINTS / len(cache.noise)) * error
            lucky = luck * then / 2 if fresh > old else 0
            yield _Gap(seen, output, fresh, (fresh - old) / error, abs(fresh - old) / (chance + lucky))

    def _shifted(self, gaps: list[_Gap]) -> bool:
        """Whether the points agree on a difference that none shows alone. The largest may be luck: it has no say."""
        for output in range(len(self.cache.noise)):
            scores = sorted((gap.score for gap in gaps if gap.output == output), key=abs)[:-1]
            limit = self._limit(output, FALSE_ALARM / len(self.cache.noise))
            if len(scores) > 1 and math.fsum(map(abs, scores)) > (limit + 0.5) * math.sqrt(len(scores)):
                return True
        return False

    def _limit(self, output: int, chance: float) -> float:
        from scipy.special import stdtrit

        noise = self.cache.noise[output]
        return -float(stdtrit(min(max(noise.freedom, 2) if noise.per_draw else math.inf, 1000), chance / 2))

    def _draws(self, seen: Seen) -> float:
        """What a point is worth. Where the noise of a draw is stated, or the draws are not, its sigma tells."""
        noise = self.cache.noise[self.cache.sigma_output]
        if seen.sigma and noise.per_draw and (noise.known or not seen.draws):
            return max(draws_at(noise.per_draw, seen.sigma), 1e-100)
        return seen.draws or 1.0

    def _signed(self, seen: Seen) -> tuple[float, ...]:
        return self.observer.sign * seen.values[0], *seen.values[1:]

    def _learn(self, points: list[Seen]) -> None:
        cache, batch = self.cache, {}
        for seen in points:
            row, values = cache.row_of(seen.x), self._signed(seen)
            if cache.draws[row]:  # a rounded value beside a fresh one would pass for noise
                exact = [not noise.per_draw for noise in cache.noise]
                values = tuple(np.where(exact, cache.mean[:, row], values).tolist())
            if row not in cache.barred:
                batch[row] = [Sample(values, self._draws(seen))]
        cache.learn(batch)
        cache.imported.update(batch)

    def _told(self, gap: _Gap) -> str:
        sign, title = self.observer.sign if not gap.output else 1, self.observer.statement.title(gap.output)
        now = f"is now {sign * gap.fresh:.6g}" if math.isfinite(gap.fresh) else "now has no value"
        return f"at {list(gap.seen.x)}, {title} was {gap.seen.values[gap.output]:.6g} and {now}"
