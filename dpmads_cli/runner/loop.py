"""The one loop: pilot, search, confirmation."""

import math
import threading
from collections.abc import Callable

from dpmads_cli.blackbox.call import Executor
from dpmads_cli.blackbox.executors.pool import Pool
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
from dpmads_cli.runner.confirm import STAGES, Confirmation
from dpmads_cli.runner.known.starts import first_draws, observe_starts
from dpmads_cli.runner.known.trial import Trial
from dpmads_cli.runner.pilot import COMMON_REPEATS, PILOT_CALLS, repeats_for, run_pilot
from dpmads_cli.runner.progress import Progress, ProgressReporter
from dpmads_cli.runner.recall import last_incumbent, line_for
from dpmads_cli.runner.result import ResultBuilder
from dpmads_cli.runner.timed.confirm import TimedConfirmation
from dpmads_cli.runner.timed.observer import TimedObserver
from dpmads_cli.runner.timed.pace import Pace
from dpmads_cli.runner.usage import Adviser, Usage
from dpmads_cli.solvers.conclusion import Candidate
from dpmads_cli.solvers.protocol import Iteration, Remaining, Request
from dpmads_cli.storage.history import Entry, History, Record
from dpmads_cli.storage.known import fingerprint
from dpmads_cli.storage.result import Result, Step


