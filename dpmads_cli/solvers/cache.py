"""The paper's cache: every point met, with its maximum-likelihood estimate (section 2.1)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dpmads_cli.solvers.noise import Noise, Sample, SumOfSquares, average, sum_of_squares
from dpmads_cli.solvers.protocol import Estimate, Floats, Rows
from dpmads_cli.solvers.space import Point, Space
from dpmads_cli.solvers.support import Support

# A point's own noise estimate stands alone from this many degrees of freedom.
ENOUGH_FREEDOM = 12


class Cache:
    """Points are known by their row; row 0 is the start. Arrays over outputs are indexed `[output, row]`.

    At one point sigma^2 is proportional to 1 / draws, so the paper's weights 1 / sigma^2 are the draws. Weighting by
    draws stays unbiased when sigma is itself an estimate. A point not observed, or barred, has a mean of `inf`.

    A sigma is the objective's. Where that is exact, it is the first noisy constraint's: `sigma_output` says which.
    `changes` lists the rows in the order that their estimates changed, for those who keep something derived from them.
    `partial` has the outputs of the call that barred a row: `inf` or `nan` where it gave none. `imported` has the
    rows that were observed with no request from the solver, and `starts` those that the user offers as starts.
    """

    def __init__(self, space: Space, noise: Sequence[Noise]) -> None:
        self.space = space
        self.noise = noise
        self.points: list[Point] = []
        self.barred: set[int] = set()
        self.sigma_output = next((output for output, each in enumerate(noise) if each.per_draw), 0)
        self.changes: list[int] = []
        self.partial: dict[int, tuple[float, ...]] = {}
        self.imported: set[int] = set()
        self.starts = [0]
        self.support = [Support() for _ in noise]
        self._found_noisy: set[int] = set()
        self._rows: dict[Point, int] = {}
        self._u = np.zeros((0, space.n))
        self._draws = np.zeros(0)
        self._mean, self._error, self._squares, self._freedom = np.zeros((4, len(noise), 0))
        self.rows(np.zeros((1, space.n)))

    @property
    def u(self) -> Floats:
        return self._u[: len(self.points)]

    @property
    def draws(self) -> Floats:
        return self._draws[: len(self.points)]

    @property
    def mean(self) -> Floats:
        return self._mean[:, : len(self.points)]

    @property
    def error(self) -> Floats:
        return self._error[:, : len(self.points)]

    @property
    def needs_repeats(self) -> bool:
        """Whether some output is noisy, by an amount that has to be estimated."""
        return any(not noise.known and noise.per_draw for noise in self.noise)

    def rows(self, coordinates: Floats) -> list[int]:
        """The row of each point, made if it is new. A point reached twice is one entry."""
        return [self._row(x, u) for x, u in zip(self.space.points(coordinates), coordinates, strict=True)]

    def row_of(self, x: Point) -> int:
        return self._row(x, self.space.coordinates(x))

    def estimate(self, row: int) -> Estimate:
        return Estimate(row, self._mean[:, row].copy(), self._error[:, row].copy())

    def evidence(self, rows: Rows | slice, output: int) -> tuple[Floats, Floats]:
        """The `SumOfSquares` of each of these rows, as two arrays."""
        size = len(self.points)
        return self._squares[output, :size][rows], self._freedom[output, :size][rows]

    def draws_to_reach(self, row: int, sigma: float) -> float:
        """The draws that bring a point's standard error down to `sigma`; 0 if it is there already, or barred."""
        if row in self.barred:
            return 0.0
        had = float(self._draws[row])
        if not had:
            return self.draws_for(sigma)
        excess = draws_at(float(self._error[self.sigma_output, row]), sigma) - 1
        return had * excess if excess > 1e-9 else 0.0  # rounding must not cause a top-up of nothing

    def draws_for(self, sigma: float) -> float:
        """The draws of one observation at `sigma`. Where there is no noise, one will do."""
        return draws_at(self.noise[self.sigma_output].per_draw, sigma) or 1.0

    def bar(self, row: int) -> None:
        """The extreme barrier: the point has no value, and is not asked again."""
        self.barred.add(row)
        self.changes.append(row)
        self._mean[:, row] = self._error[:, row] = math.inf

    def learn(self, batch: Mapping[int, Sequence[Sample]]) -> None:
        """Take in a batch's samples, by row."""
        for row, samples in batch.items():
            for sample in samples:
                if not all(map(math.isfinite, sample.outputs)):
                    self.bar(row)
                    self.partial[row] = sample.outputs
                    break
        batch = {row: samples for row, samples in batch.items() if row not in self.barred}
        for output, noise in enumerate(self.noise):
            if not noise.known:
                self._learn_noise(batch, output)
        self.changes += batch
        for row, samples in batch.items():
            had, added = float(self._draws[row]), sum(sample.draws for sample in samples)
            self._draws[row] = total = had + added
            for output, noise in enumerate(self.noise):
                for sample in samples:
                    self.support[output].add(
                        row, sample.outputs[output], sample.sigma(output) == 0 and sample.draws > 1
                    )
                old, new = float(self._mean[output, row]), average(samples, output)
                self._mean[output, row] = old + (new - old) * (added / total) if had else new
                own = SumOfSquares(float(self._squares[output, row]), float(self._freedom[output, row]))
                self._error[output, row] = noise.at_point(own, ENOUGH_FREEDOM)[0] / math.sqrt(total)

    def _learn_noise(self, batch: Mapping[int, Sequence[Sample]], output: int) -> None:
        # Only calls of one batch are compared: a point is revisited because it looked good, which inflates the gap
        # between its old and new values. That gap still shows that an output taken for exact is not.
        noise = self.noise[output]
        for row, samples in batch.items():
            evidence = sum_of_squares(samples, output)
            if not noise.per_draw and not evidence.squares and self._draws[row]:
                evidence = sum_of_squares(
                    [Sample(tuple(self._mean[:, row].tolist()), self._draws[row]), *samples], output
                )
            noise.update(evidence)
            self._squares[output, row] += evidence.squares
            self._freedom[output, row] += evidence.freedom
        if noise.per_draw and output not in self._found_noisy:
            # Points seen while this output passed for exact, or for quieter than it is, must not stay trusted.
            seen = np.flatnonzero(self.draws)
            self._error[output, seen] = np.maximum(self._error[output, seen], noise.per_draw / self.draws[seen] ** 0.5)
            self._found_noisy.add(output)
            self.changes += seen.tolist()
            self.sigma_output = next(k for k, each in enumerate(self.noise) if each.per_draw)

    def _row(self, x: Point, u: Floats) -> int:
        row = self._rows.setdefault(x, len(self.points))
        if row == len(self.points):
            if row == len(self._draws):
                self._grow(max(row, 256))
            self.points.append(x)
            self._u[row] = u
        return row

    def _grow(self, more: int) -> None:
        self._u = np.pad(self._u, ((0, more), (0, 0)))
        self._draws = np.pad(self._draws, (0, more))
        columns = ((0, 0), (0, more))
        self._mean, self._error = (np.pad(a, columns, constant_values=math.inf) for a in (self._mean, self._error))
        self._squares, self._freedom = (np.pad(a, columns) for a in (self._squares, self._freedom))


def draws_at(spread: float, sigma: float) -> float:
    """How many draws of this spread have a mean with the standard error `sigma`. Never overflows."""
    return min(spread / sigma, 1e100) ** 2 if sigma else 0.0
