"""What the runner and a simulator say to each other."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

Covariance = tuple[tuple[float | None, ...], ...] | None


class Call(NamedTuple):
    """One launch. Integer variables, and the draws of a simulator that takes draws, are `int`; a word is `str`."""

    number: int
    x: tuple[float | str, ...]
    sigma: float
    draws: float
    seed: int


class Outcome(NamedTuple):
    """One number per entry of `blackbox.outputs`, or no number and the reason.

    Where the numbers are means of rows of draws, `covariance` is theirs, with None for one that is not.
    """

    values: tuple[float, ...]
    error: str | None
    seconds: float
    covariance: Covariance = None


class Blackbox(Protocol):
    """A simulator. A failed call is an `Outcome` with an error, never an exception."""

    @property
    def takes(self) -> frozenset[str]:
        """Which of "sigma", "draws" and "seed" it is handed."""

    def __call__(self, call: Call) -> Outcome: ...


class Executor(Protocol):
    """Where calls run."""

    def run(self, calls: Iterable[Call], finished: Callable[[Call, Outcome], None]) -> None:
        """Make every call, and return when the last has ended.

        A call is taken from `calls` only when a worker is free for it, so the iterable can end a batch at a deadline.
        `finished` is called as soon as each call ends, one at a time, in any order, from any thread. On an exception,
        an interruption included, the calls in flight are ended and not reported. An executor that cannot go on raises
        `DpmadsError`.
        """

    def close(self) -> None:
        """Leave no simulator running."""
