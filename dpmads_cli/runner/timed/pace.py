"""What the time left buys on the workers that are there, and how large a call should be."""

import math

from dpmads_cli.blackbox.executors.pool import Pool
from dpmads_cli.runner.calls.budget import Budget
from dpmads_cli.runner.calls.costs import Cost, Costs
from dpmads_cli.runner.calls.sizing import CallSizes
from dpmads_cli.solvers.protocol import Remaining

# The smallest call worth making spends this share of a launch's time on draws; one squeezed by a limit, the second.
ECONOMICAL, SQUEEZED = 0.15, 0.1
# A call has at most this many times the draws of any before it. A batch risks this share of the time left on that,
# or else the time of one more such call on each worker.
GROWTH, RISK = 32, 0.1
# Unless launches are dear, a call lasts at most this share of the run, which is what a kill can cost a worker.
LONGEST = 0.02
# More would overflow a simulator's 32-bit count, or put its sigma below rounding.
MOST_WHOLE, MOST_FRACTIONAL = 2_000_000_000, 1e24
# A batch lasts this many times the solver's own computing, as long as the run has time for so many batches.
OVER_OWN, FEWEST_BATCHES = 9, 50
# Standard deviations of log seconds within which a call is planned to end, and after which it is overdue.
TAIL, OVERDUE = 2.3, 3.0
# With time for this many batches of economical calls, half of it is offered for more draws.
SCARCE = 200
# The most of the time that slow calls can claim for the confirmation.
MOST_RESERVED = 0.15


