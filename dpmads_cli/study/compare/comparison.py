"""Compare runs: the table by variant, and the profiles."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from dpmads_cli.config.model import Config
from dpmads_cli.errors import UsageError
from dpmads_cli.study.compare.evidence import Evidence, weigh
from dpmads_cli.study.compare.profiles import Curve, Steps, performance_ratios, quartiles, share_at_least, share_at_most
from dpmads_cli.study.compare.scores import Scores, Yardstick, score
from dpmads_cli.study.compare.varied import by_number
from dpmads_cli.study.runs import Name, Run, name_runs, natural, read_runs, simulator_name

_MEDIAN_OVER_MEAN = math.sqrt(math.pi / 2)  # the ratio of their standard errors, for many Gaussian values
_GOAL = ("objective", "constraints", "lower", "upper", "granularity", "values")


class Spread(NamedTuple):
    q1: float
    median: float
    q3: float


class Problem(NamedTuple):
    """`sign` turns scores into the user's values. `reference_draws` buy one estimate at the reference sigma."""

    name: str
    sign: float
    scores: Scores
    reference_draws: float
    simulator: str = ""

    @property
    def varied(self) -> str:
        """The keys that tell it from other problems of its simulator."""
        return self.name.removeprefix(self.simulator).strip()

    @property
    def basis(self) -> str:
        return "truth" if self.scores.truth else "estimates"


class Entry(NamedTuple):
    """One scored run. In a performance profile it meets the other variants' runs of the same `contest`."""

    problem: Problem
    variant: str
    evidence: Evidence
    final: float
    curve: Curve
    contest: tuple[str, int]


class Row(NamedTuple):
    """One variant on one problem. An infeasible answer has the worst value there is.

    `error` is the median standard error of the runs' fresh estimates, where the values are those. `middle` is the
    run with the median value, or the better of two.
    """

    problem: Problem
    variant: str
    runs: int
    feasible: int
    confirmed: int
    value: Spread
    draws: Spread
    calls: Spread
    error: float
    middle: Run

    def within_noise_of(self, other: "Row") -> bool:
        """Whether the estimates' own errors could explain the difference of the two medians."""
        error = _MEDIAN_OVER_MEAN * math.hypot(*(row.error / math.sqrt(row.runs) for row in (self, other)))
        return abs(self.value.median - other.value.median) < 2 * error


class Profile(NamedTuple):
    """`level` is the tolerance; for an accuracy profile, the budget."""

    kind: Literal["performance", "data", "accuracy"]
    level: float
    steps: dict[str, Steps]


@dataclass(frozen=True)
class Comparison:
    problems: list[Problem]
    entries: list[Entry]
    tolerances: Sequence[float]
    budgets: Sequence[float]
    reference_sigma: float

    @property
    def variants(self) -> list[str]:
        return sorted({entry.variant for entry in self.entries}, key=natural)

    def families(self) -> list[list[Problem]]:
        """The problems of one simulator that are scored alike, as those of a sweep are."""
        found: dict[object, list[Problem]] = {}
        for problem in self.problems:
            found.setdefault((problem.simulator, problem.sign, problem.scores.truth), []).append(problem)
        return list(found.values())

    def groups(self, problem: Problem) -> dict[str, list[Entry]]:
        """A problem's runs, by variant."""
        entries = [entry for entry in self.entries if entry.problem is problem]
        return {v: group for v in self.variants if (group := [entry for entry in entries if entry.variant == v])}

    def table(self, problem: Problem) -> list[Row]:
        """The best median value first."""
        rows = [_row(problem, variant, group) for variant, group in self.groups(problem).items()]
        return sorted(rows, key=lambda row: (problem.sign * row.value.median, -row.feasible / row.runs))

    def profiles(self) -> Iterator[Profile]:
        """Over all the problems together."""
        entries = self.entries
        for tolerance in self.tolerances:
            costs = [entry.curve.cost(tolerance) for entry in entries]
            ratios = performance_ratios(costs, [entry.contest for entry in entries])
            estimates = [cost / entry.problem.reference_draws for cost, entry in zip(costs, entries, strict=True)]
            yield Profile("performance", tolerance, self._by_variant(share_at_most, ratios))
            yield Profile("data", tolerance, self._by_variant(share_at_most, estimates))
        for budget in self.budgets:
            digits = [entry.curve.digits(budget) for entry in entries]
            yield Profile("accuracy", budget, self._by_variant(share_at_least, digits))

    def _by_variant(self, share: Callable[[list[float]], Steps], values: list[float]) -> dict[str, Steps]:
        pairs = list(zip(self.entries, values, strict=True))
        return {name: share([value for entry, value in pairs if entry.variant == name]) for name in self.variants}


