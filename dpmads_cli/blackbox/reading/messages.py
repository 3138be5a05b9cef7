"""Errors and warnings, whose numbers are never a result. `error = 0.03` and `failures: 2` are results."""

import re

from dpmads_cli.blackbox.reading.numerals import NUMBER
from dpmads_cli.blackbox.reading.quantities import LONGEST_PROSE

_HINT = re.compile(
    r"err|warn|fa[it]|exce|abort|panic|severe|criti|not|n't|unable|invalid|diverg|fault|memory|such|exit"
)
_TAG = re.compile(
    r"(?:(?<![^\W_])(?i:error|erreur|err|warning|warn|fatal|exception|abort(?:ed|ing)?|panic|severe|critical"
    r"|fail(?:ed|ure)?)|\b[A-Z]\w{0,40}(?:Error|Warning|Exception))\b(?!-\w)"
)
_QUALIFIER = re.compile(
    r"(?i)(?:^|[^\w\s]|\s[0-9]+|\b(?:fatal|runtime|run-time|internal|critical|severe|syntax|parse|input|license|"
    r"licence|memory|mpi|i/o|unhandled|uncaught|solver|simulation|geometry|convergence))\s*$"
)
_INTRODUCES = re.compile(
    r"(?i)\s*(?:[(\[][^)\]]{0,40}[)\]]\s*|#?[A-Z]{0,3}[0-9]+\s*|message\s*)?(?:[:!\]>|*.,]|-+\s)"
    r"|\s+(?:in|at|on|while|during|from|code|reading|opening|occurred)\b"
)
_MEASURE = re.compile(rf"(?P<words>[^=:0-9]{{0,40}})(?P<mark>[=:])\s*(?P<number>{NUMBER})(?P<rest>.*)")
_NOTHING = re.compile(r"(?i)[\"']?\s*[=:]\s*(?:none|null|no|false)\b")
_TROUBLE = re.compile(
    r"(?i)(?:^\W*|[:\]] *)(?:could not|couldn't|cannot|can't|unable to|invalid \w+ ?[^\s=:]"
    r"|failed (?:to|at|with|after))"
    r"|\b(?:simulation|solver|run|job|convergence|assertion|calculation|integration|computation)(?: has| was)? "
    r"(?:failed|aborted|diverged)\b|\b(?:did|does) not converge|\bfailed to converge|\bdiverged (?:at|after)\b"
    r"|segmentation fault|out of memory|no such file|\berrno\b|\b(?:error|exit) (?:code|status)\b"
)


def message_at(line: str) -> int | None:
    """Where an error or a warning begins. What stands before it may be a result, as in `f = 3.2 (warning: slow)`."""
    line = line[:LONGEST_PROSE]
    if not _HINT.search(line.lower()):
        return None
    for tag in _TAG.finditer(line):
        before = line[max(tag.start() - 200, 0) : tag.start()]
        if _is_message(before, tag[0], line[tag.end() : tag.end() + 200]):
            is_aside = "warn" in tag[0].lower() and not re.search(r"[:\]]\s*$", before)
            return tag.start() if is_aside else 0
    return 0 if _TROUBLE.search(line) else None


def names_a_message(pattern: str) -> bool:
    """Whether a user's pattern asks for a line that would pass for a message."""
    return bool(_TAG.search(re.sub(r"\\.", " ", pattern)) or _TROUBLE.search(pattern))


def _is_message(before: str, tag: str, after: str) -> bool:
    word, is_first = tag.lower(), not re.search(r"[^\W\d]", before)
    if _NOTHING.match(after):
        return False
    measure = _MEASURE.fullmatch(after)
    if measure and not word.startswith(("warn", "fatal", "panic", "severe")) and tag[1:] in (word[1:], tag.upper()[1:]):
        whole, words = measure["number"].lstrip("+-").isdigit(), measure["words"]
        is_alone = not re.match(
            r"\s*[^\W\d]+(?:\s+[^\W\d]+(?!\w*\s*[=:])|$)" if whole else r"(?:\s+\w+){3}", measure["rest"]
        )
        if not words.strip() and is_alone:
            is_code = whole and measure["mark"] == ":" and measure["number"] != "0" and word.startswith("err")
            return is_code and is_first and tag != word
        if words.strip() and not whole and not tag.isupper() and re.fullmatch(r"[\w\s()%]*", words) and is_alone:
            return False  # "Error in energy: 0.003", "failure probability = 0.01"
        if not is_first and not whole and not words.strip() and not tag.isupper():
            return False
    if tag.isupper():
        return not (measure and re.fullmatch(r"(?:[\s_][A-Z]+)+\s*", measure["words"]) and "." in measure["number"])
    is_class = tag[1:] != word[1:]
    return bool(_INTRODUCES.match(after) and (is_class or word.startswith("warn") or _QUALIFIER.search(before)))
