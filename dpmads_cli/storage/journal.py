"""Appending to a journal: locked against a second run, flushed at every line, synced every second."""

import errno
import fcntl
import os
import threading
from contextlib import suppress
from pathlib import Path
from weakref import WeakSet

from pydantic_core import to_json

from dpmads_cli.errors import DpmadsError, UsageError
from dpmads_cli.storage.files import sync_file, sync_folder
from dpmads_cli.storage.history import Entry, Record

SYNC_SECONDS = 0.5

_open: WeakSet["Journal"] = WeakSet()


class Journal:
    """The lock is the kernel's and dies with the process, so a crash leaves none behind."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor, self.is_locked = _open_locked(path)
        self._unsynced = False
        self._sync_fault: OSError | None = None
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_syncing, name="dpmads-journal", daemon=True)
        self._syncer.start()
        _open.add(self)
        sync_folder(path.parent)

    def append(self, entry: Entry) -> None:
        fields = entry._asdict()
        for name in Record._field_defaults if isinstance(entry, Record) else ():
            if fields[name] is None:
                del fields[name]
        line = to_json(fields) + b"\n"
        try:
            while line:
                line = line[os.write(self._descriptor, line) :]
            self._unsynced = True
            if self._sync_fault:
                raise self._sync_fault
        except OSError as error:
            raise DpmadsError(f"{self.path}: cannot be written: {error.strerror}. Mend that, then resume") from None

    def cut(self, size: int) -> None:
        """Drop everything after the first `size` bytes."""
        os.ftruncate(self._descriptor, size)

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        self._sync()
        _open.discard(self)
        os.close(self._descriptor)

    def _keep_syncing(self) -> None:
        while not self._closing.wait(SYNC_SECONDS):
            self._sync()

    def _sync(self) -> None:
        if self._unsynced:
            self._unsynced = False
            try:
                sync_file(self._descriptor)
            except OSError as error:
                self._sync_fault = error


def _open_locked(path: Path) -> tuple[int, bool]:
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Another run may have moved the file to a backup between the two calls above.
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor, True
    except OSError as error:
        if error.errno not in (errno.EWOULDBLOCK, errno.EACCES, errno.ENOENT):
            return descriptor, False  # a file system without locks: better unguarded than unusable
    os.close(descriptor)
    raise UsageError(f"{path} is in use by another dpmads run. Wait for it, or choose another output with -o")


def _release_in_child() -> None:
    """A process forked by a Python blackbox must not keep the lock when the run is gone."""
    for journal in _open:
        with suppress(OSError):
            os.close(journal._descriptor)
    _open.clear()


os.register_at_fork(after_in_child=_release_in_child)
