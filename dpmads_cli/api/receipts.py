"""Journal the calls that are handed to the user, so that a process that takes over knows which are still out."""

import math
from collections.abc import Callable, Iterable

from dpmads_cli.blackbox.call import Call, Executor, Outcome
from dpmads_cli.storage.history import Entry, History, Out, Record


class Receipts:
    """Around an executor that takes whole batches."""

    def __init__(self, executor: Executor, keep: Callable[[Entry], None]) -> None:
        self._executor, self._keep = executor, keep

    def collect(self, history: History) -> None:
        """Complete the journal's last batch. A replay might not ask for it again, as after a change of release."""
        before = history.seconds

        def finished(call: Call, outcome: Outcome) -> None:
            values = tuple(value if math.isfinite(value) else None for value in outcome.values)
            record = Record(*call, values, outcome.error, outcome.seconds, before + outcome.seconds, outcome.covariance)
            self._keep(record)
            history.records[call.number] = record

        asked = [Call(*each) for each in history.asked.out] if history.asked else []
        self._executor.run([call for call in asked if call.number not in history.records], finished)

    def run(self, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        if batch := list(calls):
            self._keep(Out([(call.number, call.x, call.sigma, call.draws, call.seed) for call in batch]))
            self._executor.run(batch, finished)

    def close(self) -> None:
        self._executor.close()