class Pace:
    """`own` is the seconds that the solver computes between batches, and `waves` the points of a batch for each worker.

    The calls of the last batch had about `lately` draws. Calls above `ceiling` draws were seen to fail.
    """

    def __init__(self, sizes: CallSizes, budget: Budget, pool: Pool, timeout: float | None, stages: int) -> None:
        self.sizes, self.budget, self.pool = sizes, budget, pool
        self.costs = Costs(pool.workers)
        self.own, self.waves, self.lately = 0.0, 1.0, 0.0
        self.ceiling = max(MOST_WHOLE if sizes.whole else MOST_FRACTIONAL, sizes.fewest)
        self._timeout, self._stages = timeout or math.inf, stages
        self._limit = budget.stop.max_time or math.inf

    @property
    def cost(self) -> Cost:
        return self.costs.cost

    @property
    def workers(self) -> int:
        return max(self.pool.workers, 1)

    @property
    def seconds_left(self) -> float:
        """For the search, or for the confirmation once that has begun."""
        budget, limit = self.budget, self._limit
        left = limit - min(0.005 * limit, 1) - budget.seconds
        if budget.confirming:
            return left
        left -= min(2 * self.own, 0.05 * limit)
        if not budget.stop.confirm:
            return left
        slow = self.cost.seconds(self._squeezed, TAIL) * self._stages
        wanted = max(min(slow, MOST_RESERVED * limit), 1.5 * self.cost.seconds(self._squeezed))
        return left - max(budget.stop.confirm * limit, wanted)

    @property
    def most(self) -> float:
        """The draws of a call, as far as the simulator and its timeout allow."""
        most, cost = min(self.sizes.most, self.ceiling), self.cost
        if self._timeout < math.inf:
            seconds = self._timeout / max(2, math.exp(OVERDUE * cost.spread))
            sure = max(cost.surely_within(self._timeout / max(1.5, math.exp(cost.spread))), 2 * cost.largest)
            # Where the launch alone takes longer than that, the draws may still add a little to it.
            little = max(
                2 * SQUEEZED * cost.least_worth, 2 * cost.largest * (cost.most_worth > cost.largest / SQUEEZED)
            )
            most = min(most, sure, max(cost.draws_within(seconds), little))
        return self.sized(most)

    @property
    def largest(self) -> float:
        """The draws of a call that is launched now."""
        cost, left = self.cost, self.seconds_left
        seconds = min(left / 2 / math.exp(cost.spread), max(LONGEST * self._limit, 10 * cost.launch))
        planned = max(cost.draws_within(seconds), ECONOMICAL * cost.most_worth)
        risked = max(RISK * left / self.waves, (1 + 1 / self.waves) * cost.seconds(cost.largest))
        tried = min(cost.surely_within(risked), GROWTH * cost.largest)
        return self.sized(min(planned, tried, self.most))

    @property
    def fewest(self) -> float:
        """The economical size of a call. It errs upward, as only a larger call can show that draws are cheap.

        The more calls a worker makes before the size is chosen again, the less it errs.
        A limit on draws must last for as many calls as there is time for.
        """
        cost, bold = self.cost, 1 / self.waves
        draws = min(ECONOMICAL * cost.most_worth**bold * cost.worth ** (1 - bold), self.largest)
        if most_draws := self.budget.stop.max_draws:
            calls = self.workers * self._limit / max(cost.mean_seconds(draws), 1e-9)
            draws = min(
                draws, ECONOMICAL * most_draws / max(min(calls, self.budget.stop.max_evaluations or calls), 100)
            )
        return self.sized(draws)

    @property
    def needed(self) -> float:
        """The share of the workers' time that the limits on draws and calls can fill."""
        draws, calls = self.budget.unspent()
        cost = self.cost
        if math.isinf(min(draws, calls)):
            return 1.0
        calls = min(calls, draws / self.fewest)
        seconds = calls * cost.mean_seconds(min(draws / max(calls, 1), self.fewest))
        if math.isfinite(draws):
            seconds = max(seconds, min(draws, calls * self.most) * cost.per_draw)
        return min(seconds / (self.workers * max(self.seconds_left, 1e-9)), 1.0)

    @property
    def usable(self) -> int:
        """The workers that it pays to keep busy."""
        return max(math.ceil(self.workers * self.needed), 1)

    def remaining(self, repeats: bool = False) -> Remaining:
        """With `repeats`, some workers are left for the calls that show the noise."""
        cost, fewest, largest, usable = self.cost, self.fewest, self.largest, self.usable
        draws, calls = self.budget.unspent()
        if not cost.per_draw:
            return Remaining(draws, calls, fewest, self.most)
        each = cost.mean_seconds(fewest)
        batch = min(OVER_OWN * self.own, max(self._limit / FEWEST_BATCHES, self.own)) * self.needed
        waves = max(round(batch / cost.mean_seconds(max(self.lately, fewest))), 1)
        seconds = self.workers * max(self.seconds_left, 0) / (1 + self.own / max(waves * each, self._limit / 100))
        most = largest if math.isfinite(calls) else self.most  # a request beyond it is split, and calls are counted
        largest = min(largest, 4 * cost.largest)
        in_time = seconds * largest / cost.mean_seconds(largest)
        # Draws and calls compete for the time. The fewer the batches left, the more each further one is worth.
        batches = self._limit / (each * self.waves)
        in_time = max(in_time * batches / (batches + SCARCE), min(in_time, 1.2 * fewest * seconds / each))
        width = usable * waves
        width -= (1 + width // 12) * (repeats and width > 4)
        return Remaining(min(draws, in_time), min(calls, seconds / each), fewest, most, width)

    def admitted(self, draws: float, insist: bool) -> float | None:
        """The draws with which a call can be launched now, if any. With `insist`, an even chance to end will do."""
        cost, left = self.cost, self.seconds_left
        if draws > self.sizes.fewest and self._timeout < math.inf:
            draws = min(draws, self.most)
        deviations = TAIL if self.budget.confirming else 1
        if cost.seconds(draws, deviations) <= left:
            return draws
        fitting = cost.draws_within(left / math.exp(deviations * cost.spread))
        draws = min(draws, self.sized(max(fitting, self._squeezed)))
        return draws if fitting >= draws or (insist and cost.seconds(draws) <= left) else None

    def patience(self, draws: float) -> float:
        """The seconds after which a call is overdue."""
        return 2 * self.cost.seconds(draws, OVERDUE) + 1 if self.cost.per_draw else math.inf

    def sized(self, draws: float) -> float:
        """The nearest size below that the simulator takes."""
        draws = max(min(draws, self.sizes.most), self.sizes.fewest)
        return int(draws) if self.sizes.whole else draws

    @property
    def _squeezed(self) -> float:
        return self.sized(min(SQUEEZED * self.cost.worth, 2 * self.cost.largest, self.ceiling))
