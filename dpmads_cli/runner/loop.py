"""The one loop: pilot, search, confirmation."""

import math
from collections.abc import Callable

from dpmads_cli.blackbox.call import Executor
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner import stopping
from dpmads_cli.runner.build_solver import build_cache, build_solver, feasibility_margin
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.calls.noise_audit import NoiseAudit
from dpmads_cli.runner.calls.observer import Observer
from dpmads_cli.runner.calls.retries import CONTROL_TRIES
from dpmads_cli.runner.calls.seeds import Seeds
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.runner.confirm import Confirmation
from dpmads_cli.runner.pilot import repeats_for, run_pilot
from dpmads_cli.runner.progress import Progress, ProgressReporter
from dpmads_cli.runner.result import ResultBuilder
from dpmads_cli.solvers.protocol import Iteration, Remaining
from dpmads_cli.storage.history import History, Record
from dpmads_cli.storage.result import Result


class Run:
    """`history` ends with the `Start` of this segment. `keep` is handed each call as it finishes.

    With no `executor` the journal is replayed, and nothing is launched.
    """

    def __init__(
        self,
        config: Config,
        history: History,
        executor: Executor | None,
        keep: Callable[[Record], None] | None = None,
        progress: Callable[[Progress], None] | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self._config, self._keep, self._warn = config, keep, warn
        self._call_sizes = call_sizes = CallSizes.of(config, frozenset(history.starts[-1].takes))
        self._cache = cache = build_cache(config, call_sizes)
        self._solver = build_solver(config, cache, call_sizes, self._remaining)
        self._budget = Budget(config.stop, history.seconds)
        seeds = Seeds(config.seed or 0, config.blackbox.max_seed)
        self._dispatcher = Dispatcher(history, executor, cache, call_sizes, self._budget, seeds, self._finished)
        self._audit = NoiseAudit(cache, self.warn)
        self._observer = Observer(config, cache, call_sizes, self._dispatcher, self._audit)
        self._result = ResultBuilder(config, cache, self._observer, self._dispatcher, self._budget)
        self._progress = (
            ProgressReporter(progress, self._budget, self._dispatcher, self._result.steps) if progress else None
        )
        self._caution = feasibility_margin(config)
        self._live = executor is not None

    def complete(self) -> Result:
        retrier, confidence = self._observer.retrier, self._config.problem.confidence
        status = self._search()
        retrier.require_signs_of_life(CONTROL_TRIES)  # before an outage eats the confirmation's share as well
        answer, journal_goes_on = None, self._dispatcher.replaying
        parts = (self._cache, self._solver, self._observer, self._dispatcher, self._budget, self._call_sizes)
        confirmation = Confirmation(*parts, confidence, self._caution)
        if status != stopping.UNFINISHED:
            answer = confirmation.answer(status)
            retrier.require_signs_of_life()
        if self._dispatcher.refusal == stopping.UNFINISHED:
            status = stopping.UNFINISHED
        elif self._live and self._dispatcher.replaying:
            self.warn("the journal goes on beyond these stopping rules. Raise them and resume, to use all of it")
        self._dispatcher.take_unrequested()
        self._observer.take_unrequested()
        self._require_a_finite_point(searching=status == stopping.UNFINISHED)
        self._audit.conclude()
        # A lowered budget ends the search before the journal ends. The answer then rests on all of it.
        if answer is None or (answer.interval is None and journal_goes_on):
            answer = confirmation.candidate(self._caution).conclude()
        if answer.interval is None and self._config.stop.confirm and status != stopping.UNFINISHED:
            self.warn(
                "the final point has no fresh estimate, so its value may be a lucky one. "
                "Raise the budget or stop.confirm, and resume"
            )
        return self._result.result(status, answer, self._budget.seconds if self._live else self._budget.times.clock)

    def warn(self, message: str) -> None:
        self._result.warnings.append(message)
        if self._warn:
            self._warn(message)

    def _search(self) -> str:
        """Drive the solver until a stopping rule is met, and name the rule."""
        algorithm = self._config.algorithm
        common_seeds = algorithm.name == "auto" and algorithm.common_seeds
        run_pilot(algorithm.name, self._cache, self._observer, self._remaining())
        self._require_a_finite_point()
        for step in self._solver.steps():
            if isinstance(step, Iteration):
                self._observer.retrier.control_row = step.incumbent.row
                entry = self._result.add_step(step)
                if self._progress:
                    self._progress.tell()
                if rule := stopping.rule_met(self._config.stop, entry, self._observer.sign):
                    return rule
            elif step:
                repeats = repeats_for(
                    algorithm.name, self._cache, step, self._call_sizes.fewest, self._observer.sees_draws
                )
                self._observer.observe(step, repeats, common_seeds)
                self._require_a_finite_point()
                if self._dispatcher.refusal:
                    return self._dispatcher.refusal
        return stopping.CONVERGED

    def _remaining(self) -> Remaining:
        return Remaining(
            *self._budget.left(self._dispatcher.planned_under), self._call_sizes.fewest, self._call_sizes.most
        )

    def _require_a_finite_point(self, searching: bool = True) -> None:
        if 0 not in self._cache.barred or math.isfinite(self._cache.mean[0].min()):
            return
        if self._observer.start_not_computed:
            if not searching:
                raise DpmadsError(
                    "at every point tried, the simulator printed a number such as 1e20 for an output that it did not "
                    "compute. Start where it computes them all (problem.x0), or raise the budget and resume"
                )
        else:
            raise DpmadsError(
                "the simulator has now printed inf or nan at every point tried, the start point included. If only "
                "some of its draws go wrong, have it exit with an error instead, and such a call is made again"
            )

    def _finished(self, record: Record) -> None:
        if self._keep:
            self._keep(record)
        if self._progress:
            self._progress.tell()
