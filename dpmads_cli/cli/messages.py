"""Plain lines for stderr."""

import sys
from contextlib import suppress


def tell(message: str) -> None:
    """Print a line on stderr. A closed terminal or a full log must not end a run."""
    with suppress(OSError):
        if sys.stderr is not None:  # print would fall back to stdout
            print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Print a warning on stderr."""
    tell(f"warning: {message}")
