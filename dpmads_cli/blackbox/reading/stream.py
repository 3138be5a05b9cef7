"""Turn a stream of bytes of any length into clean lines for a reading rule, in bounded memory."""

import codecs
import re
from collections.abc import Sequence
from functools import cached_property

from dpmads_cli.blackbox.reading.rules import LastMatch, LastNumbers, Reading, Unreadable, read_bare_row

BLOCK_BYTES = 1 << 20
"""Output is scanned in blocks of this size. A line that is longer still is skipped."""

_DECORATION = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\x00")  # colour codes, padding
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int)[0-9]+\(([^()\n]{1,40})\)")
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class OutputReader:
    """Reads one call's output. `feed` it the bytes as they come, then ask for the `result`."""

    def __init__(self, outputs: Sequence[str], pattern: re.Pattern[str] | None = None) -> None:
        self._count, self._pattern = len(outputs), pattern
        self._pending = bytearray()
        self._decoder: codecs.IncrementalDecoder | None = None
        self._open_line = ""
        self._in_overlong_line = False

    @cached_property
    def _rule(self) -> LastNumbers | LastMatch:
        return LastNumbers(self._count) if self._pattern is None else LastMatch(self._count, self._pattern)

    def feed(self, data: bytes) -> None:
        self._pending += data
        if len(self._pending) >= BLOCK_BYTES:
            text = self._decode(final=False)
            end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1  # a final CR may be half of a CRLF
            self._open_line = text[end:]
            if len(self._open_line) > BLOCK_BYTES:
                self._open_line, self._in_overlong_line = "", True
            self._rule.scan(_clean(text[:end]))

    def result(self) -> Reading:
        """Raises `Unreadable`."""
        if self._decoder is None:  # all of it is still pending
            if self._pattern is None and (reading := read_bare_row(self._pending, self._count)):
                return reading
            if not self._pending.strip():
                raise Unreadable("it is empty")
        self._rule.scan(_clean(self._decode(final=True)))
        return self._rule.result()

    def _decode(self, final: bool) -> str:
        if self._decoder is None:
            is_utf16 = self._pending.startswith(_UTF16_MARKS) and 0 in self._pending[2:4]
            self._decoder = codecs.getincrementaldecoder("utf-16" if is_utf16 else "utf-8-sig")("replace")
        text = self._open_line + self._decoder.decode(bytes(self._pending), final)
        self._pending.clear()
        if self._in_overlong_line:
            line_end = re.search("[\r\n]", text)
            self._in_overlong_line = line_end is None
            return text[line_end.end() :] if line_end else ""
        return text


def _clean(text: str) -> str:
    if "\x1b" in text or "\x00" in text:
        text = _DECORATION.sub("", text)
    if "np." in text:
        text = _NUMPY_SCALAR.sub(r"\1", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")
