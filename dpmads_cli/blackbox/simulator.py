"""What some blackboxes offer beyond `Blackbox`."""

from typing import Protocol, runtime_checkable

from dpmads_cli.blackbox.call import Outcome


@runtime_checkable
class Stoppable(Protocol):
    """A blackbox whose calls are processes."""

    def stop(self) -> None:
        """From any thread: make the calls in flight, and any that follow, end promptly as failures."""

    def close(self) -> None:
        """Release everything. The blackbox can then be called again."""


class CommandOutcome(Outcome):
    """An outcome that also says what was launched and where its numbers were found, for `dpmads check`."""

    arguments: list[str]
    source: str
