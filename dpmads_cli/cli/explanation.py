"""The sentences that explain an answer, in the summary and in the report."""

import math
from collections.abc import Iterator

from dpmads_cli.cli.numbers import about, between, coordinates, estimate, rounded
from dpmads_cli.config.statement import Statement
from dpmads_cli.runner.calls.sentinels import HUGE
from dpmads_cli.runner.stopping import CONVERGED, UNBOUNDED, UNFINISHED
from dpmads_cli.solvers.conclusion import NORMAL_QUANTILE
from dpmads_cli.storage.result import Alternative, Effect, Limit, Point, Result, Value

# What is left to gain counts for little under this share of what was gained.
_TRIFLE = 0.01


def is_fixed(result: Result) -> bool:
    """Whether the problem left no choice."""
    return not result.totals.iterations and len(result.cache) == 1 and result.status != UNFINISHED and _no_room(result)


def _no_room(result: Result) -> bool:
    problem = result.config["problem"]
    sets = problem.get("values") or {}
    ranges = zip(problem["names"], problem.get("lower", ()), problem.get("upper", ()), strict=False)
    return all(low == high or len(sets.get(name, "..")) == 1 for name, low, high in ranges)


def short_answer(result: Result, statement: Statement) -> list[Value]:
    """With the digits that matter. Without a model, those that the last steps could resolve."""
    best, scale = result.best, result.config["problem"].get("scale")
    if result.sensitivity:
        return result.sensitivity.rounded
    size = result.trajectory[-1].frame_size if result.trajectory else 0
    if not (best.sigma and scale and 0 < size < math.inf) or statement.rules:
        return best.x
    problem = result.config["problem"]
    kept = zip(problem["x0"], problem["lower"], problem["upper"], problem["granularity"], strict=True)
    return [
        round(value, 3 - math.floor(math.log10(min(size, 1) * step)))
        if isinstance(value, float) and value not in (start, low, high) and not grid and not problem.get("values")
        else value
        for value, step, (start, low, high, grid) in zip(best.x, scale, kept, strict=True)
    ]


def span_of(effect: Effect | None) -> str:
    """The range that is as good, if it holds more than the answer."""
    if effect is None or (low := f"{effect.low:.12g}") == (high := f"{effect.high:.12g}"):
        return ""
    return f"{low} to {high}" + ("" if effect.matters else ", no effect seen")


def meaning_of_ranges(result: Result) -> str:
    tolerance = result.sensitivity.tolerance if result.sensitivity else 0
    cost = f"costs at most {about(tolerance)}" if tolerance else "costs nothing"
    return f"moving one variable that far {cost}" + " and breaks no constraint" * bool(result.best.constraints)


def start_of(result: Result) -> Point | None:
    x0 = result.config["problem"]["x0"]
    return next((point for point in result.cache if point.x == x0), None)


def gain_sentence(result: Result) -> str | None:
    gain, best, start = result.gain, result.best, start_of(result)
    if is_fixed(result) or best.value is None:
        return None
    if best.x == result.config["problem"]["x0"]:
        return "none: no point was found that beats the start"
    which = _state_of(start)
    which += " too" * bool(which and not best.feasible and not best.draws_needed)
    if gain is None:
        if start is None or start.value is None or abs(start.value) >= HUGE:
            return None
        seen = (best.value - start.value) * (1 if result.config["problem"].get("sense") == "maximize" else -1)
        shown = rounded(abs(seen), math.hypot(best.sigma or 0, start.sigma or 0))
        doubt = "the start has no fresh estimate" if best.confirmed else "not confirmed by fresh draws"
        return f"seems {shown} {'better' if seen > 0 else 'worse'} than the start{which}; {doubt}"
    reach = NORMAL_QUANTILE * gain.sigma
    shown = _amount(gain.value, gain.sigma) + between((gain.value - reach, gain.value + reach), gain.sigma)
    if abs(gain.value) > reach:
        return f"{shown}: {'better' if gain.value > 0 else 'worse'} than the start{which}"
    if not gain.sigma:
        return f"none: the same value as the start{which}"
    return f"{shown}: not significant, so the value cannot be told from that of the start{which}"


