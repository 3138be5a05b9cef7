"""What a display is told while a run goes on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.dispatch import Dispatcher
from dpmads_cli.runner.usage import Usage
from dpmads_cli.storage.result import Step

Phase = Literal["replay", "search", "confirm"]


class Progress(NamedTuple):
    """`step` is the last finished iteration; `fraction` the share used of the tightest budget, if there is one.

    `busy` is the share of the time of the `workers` that has gone into calls, since this start or resumption.
    """

    phase: Phase
    step: Step | None
    draws: float
    evaluations: int
    failures: int
    seconds: float
    fraction: float | None
    seconds_left: float | None
    workers: int = 1
    busy: float | None = None


@dataclass
class ProgressReporter:
    """Sends `listener` the state of the run, whose iterations gather in `steps`."""

    listener: Callable[[Progress], None]
    budget: Budget
    dispatcher: Dispatcher
    steps: Sequence[Step]
    usage: Usage

    def tell(self) -> None:
        budget, steps, seconds = self.budget, self.steps, self.budget.seconds
        phase: Phase = "replay" if self.dispatcher.replaying else "confirm" if budget.confirming else "search"
        used = budget.fraction(len(steps), seconds)
        left = seconds * (1 - used) / used if used else None
        step = steps[-1] if steps else None
        spent = (budget.draws, budget.calls, self.dispatcher.failures, seconds)
        self.listener(Progress(phase, step, *spent, used, left, self.usage.workers, self.usage.busy()))
