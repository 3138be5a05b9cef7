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
        r, idle = 0.0, 0
        yield [self._request(0, self.cache.draws_for(self.rho()(r)))]
        while self.cache.space.n and self.frame_size >= SMALLEST_FRAME and idle < MOST_IDLE_ITERATIONS:
            if self.search:
                yield self._search(self.search, r)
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
                if success and p > self.update_r.beta_high:
                    self.frame_size = min(2 * self.frame_size, LARGEST_FRAME)
                if not success and p < self.update_r.beta_low:
                    self.frame_size /= 2
                r += self.update_r(p)
            # The incumbent is the best of the whole cache, as the paper's text says, not of the poll set alone.
            yield Iteration(self.recommend(), self.frame_size, sigma, outcome, polled_at, p)

    def recommend(self, caution: float | None = None) -> Estimate:
        return self.cache.estimate(self.ranking.incumbent(caution=caution))

    def _search(self, search: Search, r: float) -> list[Request]:
        draws = self.cache.draws_for(self.rho()(r - search.r_s))
        return [self._request(row, draws) for row in self.ranking.contenders(self.ranking.incumbent(), search.tau)]

    def _poll(self, centre: int, sigma: float) -> Generator[list[Request], None, tuple[list[int], bool]]:
        """Algorithm 1. Gives the poll points that have a value, and whether anything had to be observed."""
        rows = poll_set(self.ranking, centre, self.frame_size, self.rng)
        lacking = {row: self.cache.draws_to_reach(row, sigma) for row in (*rows, centre)}
        requests = [self._request(row, draws) for row, draws in lacking.items() if draws]
        yield requests
        return [row for row in rows if np.isfinite(self.cache.mean[0, row])], bool(requests)

    def _request(self, row: int, draws: float) -> Request:
        """No observation is coarser than sigma_max."""
        return Request(row, max(draws, self.cache.draws_for(self.rho().sigma_max)))
