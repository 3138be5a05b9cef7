"""Hold what repeated calls show against what the config claims."""

import math
from collections.abc import Callable, Mapping, Sequence

from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.estimates import rate_of
from dpmads_cli.solvers.noise import Sample, beyond_chance, scatter, sum_of_squares

# Identical repeats that contradict a claimed noise, and those that suggest an ignored seed when none is claimed.
_FEW, _MANY = 3, 9
# Before the run's end it takes this many points: a descent may be long on its way to where anything is random.
_MANY_POINTS = 50
# A claim is overruled by a scatter this many deviates beyond it, and this many times its variance.
_SURE, _MATTERS = 3.5, 2.0
# A standard error that rests on fewer degrees of freedom is often far too small by chance.
_RELIABLE = 7


class NoiseAudit:
    """Warns, once each, of repeats that are identical and of noise above the claim, which it then corrects."""

    def __init__(self, cache: Cache, title: Callable[[int], str], warn: Callable[[str], None]) -> None:
        self._cache, self._title = cache, title
        self._warn = warn
        self._latest: dict[int, Sample] = {}
        self._identical = 0
        self._identical_at: set[int] = set()
        self._told = False
        self._varies = False
        self._squares = 0.0
        self._pairs = 0
        self._too_noisy = False
        self._excess = [[0.0, 0.0] for _ in cache.noise]  # scatter in units of the claim, and its degrees of freedom

    def inspect(self, batch: Mapping[int, list[Sample]]) -> None:
        """Corrects the sigmas of these samples, where the simulator has proved to understate them."""
        for row, samples in batch.items():
            for sample in samples:
                before, self._latest[row] = self._latest.get(row), sample
                if before and math.isfinite(gap := sample.outputs[0] - before.outputs[0]):
                    self._check_seed(row, before, sample)
                    self._check_size(before, sample, gap)
            if len(samples) > 1:
                for output in range(len(self._excess)):
                    self._check_repeats(samples, output)
        factors = [noise.understated for noise in self._cache.noise]
        for samples in batch.values() if max(factors) > 1 else ():
            for place, sample in enumerate(samples):
                sigmas = tuple(sigma and sigma * factor for sigma, factor in zip(sample.sigmas, factors, strict=False))
                samples[place] = sample._replace(sigmas=sigmas)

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
        if self._identical >= _FEW if claimed else len(self._identical_at) >= _MANY_POINTS:
            self._warn_of_the_seed()

    def _warn_of_the_seed(self) -> None:
        """Not while a constraint has shown one value everywhere, as a rare event's count does."""
        unknown = (k for k, noise in enumerate(self._cache.noise) if k and not noise.known)
        rare = (rate_of(self._cache, k) or -1 < self._cache.support[k].ends(noisy=False)[0] < 0 for k in unknown)
        if not self._varies and not self._told and not any(rare):
            self._told = True
            self._warn(
                "repeated calls gave identical output. That is right for a deterministic simulator. If this one is "
                "random, it ignores its seed and the error bars are wrong: seed it from {seed} or DPMADS_SEED. "
                "Or it prints too few digits to show its noise"
            )

    def _check_size(self, before: Sample, sample: Sample, gap: float) -> None:
        noise = self._cache.noise[0]
        claims = [s.sigma(0) or (noise.per_draw / math.sqrt(s.draws) if noise.known else 0) for s in (before, sample)]
        is_shaky = any(s.sigma(0) and 2 <= s.draws <= _RELIABLE for s in (before, sample))
        if self._too_noisy or is_shaky or not all(claims):
            return
        # Where the claim is finer than the printed digits, rounding would pass for noise.
        ratio = gap / math.hypot(*claims, 1e-6 * before.outputs[0], 1e-6 * sample.outputs[0])
        self._squares += ratio * ratio
        self._pairs += 1
        # Points are revisited because they were lucky, which alone can double the gaps: the bar is high.
        if self._pairs >= 3 and self._squares > 6 * self._pairs + 30:
            self._overrule(0, math.sqrt(self._squares / self._pairs), bool(sample.sigma(0)))

    def _check_repeats(self, samples: Sequence[Sample], output: int) -> None:
        """Calls made together at one point were not chosen by luck, so their scatter is a fair test of the claim."""
        noise, is_reported = self._cache.noise[output], all(sample.sigma(output) for sample in samples)
        claimed = noise.per_draw**2 if noise.known else 0.0
        if is_reported:
            squares, freedom = sum_of_squares(samples, output)
            claimed = squares / (freedom - 2) if freedom >= _RELIABLE else 0.0
        seen, excess = scatter(samples, output), self._excess[output]
        if not claimed or not math.isfinite(seen.squares):
            return
        excess[0] += seen.squares / (claimed + samples[0].draws * (1e-6 * samples[0].outputs[output]) ** 2)
        excess[1] += seen.freedom
        ratio = excess[0] / excess[1]
        if noise.understated > 1 or (ratio > _MATTERS and beyond_chance(ratio, excess[1], _SURE)):
            self._overrule(output, math.sqrt(max(ratio, _MATTERS)), is_reported)

    def _overrule(self, output: int, factor: float, is_reported: bool) -> None:
        noise, subject = self._cache.noise[output], self._title(output)
        is_news = noise.understated == 1
        self._too_noisy |= not output
        noise.understated = factor
        if noise.known:
            noise.distrust(factor)
        if is_reported:
            remedy = (
                f"From here on its sigma is corrected. It must be the standard error of {subject}, and draws that are "
                "correlated make it too small: compute it from the means of long batches"
            )
        else:
            key = "precision.constraint_sigma_per_draw" if output else "precision.sigma_per_draw"
            remedy = f"From here on the noise is estimated. Correct {key} for the next run"
        if is_news:
            self._warn(f"the simulator is about {factor:.3g} times noisier than it claims. {remedy}")