def _amount(value: float, sigma: float) -> str:
    return estimate(value, sigma) if sigma or abs(value) >= 1e6 else f"{value:.6g}"


def _state_of(start: Point | None) -> str:
    excesses = [
        (each.value, each.sigma or 0) for each in (start.constraints if start else ()) if each.value is not None
    ]
    if any(value > NORMAL_QUANTILE * sigma for value, sigma in excesses):
        return ", which is infeasible"
    return ", which seems infeasible" if any(value > 0 for value, _ in excesses) else ""


def limit_sentences(result: Result) -> list[str]:
    if (found := result.sensitivity) and found.headroom is None and result.best.feasible:
        has_gaps = any(point.value is None for point in result.cache)
        return ["perhaps points close by, at which the simulator gives no value"] * has_gaps
    return [_limit_sentence(limit) for limit in (found.limits if found else ())]


def _limit_sentence(limit: Limit) -> str:
    worth = estimate(limit.worth, limit.sigma) if limit.sigma > 1e-3 * limit.worth else about(limit.worth, 4)
    if limit.kind == "last":
        return f"{limit.limit}: the last step to this bound gained {worth}"
    if limit.kind == "step":
        return f"{limit.limit}: loosening it by about {about(limit.by)} would gain {worth}"
    if limit.worth <= NORMAL_QUANTILE * limit.sigma:
        return f"{limit.limit}: reached, but loosening it gains an uncertain {worth} for each {limit.by:g}"
    return f"{limit.limit}: loosening it gains {worth} for each {limit.by:g}, at first"


def alternative_sentence(result: Result, other: Alternative) -> str:
    """It names only the variables that differ from the answer by more than their range."""
    names, effects = result.config["problem"]["names"], result.sensitivity.variables if result.sensitivity else {}

    def differs(name: str, theirs: Value, ours: Value) -> bool:
        effect = effects.get(name)
        return theirs != ours and not (effect and isinstance(theirs, float) and effect.low < theirs < effect.high)

    places = [i for i, each in enumerate(zip(names, other.x, result.best.x, strict=True)) if differs(*each)]
    places = places or [i for i, value in enumerate(other.x) if value != result.best.x[i]]
    changes = ", ".join(coordinates([names[i] for i in places], [other.x[i] for i in places], digits=6))
    gap = f"{_amount(abs(other.loss), other.sigma)} {'worse' if other.loss > 0 else 'better'}"
    chance = other.feasibility
    doubt = f", {100 * chance:.0f} % likely to be feasible" if chance is not None and chance < 0.995 else ""
    return f"{changes}: {gap if other.loss or other.sigma else 'the same value'}{doubt}"


def budget_sentence(result: Result) -> str | None:
    left = result.sensitivity.headroom if result.sensitivity else None
    if result.sensitivity is None or left is None or result.status in (CONVERGED, UNBOUNDED):
        return None
    slight = max(result.sensitivity.tolerance, _TRIFLE * abs(result.gain.value) if result.gain else 0)
    if left.most is None and left.least <= slight:
        return "may help: the search has not settled"
    if left.most is None:
        return f"likely to help: the search has not settled, and at least {about(left.least)} is left to gain"
    if not left.most:
        return "unlikely to help: no point nearby is likely to be better"
    amount = f"at most {about(left.most)}"
    if left.typical is not None:
        amount = f"about {about(left.typical)} ({amount})"
    verdict = (
        "unlikely to help much" if left.most <= slight else "likely to help" if left.least > slight else "may help"
    )
    return f"{verdict}: {amount} is left to gain near this point"


def capped(label: str, lines: list[str], most: int) -> Iterator[tuple[str, str]]:
    """Rows under one label, cut so that the summary fits a screen."""
    if len(lines) > most:
        lines = [*lines[: most - 1], f"and {len(lines) - most + 1} more, which `dpmads report` shows"]
    yield from (("" if row else label, line) for row, line in enumerate(lines))
