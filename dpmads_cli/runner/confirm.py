"""The honest answer: a fresh estimate of the final point, which played no part in choosing it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.runner.start import measures_one_point, unchosen_at_start
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.conclusion import Candidate, Conclusion
from dpmads_cli.solvers.estimates import draws_to_rule_out
from dpmads_cli.solvers.explanation.gain import draws_for_the_start
from dpmads_cli.solvers.noise import Sample
from dpmads_cli.solvers.protocol import Request, Solver

# Several calls, so that one crash does not lose the confirmation; many where they must also show the noise.
FEWEST_CALLS = 4
MOST_CALLS = 25
# How many more standard errors of safety are asked of the next candidate, when one fails its constraints.
MORE_CAUTION = 1.5
# A model whose candidate proves this unlikely to be feasible cannot vouch for a point that has had no call.
REFUTED = 1e-4
# With constraints, the shares of the draws in each stage. The last is small, as nothing can confirm a point after it.
STAGES = (0.45, 0.3, 0.15, 0.1)
# The start gets at most this share of the draws and calls, for the gain over it.
FOR_THE_START = 0.2


class Stage(NamedTuple):
    """Its draws, how many of its calls are repeats, and its share of what the stages from here on have."""

    draws: float
    repeats: int
    share: float = 1.0


@dataclass
class Confirmation:
    cache: Cache
    solver: Solver
    observer: Observer
    dispatcher: Dispatcher
    budget: Budget
    call_sizes: CallSizes
    confidence: float
    caution: float
    # Whether a stated noise gets the calls that would show it wrong, and the start some for the gain over it.
    # The paper's algorithms keep their few.
    doubts_the_noise: bool = field(default=False, kw_only=True)
    _for_the_start: Stage | None = field(default=None, init=False)

    def answer(self, status: str) -> Conclusion:
        """After each stage, a candidate whose feasibility is in doubt gives way to a safer one."""
        self.budget.confirming = True
        caution = self.caution
        stages, candidate, samples = self._begin(status)
        answer, refuted = candidate.conclude(samples), None
        for stage, planned in enumerate(stages, 1):
            self.observer.retrier.control_row = candidate.row
            samples += self._measure(candidate, planned)
            if not samples:
                break
            barred = candidate.row in self.cache.barred
            answer = answer if barred else candidate.conclude(samples)
            # Until the last stage a near miss may yet pass, and keeps the better point.
            if barred or answer.feasibility < self.confidence ** (2 if stage == 1 < len(stages) else 1):
                caution += MORE_CAUTION
                other = self.candidate(caution)
                if barred or (other.row != candidate.row and other.conclude().feasibility >= self.confidence):
                    refuted = answer if answer.feasibility < REFUTED else refuted
                    candidate, answer, samples = other, other.conclude(), []
        if refuted and not self.cache.draws[candidate.row]:
            return refuted
        if measures_one_point(self.cache, self.budget.stop):
            return self._only_point(candidate) or answer
        if samples:
            answer = self._settle(candidate, answer, samples)
            # Last, so that feasibility has the first claim on the budget, and the start's noise no say in the answer's.
            if self._for_the_start and candidate.row and 0 not in self.cache.barred:
                self.observer.observe([Request(0, self._for_the_start.draws)], self._for_the_start.repeats)
        return answer

    def candidate(self, caution: float) -> Candidate:
        return Candidate(self.cache, self.solver.recommend(caution), self.confidence)

    def _begin(self, status: str) -> tuple[list[Stage], Candidate, list[Sample]]:
        """The plan, the first candidate, and the fresh calls that it has had."""
        while True:
            candidate = self.candidate(self.caution)
            stages = self._stages(status, candidate)
            # Calls left over in the journal are charged too, so what remains is known only after them.
            if not stages or not self.observer.skip_unless_next(Request(candidate.row, stages[0][0]), stages[0][1]):
                return stages, candidate, []

    def _measure(self, candidate: Candidate, stage: Stage) -> list[Sample]:
        return self.observer.observe([Request(candidate.row, stage.draws)], stage.repeats).get(candidate.row, [])

    def _left(self) -> tuple[float, float]:
        """The draws and calls."""
        return self.budget.left(self.dispatcher.planned_under.model_copy(update={"confirm": self.budget.stop.confirm}))

    def _settle(self, candidate: Candidate, answer: Conclusion, samples: list[Sample]) -> Conclusion:
        """A run that ended early may have the budget to show that its answer is feasible."""
        draws_left, calls_left = self._left()
        most = min(draws_left, calls_left * self.call_sizes.most)
        if answer.feasibility >= self.confidence or not 0 < answer.draws_to_show < most < math.inf:
            return answer
        samples += self._measure(candidate, Stage(answer.draws_to_show, 0))
        return answer if candidate.row in self.cache.barred else candidate.conclude(samples)

    def _only_point(self, candidate: Candidate) -> Conclusion | None:
        """With nothing to choose, the whole budget measures the start, and every call counts as fresh."""
        sizes, budget, stop, before = self.call_sizes, self.budget, None, -1
        while before < budget.calls and 0 not in self.cache.barred:
            # Once for each resumption that has raised a limit, and again while the clock leaves room.
            if stop is self.dispatcher.planned_under and budget.times.clock >= 0.8 * (budget.stop.max_time or 0):
                break
            stop, before, (draws, calls) = self.dispatcher.planned_under, budget.calls, self._left()
            if math.isinf(draws):
                draws = calls * max(budget.draws / budget.calls, sizes.fewest)
            else:
                draws, calls = min(draws, calls * sizes.most), min(calls, 2 * MOST_CALLS)
            if calls >= 1 and sizes.fewest <= draws < math.inf:
                draws = math.floor(draws) if sizes.whole else draws * (1 - 1e-9)
                self._measure(candidate, Stage(draws, max(int(min(calls, draws / sizes.fewest)) - 1, 0)))
        self.dispatcher.fresh[:] = self.dispatcher.records
        samples = [self.observer.sample(record) for record in unchosen_at_start(self.dispatcher)]
        return None if 0 in self.cache.barred else Candidate.unknown(self.cache, 0, self.confidence).conclude(samples)

    def _share_of_the_start(self, candidate: Candidate, draws: float) -> Stage | None:
        sizes, had = self.call_sizes, sum(record.draws for record in unchosen_at_start(self.dispatcher))
        calls = math.floor(FOR_THE_START * min(self._left()[1], 1e18))
        if not self.doubts_the_noise or not calls:
            return None
        wanted = draws_for_the_start(self.cache, candidate.conclude().estimate, had)
        draws = min(wanted, FOR_THE_START * draws, calls * sizes.most)
        draws = math.floor(draws) if sizes.whole else draws
        calls = int(min(calls, FEWEST_CALLS if self.cache.needs_repeats else 1, draws / sizes.fewest))
        # A few more draws than it has are not worth a launch.
        return Stage(draws, max(calls, math.ceil(draws / sizes.most)) - 1) if calls and draws > had / 2 else None

    def _stages(self, status: str, candidate: Candidate) -> list[Stage]:
        if not self.budget.stop.confirm or math.isinf(self.cache.mean[0].min()):
            return []
        draws, calls = self._allowance(status)
        self._for_the_start = start = self._share_of_the_start(candidate, draws)
        if start:
            draws -= start.draws
            calls = max(int(min(calls, self._left()[1] - start.repeats - 1, draws / self.call_sizes.fewest)), 1)
            draws = min(draws, (self._left()[1] - start.repeats - 1) * self.call_sizes.most)
        shares = STAGES[:calls] if len(self.cache.noise) > 1 else [1.0]
        stages: list[Stage] = []
        before = 0.0
        for stage, _ in enumerate(shares, 1):
            until = draws * sum(shares[:stage]) / sum(shares)
            # Whole draws are rounded up, so that is done here, where the sum can be kept.
            part = (round(until) if self.call_sizes.whole else until) - before
            if part >= self.call_sizes.fewest or (stage == len(shares) and not stages):
                stages.append(Stage(part, max(int((calls - len(shares)) * part / (draws or 1)), 0)))
                before += part
        return stages

    def _allowance(self, status: str) -> tuple[float, int]:
        """The draws, and the fewest calls to spread them over.

        By the limits that the journal's next call was planned under: where a raise is too small to move the search,
        the confirmation already made stands.
        """
        stop = self.dispatcher.planned_under.model_copy(update={"confirm": self.budget.stop.confirm})
        sizes = self.call_sizes
        draws_left, calls_left = self._left()
        # A run that ended early does not pay for a share of a budget that it never needed.
        basis = stop.max_draws if status == "max_draws" and stop.max_draws else self.budget.draws
        rare = min(
            draws_to_rule_out(self.cache, sizes.fewest, sizes.most), max(self.budget.calls, MOST_CALLS) * sizes.most
        )
        draws = max(stop.confirm * basis, FEWEST_CALLS * sizes.fewest, rare)
        draws = min(draws, draws_left * (0.7 if stop.max_time else 1), max(calls_left, 1) * sizes.most)
        # Stay just under the limit, which a sum of equal parts could pass by rounding.
        draws = math.floor(draws) if sizes.whole else draws * (1 - 1e-9)
        repeat = self.cache.needs_repeats or (self.doubts_the_noise and any(each.per_draw for each in self.cache.noise))
        wanted = min(max(self.budget.calls // 4, FEWEST_CALLS), MOST_CALLS) if repeat else FEWEST_CALLS
        return draws, max(1, int(min(wanted, calls_left * (0.3 if stop.max_time else 1), draws / sizes.fewest)))
