"""A batch system ends a job by signalling all its processes. A call that this killed is no failure of its point."""

from dpmads_cli.blackbox.call import Outcome

_SIGNALS = ("SIGTERM", "SIGHUP", "SIGINT", "SIGKILL")
_SIGNALLED_SECONDS = 1.0
# A simulator may catch the signal, and exit as for any error. Those are common, so the wait is about the call's length.
_OTHER_SECONDS = (0.02, 0.25)


def seconds_in_doubt(failure: Outcome) -> float:
    """How long to hold a failed call back, for the same signal to reach this process."""
    cause = (failure.error or "").partition("\n")[0]
    if "(blackbox.timeout)" in cause:
        return 0.0
    if any(name in cause for name in _SIGNALS):
        return _SIGNALLED_SECONDS
    return min(max(failure.seconds, _OTHER_SECONDS[0]), _OTHER_SECONDS[1])