class Run:
    """`history` ends with the `Start` of this segment. `keep` is handed each line for the journal, one at a time.

    With no `executor` the journal is replayed, and nothing is launched. `clock` stands in for the system's.
    `watch` is handed each new iteration, and says whether to end the search.
    """

    def __init__(
        self,
        config: Config,
        history: History,
        executor: Executor | None,
        keep: Callable[[Entry], None] | None = None,
        progress: Callable[[Progress], None] | None = None,
        warn: Callable[[str], None] | None = None,
        clock: Callable[[], float] | None = None,
        watch: Callable[[Step], bool] | None = None,
    ) -> None:
        self._watch = watch
        self._config, self._history, self._keep, self._warn = config, history, keep, warn
        self._call_sizes = call_sizes = CallSizes.of(config, frozenset(history.starts[-1].takes))
        self._cache = cache = build_cache(config, call_sizes)
        self._solver = build_solver(config, cache, call_sizes, self._remaining)
        self._budget = budget = Budget(config.stop, history.seconds, clock)
        seeds = Seeds((config.seed or 0) + fingerprint(history.known or ()), config.blackbox.max_seed)
        self._dispatcher = dispatcher = Dispatcher(history, executor, cache, call_sizes, budget, seeds, self._tell)
        self._audit = NoiseAudit(cache, config.statement().title, self.warn)
        self._usage = usage = Usage(budget, executor)
        self._timed = self._adviser = None
        self._lock = threading.RLock()
        if history.starts[-1].timed and isinstance(executor, Pool):
            stages = len(STAGES) if len(cache.noise) > 1 else 1
            pace = Pace(call_sizes, budget, executor, config.blackbox.timeout, stages)
            self._timed = TimedObserver(config, cache, pace, dispatcher, self._audit)
            self._lock, usage.in_flight = self._timed.waiter.flow.lock, self._timed.waiter.unrecorded_seconds
        elif warn and not history.starts[-1].timed:
            self._adviser = Adviser(config, usage, call_sizes.most > call_sizes.fewest, warn)
        self._observer = self._timed or Observer(config, cache, call_sizes, dispatcher, self._audit)
        self._result = ResultBuilder(config, cache, self._observer, dispatcher, budget)
        self._progress = ProgressReporter(progress, budget, dispatcher, self._result.steps, usage) if progress else None
        self._caution = feasibility_margin(config)
        self._live = executor is not None

    def complete(self) -> Result:
        try:
            result = self._complete()
        finally:
            if self._timed:  # nothing that ends from here on is journaled, and nothing follows it
                self._timed.waiter.flow.forsake()
        if not self._timed:
            return result
        usage = {"busy": self._usage.busy(), "workers": round(self._usage.mean_workers, 1)}
        return result.model_copy(update={"totals": result.totals.model_copy(update=usage)})

    def recall(self) -> Result:
        """The run so far by the journal's own account, with no solver."""
        self._observer.take_over(self._history.next_call)
        self._result.steps += self._history.steps
        estimate = last_incumbent(self._history, self._cache, self._observer.sign)
        answer = Candidate(self._cache, estimate, self._config.problem.confidence).conclude()
        return self._result.result(stopping.UNFINISHED, answer, self._history.seconds)

    def _complete(self) -> Result:
        retrier = self._observer.retrier
        status = self._search()
        retrier.require_signs_of_life(CONTROL_TRIES)  # before an outage eats the confirmation's share as well
        answer, journal_goes_on = None, self._dispatcher.replaying
        confirmation = self._confirmation()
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
        at_answer = (record for row, record in self._dispatcher.records if row == answer.estimate.row)
        if any(record.has_value and self._observer.lacks_objective(record) for record in at_answer):
            self.warn(
                "at the final point the simulator printed a number such as 1e20 for an output that it did not compute, "
                "so its value means nothing. Start where it computes them all (problem.x0)"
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
        if rule := self._begin():
            return rule
        batches, journaled = 0, self._history.steps
        for step in self._solver.steps():
            if isinstance(step, Iteration):
                self._observer.retrier.control_row = step.incumbent.row
                entry = self._result.add_step(step)
                if journaled[entry.iteration - 1 : entry.iteration] != [entry]:
                    journaled = []
                self._tell(None if journaled else line_for(entry))
                if self._watch and not self._dispatcher.replaying and self._watch(entry):
                    return stopping.CALLBACK
                if rule := stopping.rule_met(self._config.stop, entry, self._observer.sign):
                    return rule
            elif step:
                repeats = repeats_for(
                    algorithm.name, self._cache, step, self._call_sizes.fewest, self._observer.sees_draws
                )
                self._observer.observe(step, 0 if common_seeds and batches % COMMON_REPEATS else repeats, common_seeds)
                batches += 1
                self._require_a_finite_point()
                if self._dispatcher.refusal:
                    return self._dispatcher.refusal
        return stopping.CONVERGED

    def _begin(self) -> str | None:
        """Take over what the journal has of a timed run, or make the pilot. Names a rule that is met already."""
        first_call, steps = self._history.beyond_replay
        self._observer.take_over(first_call)
        self._result.steps += steps
        if sum(record.has_value for _, record in self._dispatcher.records) < PILOT_CALLS / 2:
            if self._timed:
                self._timed.run_pilot()
            else:
                run_pilot(self._config.algorithm.name, self._cache, self._observer, self._remaining())
        self._require_a_finite_point()
        if self._history.known or self._config.problem.starts:
            self._take_what_the_user_offers(resumed=first_call > 0)
        if steps and self._timed and self._history.chosen:
            return stopping.rule_met(self._config.stop, steps[-1], self._observer.sign)
        return None

    def _take_what_the_user_offers(self, resumed: bool) -> None:
        config, cache, observer = self._config, self._cache, self._observer
        if observer.retrier.control_row is None:  # the first call is the start's, also with no pilot
            observer.observe([Request(0, first_draws(config, cache, self._remaining()))])
        observe_starts(config, cache, observer, self._remaining(), self.warn)
        Trial(cache, observer, self._remaining, self.warn, resumed).admit(self._history.known or ())

    def _confirmation(self) -> Confirmation:
        parts = (self._dispatcher, self._budget, self._call_sizes, self._config.problem.confidence, self._caution)
        if not self._timed:
            is_auto = self._config.algorithm.name == "auto"
            return Confirmation(self._cache, self._solver, self._observer, *parts, doubts_the_noise=is_auto)
        # With no room for one more call of the search, the point chosen before stands, and so do its fresh calls.
        chosen = self._history.chosen if self._dispatcher.last_launched < 0 else None
        return TimedConfirmation(self._cache, self._solver, self._timed, *parts, self._tell, self.warn, chosen)

    def _remaining(self) -> Remaining:
        if self._timed:
            return self._timed.remaining()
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

    def _tell(self, entry: Entry | None) -> None:
        """The journal, then the user."""
        with self._lock:
            if entry and self._keep:
                self._keep(entry)
            if isinstance(entry, Record):
                self._usage.note(entry)
                if self._adviser:
                    self._adviser.note(entry)
            if self._progress:
                self._progress.tell()
