"""The failures that a user sees as a message and an exit status."""

import signal


class DpmadsError(Exception):
    """The job failed. The message names the cause and the fix."""

    exit_status = 1


class UsageError(DpmadsError, ValueError):
    """The command line, the config or an input file is at fault."""

    exit_status = 2


class Interrupted(KeyboardInterrupt):
    """SIGINT, SIGTERM or SIGHUP arrived. Raised in the main thread, so that everything unwinds as for Ctrl-C."""

    def __init__(self, signal_number: int = signal.SIGINT) -> None:
        super().__init__()
        self.exit_status = 128 + signal_number
