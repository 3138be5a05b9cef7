"""One local search: poll, fit, step, reshape."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dpmads_cli.solvers.auto.choice import best_in_window, estimates, holds
from dpmads_cli.solvers.auto.fit import Fit, Fitter
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.reshape import judge
from dpmads_cli.solvers.auto.schedule import CLEAR, Schedule
from dpmads_cli.solvers.auto.step import Subproblem
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Estimate, Iteration, Remaining, Request
from dpmads_cli.solvers.ranking import Ranking

# A point that the models do not cover must be better by this many of its standard errors: the cache holds lucky ones.
LUCK = 3.0
# A step aims this many standard errors further inside the constraints than it must, so that it still holds next time.
AIM = 0.5
# Near a barrier, a new point is first tried with the fewest draws, if it is to get this many times more.
WORTH_PROBING = 20

# The matrices are small, so threads only slow them; and a run must not depend on the machine's cores.
_threads = ThreadpoolController()


class Setting(NamedTuple):
    """What the descents of a run share. `caution` is the standard errors by which the constraints must hold."""

    cache: Cache
    ranking: Ranking
    caution: float
    common_seeds: bool
    rng: np.random.Generator


class Descent:
    """From the cache's row `start`. The first `foreign` rows are other descents', and never draw this one away."""

    def __init__(self, setting: Setting, start: int, frame_size: float) -> None:
        self._cache, self._ranking, self._caution, common_seeds, self._rng = setting
        self.foreign = 0
        self.frame = Frame(self._cache.space, frame_size)
        self.frame.move_to(self._cache.u[start])
        self._fitter = Fitter(self._cache, self.frame, common_seeds)
        self._centre = self._incumbent = start
        self._resolution = frame_size
        self._near_barrier = self._on_noisy_constraint = False

    def iterate(
        self, schedule: Schedule, remaining: Callable[[], Remaining]
    ) -> Generator[list[Request], None, Iteration]:
        yield from self._poll(schedule, remaining())
        with _threads.limit(limits=1):
            return self._advance(schedule, remaining())

    def recommend(self, caution: float) -> Estimate:
        if not self._fitter.poll:
            return self._cache.estimate(self._ranking.incumbent(caution=caution))
        with _threads.limit(limits=1):
            best = self._conclude(caution)
        if holds(best, caution):
            return best
        safest = self._cache.estimate(self._ranking.incumbent(caution=caution))
        return safest if holds(safest, caution) else best

    def _poll(self, schedule: Schedule, remaining: Remaining) -> Generator[list[Request], None, None]:
        cache, frame, centre = self._cache, self.frame, self._centre
        poll = cache.rows(frame.poll(self._rng))
        noisy = any(noise.per_draw for noise in cache.noise)
        around = dict.fromkeys([*poll, *cache.rows(frame.neighbours(self._rng))])
        # Only the centre tells a constraint's level from its curvature, so there it gets a third of the draws.
        rows = [centre] * (cache.space.n if self._on_noisy_constraint else 1)
        rows += [row for row in around if row != centre and row not in cache.barred and (noisy or not cache.draws[row])]

        draws = schedule.allot(len(rows), remaining)
        if draws is None:
            # Too little is left for a poll. Look at the last step, then ask for what the budget will refuse.
            rest = max(remaining.draws, remaining.fewest_draws)
            self._fitter.note([centre], rest / 2)
            yield [Request(centre, rest / 2), Request(centre, rest)]
            return
        self._fitter.note(rows, draws, poll)
        if self._near_barrier and draws > WORTH_PROBING * remaining.fewest_draws and remaining.calls > 40 * len(rows):
            yield [Request(row, remaining.fewest_draws) for row in dict.fromkeys(rows) if not cache.draws[row]]
        yield [Request(row, draws) for row in rows if row not in cache.barred]

    def _advance(self, schedule: Schedule, remaining: Remaining) -> Iteration:
        """Step from the best point so far, and choose the next poll's shape and precision."""
        cache, frame = self._cache, self.frame
        fit, incumbent = self._assess(self._caution)
        target, outcome, resolution = incumbent.row, "jump", 1.0
        if incumbent.row in fit.rows:
            base = frame.local(cache.u[incumbent.row])
            step = Subproblem(fit, frame, base, self._caution + AIM).solve(self._rng)
            [target] = cache.rows(frame.points(step.z[None]))
            verdict = judge(fit, base, step)
            outcome, resolution = verdict.outcome, verdict.resolution
            frame.embolden(schedule.effort, verdict.score > CLEAR)
            frame.stretch(verdict.stretch)
            schedule.adapt(verdict, remaining)
            self._on_noisy_constraint = bool((step.weights * fit.noise)[1:].any())
        self._near_barrier = len(fit.barred) > 0
        self._centre = incumbent.row if target in cache.barred else target
        frame.move_to(cache.u[self._centre])
        located = resolution * (frame.thickness if fit.barrier else frame.size)
        # As in MADS, the reported size at most halves, so one overconfident fit cannot meet stop.min_frame_size.
        self._resolution = max(0 if schedule.saturated else located, self._resolution / 2)
        return Iteration(incumbent, self._resolution, float(fit.noise[0]), outcome)

    def _conclude(self, caution: float) -> Estimate:
        cache, frame = self._cache, self.frame
        fit, best = self._assess(caution)
        if len(fit.models) > 1 and fit.barrier is None and best.row in fit.rows:
            # The last data has moved the constraints' estimates, and the best point moves with them.
            z = Subproblem(fit, frame, frame.local(cache.u[best.row]), caution + 0.02).solve(self._rng).z
            [last] = estimates(fit, frame, cache, cache.rows(frame.points(z[None])))
            if last.row not in cache.barred and holds(last, caution):
                return last
        return best

    def _assess(self, caution: float) -> tuple[Fit, Estimate]:
        """The models, and the best point that has been observed."""
        cache = self._cache
        at_worst = cache.mean[0] + LUCK * cache.error[0]
        at_worst[: self.foreign] = math.inf
        rival = cache.estimate(self._ranking.incumbent(at_worst, caution))
        anchors = (row for row in (self._centre, self._incumbent) if math.isfinite(cache.mean[0, row]))
        fit = self._fitter.fit(next(anchors, rival.row))
        best = best_in_window(fit, self.frame, cache, caution)
        # The safeguard of direct search: a point that is plainly better wins, wherever it lies.
        plainly_better = rival.mean[0] + LUCK * rival.error[0] < best.mean[0] - best.error[0]
        if plainly_better and rival.row not in fit.rows and holds(rival, caution):
            best = rival
        self._incumbent = best.row
        return fit, best
