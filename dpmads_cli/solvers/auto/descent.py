"""One local search: poll, fit, step, reshape."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dpmads_cli.solvers.auto.choice import Safeguard, best_in_window, best_observed, last_step, safety
from dpmads_cli.solvers.auto.contenders import contenders
from dpmads_cli.solvers.auto.fit import Fit, Fitter
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.poll import Poll
from dpmads_cli.solvers.auto.reshape import CLEAR, Verdict, judge
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.auto.step import Subproblem
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import own_estimate
from dpmads_cli.solvers.protocol import Estimate, Iteration, Remaining, Request

# Progress is judged over this many iterations. A descent ends after twice as many that showed it nothing.
PATIENCE = 4

# The matrices are small, so threads only slow them; and a run must not depend on the machine's cores.
_threads = ThreadpoolController()


class Setting(NamedTuple):
    """What the descents of a run share. `caution` is the standard errors by which the constraints must hold."""

    cache: Cache
    caution: float
    frame_size: float
    common_seeds: bool
    rng: np.random.Generator


class Descent:
    """From the cache's row `start`, whose unordered choices it keeps.

    `bases` has the best point after each iteration, and `outcomes` how each went. `noise` is the error of one poll
    point in units of the objective, and `widest` the frame's largest size.
    """

    def __init__(self, setting: Setting, start: int, frame_size: float) -> None:
        self._cache, self._caution, _, common_seeds, self._rng = setting
        self.frame = Frame(self._cache.space, self._cache.u[start], frame_size)
        self.fitter = Fitter(self._cache, self.frame, common_seeds)
        self.bases: list[Estimate] = []
        self.outcomes: list[str] = []
        self.noise, self.widest = 0.0, self.frame.size
        self._poll = Poll(self._cache, self.frame, self.fitter, self._rng)
        self._safeguard = Safeguard(self._cache, self.frame, start)
        self._centre = self._base = start
        self._resolution = frame_size
        self._idle = 0

    @property
    def best(self) -> Estimate:
        return self.bases[-1]

    @property
    def exhausted(self) -> bool:
        return self.frame.exhausted or self._idle >= 2 * PATIENCE

    def iterate(
        self, schedule: Schedule, remaining: Callable[[], Remaining]
    ) -> Generator[list[Request], None, Iteration]:
        yield from self._poll.requests(self._centre, self._base, schedule, remaining())
        with _threads.limit(limits=1):
            iteration = self._advance(schedule, remaining()) if self.frame.n else self._measure(schedule, remaining())
        self.outcomes.append(iteration.outcome)
        return iteration

    def recommend(self, caution: float) -> Estimate:
        safest = best_observed(self._cache, np.arange(len(self._cache.points)), max(caution, PLAIN))
        if not self.fitter.draws or not self.frame.n:
            return safest
        with _threads.limit(limits=1):
            fit, best = self._assess(caution)
            best = last_step(fit, self.frame, self._cache, best, caution, self._rng)
        return safest if safety(best) < caution <= safety(safest) else best

    def _advance(self, schedule: Schedule, remaining: Remaining) -> Iteration:
        """Step from the best point so far, and choose the next poll's shape and precision."""
        cache, frame, before = self._cache, self.frame, self._base
        fit, base = self._assess(self._caution)
        self.bases.append(base)

        target, verdict = base.row, Verdict(np.eye(frame.n), 1.0, 0.0, self.noise, "jump")
        hemmed_in = fit.flat and len(fit.barred) > 0  # what hides the slope is a barrier, and no plateau
        if hemmed_in:
            verdict = Verdict(np.eye(frame.n) / 2, 1.0, 0.0, 0.0, "barrier")
        elif fit.flat:
            verdict = Verdict(2 * np.eye(frame.n), 1.0, 0.0, 0.0, "flat")
            schedule.look_longer(remaining)
            if safety(base) < 0 and not fit.outputs[0].flat:
                # A constraint matters because it stands in the objective's way, so it is met where that is worse.
                target = int(fit.rows[np.argmax(fit.outputs[0].fitted)])
        elif base.row in fit.rows:
            target, verdict = self._step(fit, base, schedule.haste(remaining))
            if frame.on_grid:
                target, verdict = self._select(fit, base.row, target, verdict, remaining)
            schedule.adapt(verdict, remaining, self.fitter.size if len(fit.rows) == self.fitter.size else math.inf)

        idle = fit.flat or (frame.finest and not verdict.noise and (target == base.row or not self._poll.found_points))
        self._idle = 0 if base.row != before and verdict.outcome == "success" else self._idle + (idle and not hemmed_in)
        self._poll.near_barrier = len(fit.barred) > 0
        self._move(base.row if target in cache.barred else target, verdict, schedule)
        located = verdict.resolution * (frame.thickness if fit.barrier else frame.size)
        # As in MADS, the reported size at most halves, so one overconfident fit cannot meet stop.min_frame_size.
        self._resolution = max(0 if schedule.saturated else located, self._resolution / 2)
        objective = fit.outputs[0]
        sigma = objective.noise * (float(objective.rate.variance(base.mean[0])) if objective.rate else 1)
        return Iteration(base, self._resolution, sigma, verdict.outcome)

    def _assess(self, caution: float) -> tuple[Fit, Estimate]:
        """The models, and the best point that has been observed."""
        cache, rival = self._cache, self._safeguard.best(caution)
        valued = (row for row in (self._centre, self._base, rival.row) if math.isfinite(cache.mean[0, row]))
        fit = self.fitter.fit(next(valued, self._centre if self._centre in cache.partial else self._base))
        best = best_in_window(fit, self.frame, cache, caution)
        best = rival if self._safeguard.overrules(rival, best, fit, caution) else best
        self._base = best.row
        return fit, best

    def _step(self, fit: Fit, base: Estimate, haste: float) -> tuple[int, Verdict]:
        cache, frame = self._cache, self.frame
        z = frame.local(cache.u[base.row])
        step = Subproblem(fit, frame, z, self._caution, safety(base) >= self._caution).solve(self._rng)
        [target] = cache.rows(frame.points(step.z[None]))
        verdict = judge(fit, z, step, len(self.fitter.poll) / (2 * frame.n), haste)
        if step.rounded and verdict.noise and cache.draws[target] and verdict.outcome == "success":
            # Going back to a point already tried is no advance, however clear the gain in an exact cost.
            verdict = verdict._replace(score=0.0, outcome="noise")
        pushes = zip(step.weights[1:], fit.outputs[1:], strict=False)
        self._poll.on_noisy_constraint = any(weight * model.noise for weight, model in pushes)
        return target, verdict

    def _select(
        self, fit: Fit, incumbent: int, target: int, verdict: Verdict, remaining: Remaining
    ) -> tuple[int, Verdict]:
        """Where the grid is in the way, no narrower frame would help, and the draws go to the contenders."""
        self._poll.contenders = {}
        if verdict.outcome == "success" or not (noise := max(model.noise for model in fit.outputs)):
            return target, verdict
        most_draws = remaining.most_useful / 2 + self._cache.draws[fit.rows].max()
        margin = self._caution * math.sqrt(self.fitter.draws / most_draws)
        found = contenders(fit, self.frame, self._cache, incumbent, margin, len(self.fitter.poll) + 1, self._rng)
        self._poll.contenders = found
        if found or (self.frame.finest and verdict.noise):
            verdict = verdict._replace(outcome="noise", noise=verdict.noise or noise)
        return max(found, key=found.__getitem__, default=target), verdict

    def _move(self, centre: int, verdict: Verdict, schedule: Schedule) -> None:
        self._centre, self.noise = centre, verdict.noise
        self.frame.embolden(schedule.effort, verdict.score > CLEAR)
        self.frame.move_to(self._cache.u[centre])
        self.frame.stretch(verdict.stretch)
        self.widest = max(self.widest, self.frame.size)

    def _measure(self, schedule: Schedule, remaining: Remaining) -> Iteration:
        """With nothing but unordered choices, a descent has only its one point."""
        cache = self._cache
        noisy = any(noise.per_draw for noise in cache.noise) and self._centre not in cache.barred
        self.noise, self._idle = cache.noise[0].per_draw / math.sqrt(schedule.draws), self._idle + (not noisy)
        self._resolution /= 2 if schedule.saturated else 1
        schedule.adapt(Verdict(np.eye(0), 1.0, 0.0, float(noisy), "noise"), remaining)
        self.bases.append(own_estimate(cache, self._centre))
        return Iteration(self.bases[-1], self._resolution, self.noise, "noise")
