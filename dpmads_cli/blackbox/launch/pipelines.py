"""Notice that a simulator has died, where the shell gives only the status of the program after it."""

import re
import signal

from dpmads_cli.blackbox.launch import shell

_MARK = "dpmads-status"
_REPORT = re.compile(rb"dpmads-status ([0-9]+)\n")
_OPERATOR = re.compile(r"(?<!\\)(?:\|\||&&|(?<![<>])[|&](?!>)|[;\n])")
_PIPE = re.compile(r"(?<![|\\>])\|(?!\|)")
_BEYOND_US = re.compile(
    r"<<|\|&|(?:^|[;&|\n])\s*(?:(?:if|for|while|until|case|time|function)\b|[{!]\s)|(?:^|\s)#.*[|;&]"
)
_NO_SIMULATOR = re.compile(r"\s*(?:[ef]?grep|diff|cmp|yes|echo|printf)\b")
_DEATHS = {
    b"Killed": signal.SIGKILL,
    b"Segmentation fault": signal.SIGSEGV,
    b"Aborted": signal.SIGABRT,
    b"Bus error": signal.SIGBUS,
    b"Floating point exception": signal.SIGFPE,
    b"Illegal instruction": signal.SIGILL,
}
_OBITUARY = re.compile(
    rb"(?m)^(?:(%b)(?: \(core dumped\))?$|\S+: line [0-9]+: +[0-9]+ (%b))" % ((b"|".join(_DEATHS),) * 2)
)


def watched(script: str) -> str:
    """The script, in which each program before a `|` reports its status on stderr. Its flow stays as it is."""
    if "|" not in script or _BEYOND_US.search(script):
        return script
    operators = [found for found in _OPERATOR.finditer(script) if shell.quoting_at(script, found.start()) == ""]
    parts, start = list[str](), 0
    for index, found in enumerate(operators):
        stage = script[start : found.start()]
        is_handled = next((each[0] for each in operators[index:] if each[0] != "|"), "") == "||"
        if found[0] == "|" and stage.strip() and not is_handled and not _NO_SIMULATOR.match(stage):
            stage = f"( trap 'echo {_MARK} $? >&2' EXIT; {stage}\n)"
        parts += stage, found[0]
        start = found.end()
    return "".join(parts) + script[start:]


def has_unwatched_pipe(script: str) -> bool:
    """Whether a program before a `|` could die unnoticed."""
    if "pipefail" in script or "||" in script:
        return False
    quotings = {shell.quoting_at(script, found.start()) for found in _PIPE.finditer(script)}
    return bool(quotings & {"(", "`"} or ("" in quotings and _BEYOND_US.search(script)))


def take_reports(stderr: bytes) -> tuple[list[int], bytes]:
    """The statuses that mean trouble, and the stream without the reports. A reader that stops early is no trouble."""
    statuses = {int(status) for status in _REPORT.findall(stderr)} - {0, 128 + signal.SIGPIPE}
    if b"Broken pipe" in stderr:
        statuses = {status for status in statuses if status > 128}
    return sorted(statuses), _REPORT.sub(b"", stderr)


def deaths(stderr: bytes) -> list[int]:
    """The statuses of the programs whose death a shell has announced, before going on with its script."""
    return sorted({128 + _DEATHS[own or of_bash] for own, of_bash in _OBITUARY.findall(stderr)})
