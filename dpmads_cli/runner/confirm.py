"""The honest answer: a fresh estimate of the final point, which played no part in choosing it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.solvers.barrier import feasibility
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.noise import Sample, average, sum_of_squares
from dpmads_cli.solvers.protocol import Estimate, Request, Solver

# Several calls, so that one crash does not lose the confirmation; many where they must also show the noise.
FEWEST_CALLS = 4
MOST_CALLS = 25
# How many more standard errors of safety are asked of the next candidate, when one fails its constraints.
MORE_CAUTION = 1.5


class Answer(NamedTuple):
    """`freedom` is the degrees of freedom of the objective's error; None when the estimate is not a fresh one."""

    estimate: Estimate
    freedom: float | None = None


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

    def answer(self, status: str) -> Answer:
        """With constraints the draws go in three stages, and a doubtful candidate gives way to a safer one."""
        self.budget.confirming = True
        caution = self.caution
        while True:
            stages, candidate = self._stages(status), self.solver.recommend(caution)
            # Calls left over in the journal are charged too, so what remains is known only after them.
            if not stages or not self.observer.skip_unless_next(Request(candidate.row, stages[0][0]), stages[0][1]):
                break
        answer = Answer(candidate)
        samples: list[Sample] = []
        for draws, repeats in stages:
            self.observer.retrier.control_row = candidate.row
            samples += self.observer.observe([Request(candidate.row, draws)], repeats).get(candidate.row, [])
            if not samples:
                break
            barred = candidate.row in self.cache.barred
            if not barred:
                answer = self._judge(candidate, samples)
            if barred or feasibility(answer.estimate) < self.confidence:
                caution += MORE_CAUTION
                other = self.solver.recommend(caution)
                if barred or (other.row != candidate.row and feasibility(other) >= self.confidence):
                    candidate, answer, samples = other, Answer(other), []
        return answer

    def _stages(self, status: str) -> list[tuple[float, int]]:
        """The draws of each stage, and how many of its calls are repeats."""
        if not self.budget.stop.confirm:
            return []
        draws, calls = self._allowance(status)
        shares = [1.0] if len(self.cache.noise) == 1 or calls < 3 else [0.5, 0.25, 0.25]
        return [(share * draws, max(int(share * calls) - 1, 0)) for share in shares]

    def _allowance(self, status: str) -> tuple[float, int]:
        """The draws, and the fewest calls to spread them over.

        By the limits that the journal's next call was planned under: where a raise is too small to move the search,
        the confirmation already made stands.
        """
        stop = self.dispatcher.planned_under.model_copy(update={"confirm": self.budget.stop.confirm})
        call_sizes = self.call_sizes
        draws_left, calls_left = self.budget.left(stop)
        # A run that ended early does not pay for a share of a budget that it never needed.
        basis = stop.max_draws if status == "max_draws" and stop.max_draws else self.budget.draws
        draws = max(stop.confirm * basis, FEWEST_CALLS * call_sizes.fewest)
        draws = min(draws, draws_left * (0.7 if stop.max_time else 1), max(calls_left, 1) * call_sizes.most)
        # Stay just under the limit, which a sum of equal parts could pass by rounding.
        draws = math.floor(draws) if call_sizes.whole else draws * (1 - 1e-9)
        wanted = (
            min(max(self.budget.calls // 4, FEWEST_CALLS), MOST_CALLS) if self.cache.needs_repeats else FEWEST_CALLS
        )
        return draws, max(1, int(min(wanted, calls_left * (0.3 if stop.max_time else 1), draws / call_sizes.fewest)))

    def _judge(self, candidate: Estimate, samples: Sequence[Sample]) -> Answer:
        """The objective from the fresh samples alone; the constraints from all that is known."""
        outputs = range(len(self.cache.noise))
        noises = [self.cache.noise[k].at_point(sum_of_squares(samples, k), MOST_CALLS - 1) for k in outputs]
        mean = np.array([average(samples, k) for k in outputs])
        error = np.array([per_draw for per_draw, _ in noises]) / math.sqrt(sum(sample.draws for sample in samples))
        for k in outputs[1:]:
            gap, spread = candidate.mean[k] - mean[k], math.hypot(candidate.error[k], error[k])
            # An earlier estimate that the fresh one contradicts was lucky, or came from a wrong model.
            if error[k] and abs(gap) <= 3 * spread:
                mean[k] += gap * (error[k] / spread) ** 2
                error[k] *= candidate.error[k] / spread
        return Answer(Estimate(candidate.row, mean, error), noises[0][1])
