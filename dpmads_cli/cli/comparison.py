"""The table of `dpmads compare`. It is never wrapped or cut, since variants' names can be long."""

import math
from collections.abc import Callable, Iterator

from dpmads_cli.cli.numbers import coordinates, rounded
from dpmads_cli.study.compare.comparison import Comparison, Problem, Row, Spread

_MOST_COORDINATES = 12


def table(compared: Comparison, family: list[Problem]) -> Iterator[str]:
    """One for all the problems of a sweep, with a column for what was varied."""
    first, groups = family[0], [compared.table(problem) for problem in family]
    scores, rows = first.scores, [row for group in groups for row in group]
    basis = f"true values, from {scores.truth}" if scores.truth else "estimates"
    is_known = all(problem.scores.optimum_known and problem.scores.optimum == scores.optimum for problem in family)
    goal = f"; the optimum is {first.sign * scores.optimum + 0.0:.10g}" if is_known else ""
    name = first.simulator if family[1:] else first.name
    yield f"{name}: {basis}; {'lower' if first.sign > 0 else 'higher'} is better{goal}"
    is_constrained = any(row.middle.result.best.constraints or row.feasible < row.runs for row in rows)
    columns = {
        "varied": [row.problem.varied if family[1:] else "" for row in rows],
        "variant": [row.variant for row in rows],
        "runs": [f"{r.runs} ({r.runs - r.feasible} infeasible)" if r.feasible < r.runs else str(r.runs) for r in rows],
        "value: median [quartiles]": [_values(row) for row in rows],
        "standard error": [f"{row.error:.2g}" if row.error else "" for row in rows],
        "draws": [_spread(row.draws, _amount) for row in rows],
        "calls": [_spread(row.calls, _amount) for row in rows],
        "feasible": [_feasible(row) if is_constrained else "" for row in rows],
        "point" + " of the median run" * any(row.runs > 1 for row in rows): [_point(row) for row in rows],
    }
    shown = [[header, *cells] for header, cells in columns.items() if any(cells)]
    widths = [max(map(len, column)) for column in shown]
    yield from ("  ".join(map(str.ljust, line, widths)).rstrip() for line in zip(*shown, strict=True))
    for lead, *others in groups:
        where = f", with {lead.problem.varied}" if family[1:] else ""
        if close := ", ".join(row.variant for row in others if row.within_noise_of(lead)):
            yield f"The noise of these estimates could explain the lead of {lead.variant} over {close}{where}."
    if not scores.truth and (unconfirmed := dict.fromkeys(row.variant for row in rows if row.confirmed < row.runs)):
        yield f"Answers with no fresh estimate are discounted for luck: {', '.join(unconfirmed)}."


def _values(row: Row) -> str:
    """To the digits that the runs' spread allows; else their error; else, for a true value, its gap."""
    scores, width = row.problem.scores, row.value.q3 - row.value.q1
    gap = abs(row.problem.sign * row.value.median - scores.optimum) if scores.optimum_known else 0.0
    blur = gap / 10 if scores.truth else row.error or row.middle.result.best.sigma

    def value(number: float) -> str:
        if math.isinf(number):
            return "infeasible"
        if 0 < width < math.inf:
            return rounded(number, width)
        return f"{float(rounded(number, blur)):.12g}" if blur and blur < math.inf else f"{number:.6g}"

    return _spread(row.value, value)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if 10 <= number < 1e6 else f"{number:.3g}"


def _spread(numbers: Spread, form: Callable[[float], str]) -> str:
    median = form(numbers.median)
    return median if numbers.q1 == numbers.q3 else f"{median} [{form(numbers.q1)}, {form(numbers.q3)}]"


def _feasible(row: Row) -> str:
    return f"{row.feasible} of {row.runs}" if row.runs > 1 else "yes" if row.feasible else "no"


def _point(row: Row) -> str:
    result = row.middle.result
    x = result.sensitivity.rounded if result.sensitivity else result.best.x
    parts = coordinates(row.middle.config.problem.names, x, digits=6 if x == result.best.x else 12)
    return ", ".join(parts[:_MOST_COORDINATES] + ["..."] * (len(parts) > _MOST_COORDINATES))
