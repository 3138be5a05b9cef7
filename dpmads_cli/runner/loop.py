"""The one loop: pilot, search, confirmation."""

import math
from collections.abc import Callable

from dpmads_cli.blackbox.call import Executor
from dpmads_cli.config.model import Config
from dpmads_cli.errors import DpmadsError
from dpmads_cli.runner import stopping
from dpmads_cli.runner.assemble import build_cache, build_solver, feasibility_margin
from dpmads_cli.runner.audit import Audit
from dpmads_cli.runner.budget import Budget
from dpmads_cli.runner.confirm import Answer, Confirmation
from dpmads_cli.runner.dosage import Dosage
from dpmads_cli.runner.ledger import Ledger
from dpmads_cli.runner.observer import Observer
from dpmads_cli.runner.pilot import repeats_for, run_pilot
from dpmads_cli.runner.progress import Meter, Progress
from dpmads_cli.runner.report import Report
from dpmads_cli.runner.retries import CONTROL_TRIES
from dpmads_cli.runner.seeds import Seeds
from dpmads_cli.solvers.protocol import Iteration, Outlook
from dpmads_cli.storage.history import History, Record
from dpmads_cli.storage.result import Result


class Run:
    """`history` ends with the `Start` of this stretch. `keep` is handed each call as it finishes.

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
        self._dosage = dosage = Dosage.of(config, frozenset(history.starts[-1].takes))
        self._cache = cache = build_cache(config, dosage)
        self._solver = build_solver(config, cache, dosage, self._outlook)
        self._budget = Budget(config.stop, history.seconds)
        self._ledger = Ledger(history, executor, cache, dosage, self._budget, Seeds(config.seed or 0), self._finished)
        self._observer = Observer(config, cache, dosage, self._ledger, Audit(cache, self.warn))
        self._report = Report(config, cache, self._observer, self._ledger, self._budget)
        self._meter = Meter(progress, self._budget, self._ledger, self._report.steps) if progress else None
        self._caution = feasibility_margin(config)
        self._live = executor is not None

    def complete(self) -> Result:
        retrier, confidence = self._observer.retrier, self._config.problem.confidence
        status = self._search()
        retrier.require_signs_of_life(CONTROL_TRIES)  # before an outage eats the confirmation's share as well
        answer, journal_goes_on = None, self._ledger.replaying
        if status != stopping.UNFINISHED:
            parts = (self._cache, self._solver, self._observer, self._ledger, self._budget, self._dosage)
            answer = Confirmation(*parts, confidence, self._caution).answer(status)
            retrier.require_signs_of_life()
        if self._ledger.refusal == stopping.UNFINISHED:
            status = stopping.UNFINISHED
        elif self._live and self._ledger.replaying:
            self.warn("the journal goes on beyond these stopping rules. Raise them and resume, to use all of it")
        self._ledger.take_strays()
        self._observer.take_strays()
        self._require_a_finite_point()
        # A lowered budget ends the search before the journal ends. The answer then rests on all of it.
        if answer is None or (answer.freedom is None and journal_goes_on):
            answer = Answer(self._solver.recommend(self._caution))
        if answer.freedom is None and self._config.stop.confirm and status != stopping.UNFINISHED:
            self.warn(
                "the final point has no fresh estimate, so its value may be a lucky one. "
                "Raise the budget or stop.confirm, and resume"
            )
        return self._report.result(status, answer, self._budget.seconds if self._live else self._budget.pace.clock)

    def warn(self, message: str) -> None:
        self._report.warnings.append(message)
        if self._warn:
            self._warn(message)

    def _search(self) -> str:
        """Drive the solver until a stopping rule is met, and name the rule."""
        algorithm = self._config.algorithm
        common_seeds = algorithm.name == "auto" and algorithm.common_seeds
        run_pilot(algorithm.name, self._cache, self._observer, self._outlook())
        self._require_a_finite_point()
        for step in self._solver.steps():
            if isinstance(step, Iteration):
                self._observer.retrier.witness = step.incumbent.row
                entry = self._report.add_step(step)
                if self._meter:
                    self._meter.tell()
                if rule := stopping.rule_met(self._config.stop, entry, self._observer.sign):
                    return rule
            elif step:
                self._observer.observe(step, repeats_for(algorithm.name, self._cache, len(step)), common_seeds)
                self._require_a_finite_point()
                if self._ledger.refusal:
                    return self._ledger.refusal
        return stopping.CONVERGED

    def _outlook(self) -> Outlook:
        return Outlook(*self._budget.left(self._ledger.planned_under), self._dosage.fewest, self._dosage.most)

    def _require_a_finite_point(self) -> None:
        if 0 in self._cache.barred and math.isinf(self._cache.mean[0].min()):
            raise DpmadsError(
                "the simulator has now printed inf or nan at every point tried, the start point included. If only "
                "some of its draws go wrong, have it exit with an error instead, and such a call is made again"
            )

    def _finished(self, record: Record) -> None:
        if self._keep:
            self._keep(record)
        if self._meter:
            self._meter.tell()
