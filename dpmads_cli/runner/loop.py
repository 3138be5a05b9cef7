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
from dpmads_cli.runner.progress import Phase, Progress
from dpmads_cli.runner.report import Report
from dpmads_cli.runner.retries import CONTROL_TRIES
from dpmads_cli.runner.seeds import Seeds
from dpmads_cli.solvers.protocol import Iteration, Outlook, Request
from dpmads_cli.storage.history import History, Record
from dpmads_cli.storage.result import Result

PILOT_CALLS = 8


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
        self._config, self._keep, self._progress, self._warn = config, keep, progress, warn
        self._dosage = dosage = Dosage.of(config, frozenset(history.starts[-1].takes))
        self._cache = cache = build_cache(config, dosage)
        self._solver = build_solver(config, cache, dosage, self._outlook)
        self._budget = Budget(config.stop, max((record.clock for record in history.records.values()), default=0))
        self._ledger = Ledger(history, executor, cache, dosage, self._budget, Seeds(config.seed or 0), self._finished)
        self._observer = Observer(config, cache, dosage, self._ledger, Audit(cache, self.warn))
        self._report = Report(config, cache, self._observer, self._ledger, self._budget)
        self._caution = feasibility_margin(config)
        self._live = executor is not None

    def complete(self) -> Result:
        retrier, confidence = self._observer.retrier, self._config.problem.confidence
        status = self._search()
        retrier.require_signs_of_life(CONTROL_TRIES)  # before an outage eats the confirmation's share as well
        answer, journal_goes_on = None, self._ledger.replaying
        if status != stopping.UNFINISHED:
            answer = Confirmation(
                self._cache, self._solver, self._observer, self._budget, self._dosage, confidence, self._caution
            ).answer(status)
            retrier.require_signs_of_life()
        if self._ledger.refusal == stopping.UNFINISHED:
            status = stopping.UNFINISHED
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
        self._pilot()
        for step in self._solver.steps():
            if isinstance(step, Iteration):
                self._observer.retrier.witness = step.incumbent.row
                entry = self._report.add_step(step)
                self._tell()
                if rule := stopping.rule_met(self._config.stop, entry, self._observer.sign):
                    return rule
            elif step:
                common = self._config.algorithm.name == "auto" and self._config.algorithm.common_seeds
                self._observer.observe(step, self._repeats(len(step)), common)
                self._require_a_finite_point()
                if self._ledger.refusal:
                    return self._ledger.refusal
        return stopping.CONVERGED

    def _pilot(self) -> None:
        """Repeat the start point, for under 1 % of the budget: to learn the noise, or to test its claimed size."""
        estimated = not all(noise.known for noise in self._cache.noise)
        if not estimated and self._config.algorithm.name != "auto":
            return
        outlook = self._outlook()
        calls = int(min(PILOT_CALLS if estimated else PILOT_CALLS / 2, max(outlook.calls / 10, 2)))
        draws = min(max(min(outlook.draws / 2000, 16), outlook.fewest_draws), outlook.most_draws)
        self._observer.observe([Request(0, draws)])
        self._observer.observe([Request(0, draws * (calls - 1))], repeats=calls - 2)
        # No scatter at all may only mean that the events are rare. A longer look tells.
        longer = min(outlook.draws / 500, 1000 * draws, outlook.most_draws)
        if not self._cache.noise[0].per_draw and longer > 2 * draws:
            self._observer.observe([Request(0, 2 * longer)], repeats=1)
        self._require_a_finite_point()

    def _repeats(self, requests: int) -> int:
        """How many of a batch's calls repeat a point, to keep an estimated noise up to date."""
        if self._config.algorithm.name in ("mads", "robust-mads") or requests < 2:
            return 0
        stale = any(not noise.known and noise.per_draw for noise in self._cache.noise)
        return 2 + requests // 8 if stale else 0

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
        self._tell()

    def _tell(self) -> None:
        if not self._progress:
            return
        budget, steps, seconds = self._budget, self._report.steps, self._budget.seconds
        phase: Phase = "replay" if self._ledger.replaying else "confirm" if budget.confirming else "search"
        used = budget.fraction(len(steps))
        left = seconds * (1 - used) / used if used else None
        step = steps[-1] if steps else None
        self._progress(Progress(phase, step, budget.draws, budget.calls, self._ledger.failures, seconds, used, left))
