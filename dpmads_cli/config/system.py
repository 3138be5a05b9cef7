"""The systems that dpmads runs on."""

import os

from dpmads_cli.errors import DpmadsError


def require_posix() -> None:
    """Refuse other systems in words, before an import of fcntl or a call of killpg does it obscurely."""
    if os.name != "posix":
        raise DpmadsError("dpmads needs a POSIX system, such as Linux or macOS. On Windows, install it inside WSL.")
