"""The loop of `auto`: poll, fit, step, reshape. docs/auto.md explains the method."""

import math
from collections.abc import Callable

import numpy as np

from dpmads_cli.solvers.auto.frame import Frame
from dpmads_cli.solvers.auto.reshape import judge
from dpmads_cli.solvers.auto.schedule import Schedule
from dpmads_cli.solvers.auto.step import Subproblem
from dpmads_cli.solvers.auto.survey import Survey, Surveyor
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.protocol import Estimate, Iteration, Outlook, Request, Steps
from dpmads_cli.solvers.ranking import Ranking

SMALLEST_FRAME = 1e-15
# A point displaces the centre only if the model has it better by this many standard errors.
DOUBT = 1.2
# A point that the models do not cover must be better by this many of its own: the cache is full of lucky ones.
LUCK = 3.0
# A step aims this many standard errors further inside the constraints than it must, so that it still holds next time.
AIM = 0.5


class Auto:
    def __init__(
        self,
        cache: Cache,
        ranking: Ranking,
        outlook: Callable[[], Outlook],
        frame_size: float,
        caution: float,
        common_seeds: bool,
        rng: np.random.Generator,
    ) -> None:
        self._cache, self._ranking, self._outlook, self._caution, self._rng = cache, ranking, outlook, caution, rng
        self._frame = Frame(cache.space, frame_size)
        self._surveyor = Surveyor(cache, self._frame, common_seeds)
        self._centre = self._incumbent = 0
        self._poll: list[int] = []
        self._draws = 0.0

    def steps(self) -> Steps:
        cache, frame = self._cache, self._frame
        schedule = Schedule(cache.space.n, self._outlook())
        while cache.space.n and frame.size > SMALLEST_FRAME:
            poll = cache.rows(frame.poll(self._rng))
            rows = self._worth_asking([self._centre, *poll, *cache.rows(frame.neighbours(self._rng))])
            outlook = self._outlook()
            draws = schedule.allot(len(rows) or 1, outlook)
            if draws > 0.1 * schedule.draws:
                self._poll, self._draws = poll, draws
                self._surveyor.note(rows, draws)
                yield [Request(row, draws) for row in rows]
            else:
                # Too little is left for a poll. Look at the last step, then ask for what the budget will refuse.
                self._surveyor.note([self._centre], outlook.draws / 2)
                yield [Request(self._centre, outlook.draws / 2), Request(self._centre, outlook.draws)]

            survey, incumbent = self._assess(self._caution)
            base = frame.local(cache.u[incumbent.row])
            if incumbent.row in survey.rows:
                problem = Subproblem(survey, frame, base, self._caution + AIM)
                step = problem.solve(self._rng)
                verdict = judge(survey, problem, base, step)
                self._move_to(cache.rows(frame.points(step.z[None]))[0])
                frame.stretch(verdict.stretch)
                noisy = bool((step.weights[: len(survey.noise)] * survey.noise).any())
                schedule.adapt(len(rows) or 1, self._outlook(), noisy, verdict.noise_bound, verdict.advancing)
                outcome = "success" if verdict.advancing else "noise" if verdict.noise_bound else "misfit"
                resolution = verdict.resolution
            else:
                self._move_to(incumbent.row)
                outcome, resolution = "jump", 1.0
            yield Iteration(incumbent, frame.size * resolution, float(survey.noise[0]), outcome)

    def recommend(self, caution: float) -> Estimate:
        cache, frame = self._cache, self._frame
        if not self._poll:
            return cache.estimate(self._ranking.incumbent(caution=caution))
        survey, best = self._assess(caution)
        if len(survey.models) > 1 and survey.barrier is None and best.row in survey.rows:
            # The last data has moved the constraints' estimates, and the best point moves with them.
            z = Subproblem(survey, frame, frame.local(cache.u[best.row]), caution + 0.01).solve(self._rng).z
            [last] = _estimates(survey, frame, cache, cache.rows(frame.points(z[None])))
            if last.row not in cache.barred and _holds(last, caution):
                return last
        if not _holds(best, caution):
            safest = cache.estimate(self._ranking.incumbent(caution=caution))
            if _holds(safest, caution):
                return safest
        return best

    def _worth_asking(self, rows: list[int]) -> list[int]:
        cache = self._cache
        exact = not any(noise.per_draw for noise in cache.noise)
        return [row for row in dict.fromkeys(rows) if row not in cache.barred and not (exact and cache.draws[row])]

    def _move_to(self, row: int) -> None:
        self._centre = self._incumbent if row in self._cache.barred else row
        self._frame.centre = self._cache.u[self._centre].copy()

    def _assess(self, caution: float) -> tuple[Survey, Estimate]:
        """The models, and the best point that has been observed."""
        cache = self._cache
        rival = cache.estimate(self._ranking.incumbent(cache.mean[0] + LUCK * cache.error[0], caution))
        anchor = next(row for row in (self._centre, self._incumbent, rival.row) if math.isfinite(cache.mean[0, row]))
        survey = self._surveyor.survey(anchor, self._poll, self._draws)
        best = _best(survey, self._frame, cache, anchor, caution)
        # The safeguard of direct search: a point that is plainly better wins, wherever it lies.
        plainly_better = rival.mean[0] + LUCK * rival.error[0] < best.mean[0] - best.error[0]
        if plainly_better and rival.row not in survey.rows and _holds(rival, caution):
            best = rival
        self._incumbent = best.row
        return survey, best


def _best(survey: Survey, frame: Frame, cache: Cache, anchor: int, caution: float) -> Estimate:
    """The window's best point by the models, which see through any one point's luck."""
    objective, *constraints = survey.models
    values = objective(survey.z)[0]
    violation = np.zeros(len(values))
    for model in constraints:
        estimates = model(survey.z)[0]
        violation += np.maximum(estimates, 0) / (np.ptp(estimates) or 1)
    shortlist = [0, *np.lexsort((values, violation))[:8]]
    doubt = DOUBT * objective.contrasts(survey.z[shortlist], survey.z[0])
    # Constraints only shortlist: the centre is about to step anyway, and may be a hair outside.
    candidates = _estimates(survey, frame, cache, survey.rows[shortlist].tolist())
    keys = [
        (not _holds(c, caution), violation[i], values[i] + d)
        for c, i, d in zip(candidates, shortlist, doubt, strict=True)
    ]
    return candidates[keys.index(min(keys))]


def _estimates(survey: Survey, frame: Frame, cache: Cache, rows: list[int]) -> list[Estimate]:
    """By the models, but for an exact output that has been observed."""
    z = frame.local(cache.u[rows])
    exact = cache.error[:, rows] == 0
    mean = np.where(exact, cache.mean[:, rows], [model(z)[0] for model in survey.models])
    error = np.where(exact, 0, [model.errors(z) for model in survey.models])
    return [Estimate(row, mean[:, place], error[:, place]) for place, row in enumerate(rows)]


def _holds(estimate: Estimate, caution: float) -> bool:
    return bool((estimate.mean[1:] + caution * estimate.error[1:] <= 0).all())
