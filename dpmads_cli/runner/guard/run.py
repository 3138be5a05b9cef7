"""The guard of one run: its shape goes into the journal and comes back from it, and its warnings into the result."""

from collections.abc import Callable
from dataclasses import asdict

from pydantic import TypeAdapter, ValidationError

from dpmads_cli.blackbox.call import Blackbox, Executor
from dpmads_cli.blackbox.executors.pool import Pool
from dpmads_cli.blackbox.reading.shape import Shape
from dpmads_cli.config.model import Config
from dpmads_cli.errors import UsageError
from dpmads_cli.runner.guard.evidence import failure_warning, sum_warnings
from dpmads_cli.runner.guard.executor import GuardedExecutor
from dpmads_cli.runner.guard.pool import GuardedPool
from dpmads_cli.runner.guard.rounding import covering_the_rounding
from dpmads_cli.storage.history import Entry, History, Record
from dpmads_cli.storage.result import Result

_FIRST_LOOK = 32


class Guard:
    """Give the run `executor` and `keep`, and pass its result through `concluded`."""

    def __init__(
        self,
        config: Config,
        blackbox: Blackbox,
        history: History,
        executor: Executor,
        keep: Callable[[Entry], None] | None,
        warn: Callable[[str], None],
        notify: Callable[[str], None] | None,
    ) -> None:
        self.executor = (GuardedPool if isinstance(executor, Pool) else GuardedExecutor)(
            config, blackbox, executor, _shape_in(history), warn, notify or (lambda _: None)
        )
        self._config, self._keep = config, keep
        self._records = list(history.records.values())
        self._next_look = _FIRST_LOOK

    def keep(self, record: Entry) -> None:
        if not isinstance(record, Record):
            if self._keep:
                self._keep(record)
            return
        if shape := self.executor.lessons.pop(record.call, None):
            record = record._replace(shape=asdict(shape))
        if self._keep:
            self._keep(record)
        self._records.append(record)
        if len(self._records) >= self._next_look:  # a run of weeks must not be told only at its end
            self._next_look = 2 * len(self._records)
            self._look_for_sums()

    def concluded(self, result: Result) -> Result:
        self._records.sort(key=lambda record: record.call)
        self._look_for_sums()
        if failures := failure_warning(self._records, self._config.problem.names):
            self.executor.warn(failures)
        result, rounding = covering_the_rounding(result, self._records, self._config.statement())
        if rounding:
            self.executor.warn(rounding)
        return result.model_copy(update={"warnings": [*result.warnings, *sorted(self.executor.warnings)]})

    def _look_for_sums(self) -> None:
        for warning in sum_warnings(self._records, self._config.blackbox.outputs):
            self.executor.warn(warning)


def _shape_in(history: History) -> Shape | None:
    """None for a journal from before shapes were kept: its next call then sets one."""
    for record in reversed(history.records.values()):
        if record.shape is not None:
            try:
                return TypeAdapter(Shape).validate_python(record.shape)
            except ValidationError:
                raise UsageError(
                    f'the "shape" of call {record.call} in the journal is damaged; delete that field'
                ) from None
    return None
