"""Hold what repeated calls show against what the config claims."""

import math
from collections.abc import Callable, Mapping, Sequence

from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import rate_of
from dpmads_cli.solvers.noise import Sample

# Identical repeats that contradict a claimed noise, and those that suggest an ignored seed when none is claimed.
_FEW, _MANY = 3, 9


class NoiseAudit:
    """Warns, once each, of repeats that are identical and of noise far above the claim."""

    def __init__(self, cache: Cache, warn: Callable[[str], None]) -> None:
        self._cache = cache
        self._warn = warn
        self._latest: dict[int, Sample] = {}
        self._identical = 0
        self._identical_at: set[int] = set()
        self._told = False
        self._varies = False
        self._squares = 0.0
        self._pairs = 0
        self._too_noisy = False

    def inspect(self, batch: Mapping[int, Sequence[Sample]]) -> None:
        for row, samples in batch.items():
            for sample in samples:
                before, self._latest[row] = self._latest.get(row), sample
                if before and math.isfinite(gap := sample.outputs[0] - before.outputs[0]):
                    self._check_seed(row, before, sample)
                    self._check_size(before, sample, gap)

    def conclude(self) -> None:
        if self._identical >= _MANY:
            self._warn_of_the_seed()

    def _check_seed(self, row: int, before: Sample, sample: Sample) -> None:
        if self._varies or before.draws != sample.draws:
            return
        self._varies = before.outputs != sample.outputs
        self._identical += not self._varies
        self._identical_at.add(row)
        # An output of unknown noise may be a count of rare events, or exact at one point alone.
        claimed = self._cache.noise[0].known and self._cache.noise[0].per_draw
        if self._identical >= _FEW if claimed else len(self._identical_at) >= _MANY:
            self._warn_of_the_seed()

    def _warn_of_the_seed(self) -> None:
        """Not while a constraint has shown one value everywhere, as a rare event's count does."""
        unknown = (k for k, noise in enumerate(self._cache.noise) if k and not noise.known)
        if not self._varies and not self._told and not any(rate_of(self._cache, output) for output in unknown):
            self._told = True
            self._warn(
                "repeated calls gave identical output. That is right for a deterministic simulator. If this one is "
                "random, it ignores its seed and the error bars are wrong: seed it from {seed} or DPMADS_SEED"
            )

    def _check_size(self, before: Sample, sample: Sample, gap: float) -> None:
        noise = self._cache.noise[0]
        claims = [s.sigma(0) or (noise.per_draw / math.sqrt(s.draws) if noise.known else 0) for s in (before, sample)]
        if self._too_noisy or not all(claims):
            return
        # Where the claim is finer than the printed digits, rounding would pass for noise.
        ratio = gap / math.hypot(*claims, 1e-6 * before.outputs[0], 1e-6 * sample.outputs[0])
        self._squares += ratio * ratio
        self._pairs += 1
        # Points are revisited because they were lucky, which alone can double the gaps: the bar is high.
        if self._pairs >= 3 and self._squares > 6 * self._pairs + 30:
            self._too_noisy = True
            factor = math.sqrt(self._squares / self._pairs)
            if sample.sigma(0):
                remedy = "Check that its sigma output is the standard error of the objective"
            else:
                remedy = "From here on the noise is estimated. Correct precision.sigma_per_draw for the next run"
                noise.distrust(factor)
            self._warn(f"the simulator is about {factor:.3g} times noisier than it claims. {remedy}")
