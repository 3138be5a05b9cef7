"""From requests for draws to the calls that the simulator accepts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from dpmads_cli.config.model import Config
from dpmads_cli.solvers.mads.baselines import FIXED_SIGMA
from dpmads_cli.solvers.protocol import Request


class Job(NamedTuple):
    """One call to be made. Jobs of one batch with the same `stream` share a seed."""

    row: int
    draws: float
    stream: int | None = None


@dataclass(frozen=True)
class CallSizes:
    """`given` is the noise of one draw, None when it is to be estimated. `whole` says that draws are whole numbers."""

    given: float | None
    whole: bool
    fewest: float
    most: float
    calls_per_batch: int

    @classmethod
    def of(cls, config: Config, takes: frozenset[str]) -> Self:
        precision = config.precision
        stated = precision.sigma_per_draw
        given = None if isinstance(stated, str) else 1.0 if stated is None and "sigma" in takes else stated
        if not takes & {"sigma", "draws"}:
            return cls(given, True, 1, 1, 1)
        whole = "draws" in takes
        # A simulator cannot work out a standard error from a single draw.
        fewest: float = precision.min_draws_per_call or (2 if whole and "sigma" in config.blackbox.outputs else 1)
        most: float = precision.max_draws_per_call or math.inf
        if given and precision.sigma_min:
            most = min(most, (given / precision.sigma_min) ** 2)
        coarsest = config.algorithm.sigma if config.algorithm.name in FIXED_SIGMA else precision.sigma_max
        if given and coarsest:
            fewest = max((given / coarsest) ** 2, fewest if whole or precision.min_draws_per_call else 0)
        if whole:
            fewest, most = _round_up(fewest), most if math.isinf(most) else max(1, math.floor(most))
        return cls(given, whole, min(fewest, most), most, precision.calls_per_batch)

    def at_most(self, draws: float) -> Self:
        """The same, with no call larger than this, as far as the simulator allows."""
        if draws >= self.most:
            return self
        return replace(self, most=max(math.floor(draws) if self.whole else draws, self.fewest))

    def sigma(self, draws: float) -> float:
        """The sigma handed to the simulator. Rounded, so that a sigma from the config reaches it as it was written."""
        return float(f"{(self.given or 1.0) / math.sqrt(draws):.14g}")

    def jobs(self, requests: Sequence[Request], repeats: int = 0, common: bool = False) -> Iterator[Job]:
        """The calls of a batch. At least `repeats` of them repeat a point, which is what shows the noise.

        With `common`, the first calls of all requests share a seed, as do the second calls, and so on.
        """
        total = sum(request.draws for request in requests) or 1
        for place, (row, draws) in enumerate(requests):
            to_fill_workers = min(int(self.calls_per_batch * draws / total + 1e-9), int(draws / self.fewest))
            to_repeat = 1 + math.ceil((repeats - (0 if common else place)) / len(requests))
            for stream, part in enumerate(self._split(draws, max(to_fill_workers, to_repeat))):
                yield Job(row, part, stream if common else None)

    def _split(self, draws: float, parts: int) -> Iterator[float]:
        parts = max(parts, _round_up(draws / self.most))
        if not self.whole:
            each = min(max(draws / parts, self.fewest), self.most)
            return (each for _ in range(parts))
        each, larger = divmod(max(_round_up(draws), int(self.fewest) * parts), parts)
        return (each + (part < larger) for part in range(parts))


def _round_up(value: float) -> int:
    """The ceiling, but 100.00000000000001 is 100."""
    nearest = round(value)
    return max(1, nearest if abs(value - nearest) <= 1e-12 * value else math.ceil(value))
