"""What some blackboxes offer beyond `Blackbox`."""

from typing import Protocol, runtime_checkable

from dpmads_cli.blackbox.call import Call, Outcome
from dpmads_cli.blackbox.reading.shape import Reading, Shape


@runtime_checkable
class Stoppable(Protocol):
    """A blackbox whose calls are processes."""

    def stop(self) -> None:
        """From any thread: make the calls in flight, and any that follow, end promptly as failures."""

    def close(self) -> None:
        """Release everything. The blackbox can then be called again."""


class HeldCall(Call):
    """A call whose output must have a shape. It travels with the call, so a worker needs no memory of its own."""

    shape: Shape


class CommandOutcome(Outcome):
    """An outcome that also says what was launched and, unless it failed, how its output was read."""

    arguments: list[str]
    reading: Reading | None
