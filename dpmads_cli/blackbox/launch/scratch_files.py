"""Find the files that a call writes and then reads back. Calls that share one would read each other's results."""

import contextlib
import ctypes
import os
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from dpmads_cli.blackbox.launch import shell

_ACCESS, _MODIFY, _CLOSE_UNWRITTEN, _MOVED_TO, _CREATE, _IS_FOLDER = 1, 2, 0x10, 0x80, 0x100, 1 << 30
_EVENT = struct.Struct("iIII")
_MOST_FOLDERS = 200
_SKIPPED = re.compile(r"\..*|__pycache__|node_modules|site-packages|.*\.failures")
_REDIRECTION = re.compile(r"""(?:>>|>\|?|\btee(?: -a)? )\s*["']?([\w./{}-]+)(?=["'\s;&|)]|$)""")
_LAST_LINE = re.compile(r"\b(?:tail|tac)\b|\[-1\]|\$p\b|\$!d\b|\bEND\b")
_ABSOLUTE_PATH = re.compile(r"(?<![\w}$.)])/[\w./-]+")


def redirected_and_read(script: str) -> set[str]:
    """The files of a fixed name that a script sends output to, and names again without doing so."""
    targets = [found for found in _REDIRECTION.finditer(script) if shell.quoting_at(script, found.start()) in ("", "(")]
    targets = [
        found for found in targets if not found[0].startswith((">>", "tee -a")) or reads_the_end(script, found[1])
    ]
    names = {found[1] for found in targets if not found[1].startswith("/dev/") and "{seed" not in found[1]}
    rest = _REDIRECTION.sub(" ", script)
    return {name for name in names if re.search(rf"""(?:^|[\s<="'])(?:\./)?{re.escape(name)}(?![\w./$-])""", rest)}


def reads_the_end(source: str, name: str) -> bool:
    """Whether a simulator may take its result from the end of a file that it appends to. To count lines is harmless."""
    commands = re.split(r"[;\n]|&&", source)
    return source.count(name) > 1 and any(name in each and _LAST_LINE.search(each) for each in commands)


def absolute_paths(text: str) -> set[str]:
    return {path for path in _ABSOLUTE_PATH.findall(text) if not path.startswith(("/dev/", "/proc/", "/bin/", "/usr/"))}


@contextlib.contextmanager
def watching(folder: Path, others: Iterable[str]) -> Iterator[set[str]]:
    """Afterwards, the set has the files written and then read in the folder or among `others`, and the new folders."""
    found: set[str] = set()
    inside, others = list(islice(_folders(str(folder)), _MOST_FOLDERS)), set(others)
    folders = [*inside, *({os.path.dirname(path) for path in others} - set(inside))]
    libc = ctypes.CDLL(None)
    descriptor = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC) if hasattr(libc, "inotify_init1") else -1
    if descriptor < 0:
        before = _stamps(folders)
        yield found
        # A file that was only written has an older time of access than of change.
        found |= {
            path for path, (read, wrote) in _stamps(folders).items() if before.get(path, (0, 0))[1] < wrote <= read
        }
    else:
        try:
            events = _ACCESS | _MODIFY | _CLOSE_UNWRITTEN | _MOVED_TO | _CREATE
            watches = {libc.inotify_add_watch(descriptor, os.fsencode(each), events): each for each in folders}
            yield found
            found |= _read_back(descriptor, watches)
        finally:
            os.close(descriptor)
    found -= {path for path in found if os.path.dirname(path) not in inside and path not in others}


def _folders(top: str) -> Iterator[str]:
    """The nearest first."""
    queue = [top]
    for folder in queue:
        yield folder
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            queue += sorted(
                e.path for e in entries if e.is_dir(follow_symlinks=False) and not _SKIPPED.fullmatch(e.name)
            )


def _stamps(folders: Iterable[str]) -> dict[str, tuple[int, int]]:
    stamps: dict[str, tuple[int, int]] = {}
    for folder in folders:
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            stamps |= {e.path: (e.stat().st_atime_ns, e.stat().st_mtime_ns) for e in entries if e.is_file()}
    return stamps


def _read_back(descriptor: int, watches: dict[int, str]) -> set[str]:
    written, found = set[str](), set[str]()
    with contextlib.suppress(BlockingIOError):
        while data := os.read(descriptor, 1 << 20):
            position = 0
            while position < len(data):
                watch, event, _, size = _EVENT.unpack_from(data, position)
                position += _EVENT.size + size
                name = os.fsdecode(data[position - size : position].rstrip(b"\0"))
                path = os.path.join(watches.get(watch, ""), name)
                if event & _IS_FOLDER:
                    found |= {path} if event & _CREATE and not _SKIPPED.fullmatch(name) else set()
                elif event & (_MODIFY | _MOVED_TO):
                    written.add(path)
                elif event & (_ACCESS | _CLOSE_UNWRITTEN) and path in written:
                    found.add(path)
    return found
