"""Start a program in a process group of its own, as cheaply as the system allows.

With a fast simulator the launch is most of a run's time. `subprocess` encodes the whole environment again for every
process, and `os.posix_spawn` cannot change folder, so on Linux the C library's `posix_spawnp` is called directly.
Everything else, and every failure to start, is left to `subprocess`.
"""

import ctypes
import functools
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Protocol

# POSIX_SPAWN_* in glibc and musl. A group, not a session: Linux schedules each session apart, which is slower on a
# busy machine and undoes `nice`.
_SETPGROUP, _SETSIGDEF = 0x02, 0x04
_Opaque = ctypes.c_uint64 * 64  # room for any of the C library's structures used here


class Child(Protocol):
    """As much of `subprocess.Popen` as is used."""

    pid: int

    def poll(self) -> int | None: ...

    def wait(self) -> int | None: ...


class Spawner:
    """Starts programs with this process's environment plus `extra`."""

    def __init__(self, extra: Mapping[str, str]) -> None:
        self._environment = {**os.environ, **extra}
        for name in ("PWD", "DPMADS_SEED"):
            self._environment.pop(name, None)
        self._entries = [os.fsencode(f"{name}={value}") for name, value in self._environment.items()]
        self._array = (ctypes.c_char_p * (len(self._entries) + 3))(None, None, *self._entries, None)
        self._is_direct = "PATH" not in extra and _library() is not None  # posix_spawnp searches our own PATH

    def start(self, arguments: Sequence[str], folder: str, seed: int, stdout: int, stderr: int) -> Child:
        """Raises `OSError` as `subprocess.Popen` does."""
        if self._is_direct and stdout > 2 and (child := self._start_directly(arguments, folder, seed, stdout, stderr)):
            return child
        env = self._environment | {"PWD": folder, "DPMADS_SEED": str(seed)}
        return subprocess.Popen(
            arguments,
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )

    def _start_directly(
        self, arguments: Sequence[str], folder: str, seed: int, stdout: int, stderr: int
    ) -> Child | None:
        library = _library()
        assert library is not None
        libc, attributes = library
        path = os.fsencode(folder)
        argv = (ctypes.c_char_p * (len(arguments) + 1))(*map(os.fsencode, arguments))
        envp = type(self._array).from_buffer_copy(self._array)
        envp[0], envp[1] = b"PWD=" + path, b"DPMADS_SEED=%d" % seed
        actions, pid = _Opaque(), ctypes.c_int()
        if libc.posix_spawn_file_actions_init(actions):
            return None
        failed = (
            libc.posix_spawn_file_actions_adddup2(actions, stdout, 1)
            or libc.posix_spawn_file_actions_adddup2(actions, stderr, 2)
            or libc.posix_spawn_file_actions_addopen(actions, 0, b"/dev/null", os.O_RDONLY, 0)
            or libc.posix_spawn_file_actions_addchdir_np(actions, path)
            or libc.posix_spawnp(ctypes.byref(pid), argv[0], actions, attributes, argv, envp)
        )
        libc.posix_spawn_file_actions_destroy(actions)
        return None if failed else _Spawned(pid.value)


class _Spawned:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._status: int | None = None

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int | None:
        while self._reap(0) is None:
            pass
        return self._status

    def _reap(self, options: int) -> int | None:
        if self._status is None:
            try:
                pid, status = os.waitpid(self.pid, options | os.WUNTRACED)
            except ChildProcessError:  # SIGCHLD is ignored, so the status is lost; subprocess also takes it as 0
                pid, status = self.pid, 0
            if pid and not os.WIFSTOPPED(status):
                self._status = os.waitstatus_to_exitcode(status)
            elif pid and os.WSTOPSIG(status) in (
                signal.SIGTTIN,
                signal.SIGTTOU,
            ):  # it would wait for ever for a password
                os.killpg(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
                self._status = -os.WSTOPSIG(status)
        return self._status


@functools.cache
def _library() -> tuple[ctypes.CDLL, "ctypes.Array[ctypes.c_uint64]"] | None:
    """The C library and the attributes of every launch, where it has all that is needed (glibc 2.29, musl 1.1.24)."""
    libc = ctypes.CDLL(None)
    if sys.platform != "linux" or not hasattr(libc, "posix_spawn_file_actions_addchdir_np"):
        return None
    attributes, ignored_by_python = _Opaque(), _Opaque()
    failed = (
        libc.sigemptyset(ignored_by_python)
        or libc.sigaddset(ignored_by_python, int(signal.SIGPIPE))
        or libc.sigaddset(ignored_by_python, int(signal.SIGXFSZ))
        or libc.posix_spawnattr_init(attributes)
        or libc.posix_spawnattr_setsigdefault(attributes, ignored_by_python)
        or libc.posix_spawnattr_setflags(attributes, _SETPGROUP | _SETSIGDEF)
    )
    return None if failed else (libc, attributes)
