"""From the solver's view of a run to the result, in the user's units and sign."""

import math
from dataclasses import dataclass, field

from dpmads_cli import __version__
from dpmads_cli.config.model import Config
from dpmads_cli.config.outputs import named
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.outputs import in_line_with_objective, named_outputs
from dpmads_cli.runner.start import measures_one_point, unchosen_at_start
from dpmads_cli.runner.stopping import CONVERGED
from dpmads_cli.solvers.barrier import feasibility
from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.conclusion import Candidate, Conclusion
from dpmads_cli.solvers.estimates import with_own_errors
from dpmads_cli.solvers.explanation.gain import gain
from dpmads_cli.solvers.protocol import Estimate, Iteration
from dpmads_cli.storage.history import Record
from dpmads_cli.storage.result import FORMAT, Best, Constraint, Gain, Observation, Output, Point, Result, Step, Totals


@dataclass
class ResultBuilder:
    config: Config
    cache: Cache
    observer: Observer
    dispatcher: Dispatcher
    budget: Budget
    steps: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_step(self, iteration: Iteration) -> Step:
        incumbent = iteration.incumbent
        cautious = with_own_errors(self.cache, incumbent) if len(incumbent.mean) > 1 else incumbent
        step = Step(
            len(self.steps) + 1,
            self.budget.draws,
            self.budget.calls,
            self.budget.times.clock,
            list(self.cache.points[incumbent.row]),
            *self._objective(incumbent),
            iteration.frame_size,
            iteration.precision_index,
            iteration.p_value,
            iteration.outcome,
            iteration.sigma,
            math.isfinite(incumbent.mean[0]) and feasibility(cautious) >= self.config.problem.confidence,
            constraints_of(cautious),
        )
        self.steps.append(step)
        return step

    def result(self, status: str, answer: Conclusion, seconds: float) -> Result:
        from dpmads_cli.runner.explain import explain  # loads LAPACK, which the paper's algorithms need only now

        budget, best = self.budget, self._best(answer)
        alternatives, sensitivity = explain(self.config, self.cache, answer.estimate, best)
        return Result(
            format=FORMAT,
            version=__version__,
            config=self.config.to_dict(),
            status=self._status(status),
            best=best,
            gain=self._gain(answer, best),
            totals=Totals(
                draws=budget.draws,
                evaluations=budget.calls,
                failures=self.dispatcher.failures,
                iterations=len(self.steps),
                seconds=seconds,
            ),
            warnings=self.warnings,
            alternatives=alternatives,
            sensitivity=sensitivity,
            trajectory=self.steps,
            cache=self._points(),
        )

    def _status(self, status: str) -> str:
        """A run that spent its budget on its only point has not converged."""
        stop, budget = self.config.stop, self.budget
        if status != CONVERGED or not measures_one_point(self.cache, stop):
            return status
        spent = {"max_draws": budget.draws, "max_evaluations": budget.calls, "max_time": budget.seconds}
        return max(spent, key=lambda rule: spent[rule] / (getattr(stop, rule) or math.inf))

    def _gain(self, answer: Conclusion, best: Best) -> Gain | None:
        if best.value is None or best.sigma is None or 0 in self.cache.barred:
            return None
        if not answer.estimate.row:
            return Gain(0.0, 0.0)
        calls = unchosen_at_start(self.dispatcher)
        if not calls or any(map(self.observer.lacks_objective, calls)) or (best.sigma and not best.confirmed):
            return None
        samples = [self.observer.sample(record) for record in calls]
        value, sigma = gain(Candidate.unknown(self.cache, 0, self.config.problem.confidence).conclude(samples), answer)
        return Gain(value, sigma) if math.isfinite(value + sigma) else None

    def _best(self, answer: Conclusion) -> Best:
        estimate = answer.estimate
        value, sigma = self._objective(estimate)
        low, high = sorted(self.observer.sign * end for end in answer.interval or (0, 0))
        feasible = value is not None and answer.feasibility >= self.config.problem.confidence
        return Best(
            x=list(self.cache.points[estimate.row]),
            value=value,
            sigma=sigma,
            interval=(low, high) if answer.interval and sigma is not None else None,
            confirmed=answer.interval is not None,
            feasible=feasible,
            feasibility=answer.feasibility if len(estimate.mean) > 1 else None,
            constraints=constraints_of(estimate),
            outputs=self._outputs(answer, value, sigma),
            draws_needed=None if feasible else _finite(answer.draws_to_show),
        )

    def _outputs(self, answer: Conclusion, value: float | None, sigma: float | None) -> dict[str, Output]:
        statement, row, dispatcher = self.observer.statement, answer.estimate.row, self.dispatcher
        if not named(statement.outputs):
            return {}
        fresh = [record for at, record in dispatcher.fresh if at == row and record.error is None]
        by_row = self._records()
        calls = fresh if fresh and answer.interval is not None else by_row.get(row, [])
        used = {record.call for record in calls}
        earlier = [record for record in by_row.pop(row, []) if record.call not in used]
        outputs = named_outputs(statement, self.observer.sentinels, calls, [earlier, *reversed(by_row.values())])
        return in_line_with_objective(outputs, statement, self.cache.points[row], value, sigma)

    def _points(self) -> list[Point]:
        return [self._point(row, at_row) for row, at_row in self._records().items()]

    def _records(self) -> dict[int, list[Record]]:
        """The calls that worked, at each point tried."""
        records: dict[int, list[Record]] = {}
        for row, record in self.dispatcher.records:
            at_row = records.setdefault(row, [])
            if record.error is None:
                at_row.append(record)
        return records

    def _point(self, row: int, records: list[Record]) -> Point:
        estimate = self.cache.estimate(row)
        value, sigma = self._objective(estimate)
        observations, keeps_outputs = [], self.config.problem.objective or named(self.config.blackbox.outputs)
        for record in records:
            sample = self.observer.sample(record)
            if sample.sigma(0) or (self.cache.noise[0].known and self.cache.noise[0].per_draw):
                achieved: float | None = sample.sigma(0) or record.sigma
            else:
                achieved = None if sigma is None else sigma * math.sqrt(self.cache.draws[row] / record.draws)
            observed, *constraints = map(_finite, (self.observer.sign * sample.outputs[0], *sample.outputs[1:]))
            raw = record.values if keeps_outputs else ()
            observations.append(Observation(observed, achieved, record.draws, record.seed, tuple(constraints), raw))
        return Point(list(self.cache.points[row]), value, sigma, observations, constraints_of(estimate))

    def _objective(self, estimate: Estimate) -> tuple[float | None, float | None]:
        # Before any repeat the noise is unknown, which is not the same as none.
        measured = self.cache.noise[0].freedom or self.observer.sees_draws
        sigma = _finite(estimate.error[0]) if measured else None
        return _finite(self.observer.sign * estimate.mean[0]), sigma


def constraints_of(estimate: Estimate) -> tuple[Constraint, ...]:
    return tuple(
        Constraint(_finite(estimate.mean[k]), _finite(estimate.error[k])) for k in range(1, len(estimate.mean))
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
