"""One local search: poll, fit, step, reshape."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dpmads_cli.solvers.auto.choice import best_in_window, best_observed, estimates, safety
from dpmads_cli.solvers.auto.contenders import contenders
from dpmads_cli.solvers.auto.fit import Fit, Fitter
from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.model import PLAIN
from dpmads_cli.solvers.auto.reshape import CLEAR, Verdict, judge
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.auto.step import Subproblem
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import own_estimate
from dpmads_cli.solvers.protocol import Estimate, Iteration, Remaining, Request

# Near a barrier, a new point is first tried with the fewest draws, if it is to get this many times more.
WORTH_PROBING = 20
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

    Points observed from now on can draw it away, whoever asked for them. `history` has its iterations, and `noise` the
    error of one poll point that last held it up, in units of the objective.
    """

    def __init__(self, setting: Setting, start: int, frame_size: float) -> None:
        self._cache, self._caution, _, common_seeds, self._rng = setting
        self.frame = Frame(self._cache.space, self._cache.u[start], frame_size)
        self.fitter = Fitter(self._cache, self.frame, common_seeds)
        self.history: list[Iteration] = []
        self.estimates: list[Estimate] = []
        self.noise = 0.0
        self.widest = self.frame.size
        self._centre = self._incumbent = self._safeguard = start
        self._changes_seen = len(self._cache.changes)
        self._resolution = frame_size
        self._contenders: dict[int, float] = {}
        self._idle = 0
        self._near_barrier = self._on_noisy_constraint = False

    @property
    def exhausted(self) -> bool:
        return self.frame.exhausted or self._idle >= 2 * PATIENCE

    def iterate(
        self, schedule: Schedule, remaining: Callable[[], Remaining]
    ) -> Generator[list[Request], None, Iteration]:
        asked = yield from self._poll(schedule, remaining())
        with _threads.limit(limits=1):
            self.history.append(self._advance(schedule, remaining(), asked))
        return self.history[-1]

    def recommend(self, caution: float) -> Estimate:
        cache = self._cache
        safest = best_observed(cache, np.arange(len(cache.points)), max(caution, PLAIN))
        if not self.fitter.draws or not self.frame.n:
            return safest
        with _threads.limit(limits=1):
            best = self._conclude(caution)
        return safest if safety(best) < caution <= safety(safest) else best

    def _poll(self, schedule: Schedule, remaining: Remaining) -> Generator[list[Request], None, Sequence[int]]:
        """Gives the rows that were asked for, besides the centre."""
        cache, frame, centre = self._cache, self.frame, self._centre
        pairs = min(schedule.pairs(remaining), self.fitter.size // 8)
        poll = cache.rows(frame.poll(self._rng, pairs)) if frame.n else []
        noisy = any(noise.per_draw for noise in cache.noise)
        around = dict.fromkeys([*poll, *cache.rows(frame.neighbours(self._rng, pairs))] if poll else [])
        rows = [row for row in around if row != centre and row not in cache.barred and (noisy or not cache.draws[row])]
        # Only the centre tells a constraint's level from its curvature, so there it gets a third of the draws.
        weights = {centre: max(pairs, 1) if self._on_noisy_constraint else 1} | dict.fromkeys(rows, 1)
        if not all(noise.per_draw or noise.known for noise in cache.noise) and self._repeated() < 4:
            # Until an output has varied, the best point is where its luck would do most harm.
            weights.setdefault(self._incumbent, 1)

        total = sum(weights.values())
        draws = schedule.allot(total, remaining)
        if draws is None:
            # Too little is left for a poll. Look at the last step, then ask for what the budget will refuse.
            rest, centre = max(remaining.draws, remaining.fewest_draws), self._valued(centre)
            self.fitter.note([centre])
            yield [Request(centre, rest / 2), Request(centre, rest)]
            return rows
        plan = {row: weight * draws for row, weight in weights.items()}
        if self._contenders:
            plan = dict.fromkeys(weights, max(draws / 4, remaining.fewest_draws))
            spare = max(total * draws - sum(plan.values()), total * draws / 2)
            for row, share in self._contenders.items():
                plan[row] = plan.get(row, 0) + share * spare
        self.fitter.poll, self.fitter.draws = poll, draws
        self.fitter.note(list(plan), draws)
        if self._near_barrier and draws > WORTH_PROBING * remaining.fewest_draws and remaining.calls > 40 * total:
            yield [Request(row, remaining.fewest_draws) for row in plan if not cache.draws[row]]
        yield [Request(row, each) for row, each in plan.items() if row not in cache.barred]
        return rows

    def _repeated(self) -> float:
        return float(self._cache.draws[self._incumbent]) / max(self.fitter.draws, 1e-300)

    def _valued(self, row: int) -> int:
        return self._incumbent if row in self._cache.barred else row

    def _advance(self, schedule: Schedule, remaining: Remaining, asked: Sequence[int]) -> Iteration:
        """Step from the best point so far, and choose the next poll's shape and precision."""
        cache, frame, before = self._cache, self.frame, self._incumbent
        if not frame.n:
            return self._stand_still(schedule, remaining)
        share = schedule.final_error_share(remaining) if any(noise.per_draw for noise in cache.noise[1:]) else 1
        fit, incumbent = self._assess(self._caution * share)
        self.estimates.append(safe := incumbent)
        if safety(incumbent) < self._caution and share < 1:
            safe = best_in_window(fit, frame, cache, self._caution)
        target, verdict = incumbent.row, Verdict(np.eye(frame.n), 1.0, 0.0, self.noise, "jump")
        if fit.flat:
            verdict = Verdict(2 * np.eye(frame.n), 1.0, 0.0, 0.0, "flat")
            schedule.look_longer(remaining)
            if safety(incumbent) < 0:
                # A constraint matters because it stands in the objective's way, so it is met where that is worse.
                target = int(fit.rows[np.argmax(fit.outputs[0].fitted)]) if not fit.outputs[0].flat else target
        elif incumbent.row in fit.rows:
            target, verdict = self._step(fit, incumbent, share, remaining)
            schedule.adapt(verdict, remaining, self.fitter.size if len(fit.rows) == self.fitter.size else math.inf)
        idle = fit.flat or (frame.finest and not verdict.noise and (not asked or target == incumbent.row))
        self._idle = 0 if incumbent.row != before and verdict.outcome == "success" else self._idle + idle
        self._near_barrier, self.noise = len(fit.barred) > 0, verdict.noise
        self._centre = incumbent.row if target in cache.barred else target
        frame.embolden(schedule.effort, verdict.score > CLEAR)
        frame.move_to(cache.u[self._centre])
        frame.stretch(verdict.stretch)
        self.widest = max(self.widest, frame.size)
        located = verdict.resolution * (frame.thickness if fit.barrier else frame.size)
        # As in MADS, the reported size at most halves, so one overconfident fit cannot meet stop.min_frame_size.
        self._resolution = max(0 if schedule.saturated else located, self._resolution / 2)
        objective = fit.outputs[0]
        sigma = objective.noise * (float(objective.rate.variance(incumbent.mean[0])) if objective.rate else 1)
        return Iteration(safe, self._resolution, sigma, verdict.outcome)

    def _step(self, fit: Fit, incumbent: Estimate, share: float, remaining: Remaining) -> tuple[int, Verdict]:
        cache, frame = self._cache, self.frame
        base = frame.local(cache.u[incumbent.row])
        caution = self._caution * np.array([share if model.noise else 1 for model in fit.outputs[1:]])
        step = Subproblem(fit, frame, base, caution, safety(incumbent) >= self._caution * share).solve(self._rng)
        [target] = cache.rows(frame.points(step.z[None]))
        verdict = judge(fit, base, step, len(self.fitter.poll) / (2 * frame.n))
        if step.rounded and verdict.noise and cache.draws[target] and verdict.outcome == "success":
            # Going back to a point already tried is no advance, however clear the gain in an exact cost.
            verdict = verdict._replace(score=0.0, outcome="noise")
        pushes = zip(step.weights[1:], fit.outputs[1:], strict=False)
        self._on_noisy_constraint = any(weight * model.noise for weight, model in pushes)
        self._contenders = {}
        if frame.on_grid and verdict.outcome != "success" and any(model.noise for model in fit.outputs):
            reach = remaining.most_useful / 2 + cache.draws[fit.rows].max()
            margin = self._caution * math.sqrt(self.fitter.draws / reach)
            self._contenders = contenders(
                fit, frame, cache, best_in_window(fit, frame, cache, self._caution).row, margin, self._rng
            )
            if self._contenders or (frame.finest and verdict.noise):
                target = max(self._contenders, key=self._contenders.__getitem__, default=target)
                # No narrower frame would help, as the grid is in the way.
                verdict = verdict._replace(outcome="noise", noise=verdict.noise or 1e-300)
        return target, verdict

    def _stand_still(self, schedule: Schedule, remaining: Remaining) -> Iteration:
        """With nothing but unordered choices, a descent only measures its point."""
        estimate, cache = own_estimate(self._cache, self._centre), self._cache
        noisy = any(noise.per_draw for noise in cache.noise) and self._centre not in cache.barred
        self.noise, self._idle = cache.noise[0].per_draw / math.sqrt(self.fitter.draws), self._idle + (not noisy)
        self._resolution /= 2 if schedule.saturated else 1
        schedule.adapt(Verdict(np.eye(0), 1.0, 0.0, float(noisy), "noise"), remaining)
        self.estimates.append(estimate)
        return Iteration(estimate, self._resolution, self.noise, "noise")

    def _conclude(self, caution: float) -> Estimate:
        cache, frame = self._cache, self.frame
        fit, best = self._assess(caution)
        constraints = fit.outputs[1:]
        if any(model.noise for model in constraints) and fit.barrier is None and best.row in fit.rows and not fit.flat:
            # The last data has moved the constraints' estimates, and the best point moves with them.
            z = (
                Subproblem(fit, frame, frame.local(cache.u[best.row]), np.full(len(constraints), caution + 0.02), False)
                .solve(self._rng)
                .z
            )
            [last] = estimates(fit, frame, cache, cache.rows(frame.points(z[None])))
            if safety(last) >= caution and (
                not frame.on_grid or last.mean[0] <= best.mean[0] or safety(best) < caution
            ):
                return last
        return best

    def _assess(self, caution: float) -> tuple[Fit, Estimate]:
        """The models, and the best point that has been observed."""
        cache = self._cache
        news = np.array([self._safeguard, *cache.changes[self._changes_seen :]])
        rival = best_observed(cache, news[self.frame.transform.covers(cache.u[news])], max(caution, PLAIN))
        self._safeguard, self._changes_seen = rival.row, len(cache.changes)
        anchors = (row for row in (self._centre, self._incumbent, rival.row) if math.isfinite(cache.mean[0, row]))
        fit = self.fitter.fit(next(anchors, self._centre if self._centre in cache.partial else self._incumbent))
        best = best_in_window(fit, self.frame, cache, caution)
        # The safeguard of direct search: a point that is plainly better wins, wherever it lies.
        plainly_better = rival.mean[0] + PLAIN * rival.error[0] + best.error[0] < best.mean[0] or safety(best) < 0
        seen_through = rival.row in fit.rows and all(model.gaussian for model in fit.outputs)
        if plainly_better and not seen_through and safety(rival) >= max(caution, PLAIN):
            best = rival
        self._incumbent = best.row
        return fit, best