def compare(
    paths: Sequence[Path],
    yardstick: Yardstick,
    tolerances: Sequence[float],
    budgets: Sequence[float],
    reference_sigma: float,
    warn: Callable[[str], None],
) -> Comparison:
    """Read and score the results. With no `budgets`, two are chosen from the runs' costs, beside the whole runs."""
    evidence = [weigh(run) for run in read_runs(paths, warn)]
    named = _without_copies(list(zip(name_runs([run.run for run in evidence]), evidence, strict=True)), warn)
    titles = sorted({name.problem for name, _ in named}, key=by_number)
    if len(titles) > 1 and (yardstick.truth or yardstick.optimum is not None):
        raise UsageError(f"--truth and --optimum describe one problem, and these results have {', '.join(titles)}")
    problems, entries = [], []
    configs = list({name.problem: each.run.config for name, each in named}.values())
    for title in titles:
        variants, runs = zip(*((name.variant, run) for name, run in named if name.problem == title), strict=True)
        scores = score(title, runs, _for_a_sweep(yardstick, runs[0].run.config, configs), warn)
        noise = statistics.median(run.sigma_per_draw for run in runs)
        problem = Problem(
            title, runs[0].sign, scores, (noise / reference_sigma) ** 2 or 1.0, simulator_name(runs[0].run.config)
        )
        problems.append(problem)
        contests = [(title, place) for place in _pair(variants, [run.run.config.seed or 0 for run in runs])]
        entries += [
            Entry(problem, *e) for e in zip(variants, runs, scores.finals, scores.curves, contests, strict=True)
        ]
    return Comparison(problems, entries, tolerances, budgets or _budgets(entries), reference_sigma)


def _for_a_sweep(yardstick: Yardstick, config: Config, others: Sequence[Config]) -> Yardstick:
    """A config's optimum does not hold where a sweep moved a limit, nor its truth where one changed the objective."""
    own, simulator = config.problem, simulator_name(config)
    kin = [other.problem for other in others if simulator_name(other) == simulator]
    stale = any(p.optimum == own.optimum and any(getattr(p, key) != getattr(own, key) for key in _GOAL) for p in kin)
    retold = any(p.truth == own.truth and p.objective != own.objective for p in kin)
    return yardstick._replace(no_optimum=stale, estimates=yardstick.estimates or retold)


def _without_copies(named: list[tuple[Name, Evidence]], warn: Callable[[str], None]) -> list[tuple[Name, Evidence]]:
    kept: dict[object, tuple[Name, Evidence]] = {}
    for name, evidence in named:
        run = evidence.run
        _, first = kept.setdefault((name, run.config.seed, repr(run.result.best)), (name, evidence))
        if first is not evidence:
            warn(f"{run.path} is the same run as {first.run.path}, and is counted once")
    return list(kept.values())


def _pair(variants: Sequence[str], seeds: Sequence[int]) -> list[int]:
    """Each run's contest: by seed where variants share seeds, and else in the order of their seeds."""
    shared = Counter(seeds)
    places, taken = [0] * len(seeds), Counter[str]()
    for run in sorted(range(len(seeds)), key=lambda run: (-shared[seeds[run]], seeds[run])):
        places[run] = taken[variants[run]]
        taken[variants[run]] += 1
    return places


def _budgets(entries: Sequence[Entry]) -> list[float]:
    first = math.log10(max(min(entry.curve.draws[0] for entry in entries), 1))
    last = math.log10(max(statistics.median(entry.curve.draws[-1] for entry in entries), 1))
    return [*sorted({10.0 ** math.floor(first + share * (last - first)) for share in (0.6, 0.9)}), math.inf]


def _row(problem: Problem, variant: str, group: list[Entry]) -> Row:
    results = [entry.evidence.run.result for entry in group]
    errors = [result.best.sigma or 0.0 for result in results if result.best.confirmed and not problem.scores.truth]
    return Row(
        problem,
        variant,
        len(group),
        sum(math.isfinite(entry.final) for entry in group),
        sum(result.best.confirmed for result in results),
        Spread(*sorted((problem.sign * quartiles([entry.final for entry in group]) + 0.0).tolist())),
        Spread(*quartiles([result.totals.draws for result in results]).tolist()),
        Spread(*quartiles([result.totals.evaluations for result in results]).tolist()),
        statistics.median(errors or [0.0]),
        sorted(group, key=lambda entry: entry.final)[(len(group) - 1) // 2].evidence.run,
    )
