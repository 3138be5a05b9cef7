"""DpMads and MpMads: the paper's Algorithms 1 and 2. They differ only in `UpdateR` and in the search."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from dpmads_cli.solvers.cache import Cache
from dpmads_cli.solvers.mesh import LARGEST_FRAME, SMALLEST_FRAME, poll_set
from dpmads_cli.solvers.precision import Rho, UpdateR
from dpmads_cli.solvers.protocol import Estimate, Iteration, Request, Steps
from dpmads_cli.solvers.ranking import Ranking

# With sigma_min > 0 and no search, every nearby point may be as precise as it can get. The run then ends.
MOST_IDLE_ITERATIONS = 500
# Gaussian noise never ties. A few ties with no success mean a plateau, if no noise has been seen. If there is noise,
# they may be counts of rare events: only ties that outlast 1e8 times the draws come from rounding.
FEW_TIES = 5
MANY_TIES = 40


@dataclass(frozen=True)
class Search:
    """Observe again, at `rho(r - r_s)`, every point that beats the incumbent with a p-value of at least `tau`."""

    tau: float = 0.25
    r_s: float = -5.0


@dataclass
class DpMads:
    """`rho` is asked anew at each use, because sigma_max follows an estimated noise."""

    cache: Cache
    ranking: Ranking
    rho: Callable[[], Rho]
    update_r: UpdateR
    search: Search | None
    frame_size: float
    rng: np.random.Generator

    def steps(self) -> Steps:
        """Algorithm 2."""
        r, idle, ties = 0.0, 0, 0
        yield self._requests({0: self.cache.draws_for(self.rho()(r))})
        while self.cache.space.n and self.frame_size >= SMALLEST_FRAME and idle < MOST_IDLE_ITERATIONS:
            exhausted = self.rho().exhausted(r)
            if self.search:
                yield self._search(self.search, r, incumbent_alone=exhausted or ties >= FEW_TIES)
            centre = self.ranking.incumbent()
            sigma = self.rho()(r)
            candidates, asked = yield from self._poll(centre, sigma)
            idle = 0 if asked or self.search else idle + 1

            p, polled_at = None, r
            if not candidates:
                outcome = "barrier"
                self.frame_size /= 2
            else:
                success, p = self.ranking.challenge(candidates, centre)
                outcome = "success" if success else "failure"
                ties = 0 if success else ties + (p == 0.5)
                # Beyond the paper, which would wait for ever on a doubt that no precision can settle.
                undecidable = exhausted or (p == 0.5 and ties >= (MANY_TIES if sigma else FEW_TIES))
                if success and p > self.update_r.beta_high:
                    self.frame_size = min(2 * self.frame_size, LARGEST_FRAME)
                elif (not success and p < self.update_r.beta_low) or undecidable:
                    self.frame_size /= 2
                r += self.update_r(p)
            # The incumbent is the best of the whole cache, as the paper's text says, not of the poll set alone.
            yield Iteration(self.recommend(), self.frame_size, sigma, outcome, polled_at, p)

    def recommend(self, caution: float | None = None) -> Estimate:
        return self.cache.estimate(self.ranking.incumbent(caution=caution))

    def _search(self, search: Search, r: float, incumbent_alone: bool) -> list[Request]:
        incumbent = self.ranking.incumbent()
        rows = [incumbent] if incumbent_alone else self.ranking.contenders(incumbent, search.tau)
        return self._requests(dict.fromkeys(rows, self.cache.draws_for(self.rho()(r - search.r_s))))

    def _poll(self, centre: int, sigma: float) -> Generator[list[Request], None, tuple[list[int], bool]]:
        """Algorithm 1. Gives the poll points that have a value, and whether anything had to be observed."""
        rows = poll_set(self.ranking, centre, self.frame_size, self.rng)
        requests = self._requests({row: self.cache.draws_to_reach(row, sigma) for row in (*rows, centre)})
        yield requests
        return [row for row in rows if self.cache.draws[row] and row not in self.cache.barred], bool(requests)

    def _requests(self, draws_by_row: dict[int, float]) -> list[Request]:
        """No observation is coarser than sigma_max."""
        fewest = self.cache.draws_for(self.rho().sigma_max)
        return [Request(row, max(draws, fewest)) for row, draws in draws_by_row.items() if draws]
