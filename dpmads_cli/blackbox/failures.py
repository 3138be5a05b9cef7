"""Describe a failed call, and keep its traces for inspection."""

import contextlib
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from dpmads_cli.blackbox.call import Call
from dpmads_cli.blackbox.launch.locale import portable

KEPT_CALLS = 20
KEPT_BYTES_PER_CALL = 50_000_000
_LINES_SHOWN = 10
_KEPT_NAME = re.compile(r"call-[0-9]+-seed-[0-9]+")
_CONTROL = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def last_lines(title: str, data: bytes) -> str:
    """The end of a stream as a block of a message, safe to print; nothing for an empty stream."""
    lines = [_CONTROL.sub("", line) for line in data.decode(errors="replace").splitlines() if line.strip()]
    shown = [line if len(line) <= 300 else f"{line[:150]} ... {line[-150:]}" for line in lines[-_LINES_SHOWN:]]
    return f"\n  {title}:" + "".join(f"\n    {line}" for line in shown) if shown else ""


def keep(failures: Path | None, call: Call, message: str, files: Mapping[str, bytes], folder: str | None = None) -> str:
    """Save the message, the files and the call's private folder. Returns the message, with where they are."""
    message = portable(message)  # a path that is not UTF-8 must not break the journal
    if failures is None:
        return message
    kept = failures / f"call-{call.number}-seed-{call.seed}"
    try:
        shutil.rmtree(kept, ignore_errors=True)
        kept.mkdir(parents=True)
        for name, content in {"error.txt": message.encode() + b"\n", **files}.items():
            (kept / name).write_bytes(content)
        if folder is not None:
            _move_within_limit(Path(folder), kept / "folder")
    except OSError as error:
        return portable(f"{message}\n  Its files could not be kept in {failures}: {error.strerror or error}")
    with contextlib.suppress(OSError):  # another worker may be pruning too
        calls = [path for path in failures.iterdir() if _KEPT_NAME.fullmatch(path.name) and path != kept]
        for path in sorted(calls, key=lambda path: path.stat().st_mtime_ns, reverse=True)[KEPT_CALLS - 1 :]:
            shutil.rmtree(path, ignore_errors=True)
    return portable(f"{message}\n  kept in: {kept}")


def _move_within_limit(folder: Path, destination: Path) -> None:
    """The smallest files first: decks and logs say more than a core dump."""
    paths = [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]
    room = KEPT_BYTES_PER_CALL
    for size, path in sorted((path.lstat().st_size, path) for path in paths if path.is_file()):
        room -= size
        if room < 0:
            break
        target = destination / path.relative_to(folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)
