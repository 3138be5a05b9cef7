"""What a run found, as the closing summary and `dpmads show` print it."""

import json
import math
from collections.abc import Iterator

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from dpmads_cli.cli import explanation
from dpmads_cli.cli.busy import busy
from dpmads_cli.cli.numbers import against, coordinates, count, estimate, rounded, span
from dpmads_cli.config.statement import Statement
from dpmads_cli.runner.stopping import REASONS
from dpmads_cli.storage.result import Best, Result

_LABEL_WIDTH, _WIDTH = 14, 100
_ONE_A_LINE, _MOST_RANGES, _MOST_LINES = 8, 24, 4


def print_json(result: Result) -> None:
    """The summary for scripts."""
    print(json.dumps(result.summary(), indent=2, allow_nan=False))


def print_summary(result: Result, *more: tuple[str, str]) -> None:
    """The summary for people, followed by `more` rows."""
    print_rows([*_rows(result), *more])


def print_rows(rows: list[tuple[str, str]]) -> None:
    """In a log or a pipe, lines are never wrapped."""
    console = Console()
    if not console.is_terminal:
        print("\n".join(f"{label:<{_LABEL_WIDTH}} {text}".rstrip() for label, text in rows))
        return
    styles = {"Value": "bold", "Infeasible": "bold red", "In doubt": "bold yellow", "Failures": "yellow"}
    console.print(labelled([(label, Text(text, styles.get(label, ""))) for label, text in rows]))


def labelled(rows: list[tuple[str, RenderableType]]) -> Table:
    """Rows with a label each. Text comes as `Text`, since rich would read a plain string as markup."""
    table = Table.grid(padding=(0, 1))
    table.add_column(style="cyan", width=_LABEL_WIDTH, no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def spent(draws: float, calls: int, failures: int) -> str:
    """A run's cost."""
    return f"{count(draws, 'draw')} in {count(calls, 'call')}" + (f" ({failures:,} failed)" if failures else "")


def verdict_rows(result: Result) -> Iterator[tuple[str, str]]:
    """Why the run ended, and whether its point is feasible."""
    best, fixed = result.best, explanation.is_fixed(result)
    reason = REASONS.get(result.status, "see the release that wrote it")
    yield (
        "Status",
        f"{result.status}: {'Every variable is fixed, so the run measured the one point.' if fixed else reason}",
    )
    if not best.feasible:
        verdict = _no_feasible_point(best, result.config["problem"]["confidence"], fixed)
        yield "In doubt" if best.draws_needed else "Infeasible", verdict


def value_rows(result: Result, statement: Statement) -> Iterator[tuple[str, str]]:
    yield from _value(result.best, exact=not statement.minimized.outputs)
    if gain := explanation.gain_sentence(result):
        yield "Gain", gain
    yield from output_rows(result.best, statement)


def _rows(result: Result) -> Iterator[tuple[str, str]]:
    totals = result.totals
    statement = Statement(result.config["problem"], result.config["blackbox"]["outputs"])
    yield from verdict_rows(result)
    yield from _point(result, statement)
    yield from value_rows(result, statement)
    limits = explanation.limit_sentences(result)
    yield from explanation.capped("Held back by", limits, _MOST_LINES)
    others = [explanation.alternative_sentence(result, other) for other in result.alternatives]
    yield from explanation.capped("Runners-up", others, _MOST_LINES)
    if budget := explanation.budget_sentence(result):
        yield "More budget", budget
    effort = f"{count(totals.iterations, 'iteration')}, {span(totals.seconds)}"
    yield "Spent", f"{spent(totals.draws, totals.evaluations, totals.failures)}, {effort}"
    for warning in result.warnings:
        if "% of the calls failed" in warning:
            yield from (("" if row else "Failures", line.strip()) for row, line in enumerate(warning.split("\n")))
    if totals.workers and totals.busy is not None:
        yield "Workers", busy(totals.workers, totals.busy)
    yield "Algorithm", f"{result.config['algorithm']['name']}, seed {result.config['seed']}"


def _point(result: Result, statement: Statement) -> Iterator[tuple[str, str]]:
    """A line for each variable; several to a line, and then with no ranges, as they grow many."""
    best, names = result.best, result.config["problem"]["names"]
    effects = result.sensitivity.variables if result.sensitivity and len(names) <= _MOST_RANGES else {}
    spans = [explanation.span_of(effects.get(name)) for name in names]
    short = coordinates(names, explanation.short_answer(result, statement), digits=12)
    cells = [f"{coordinate} ({span})" if span else coordinate for coordinate, span in zip(short, spans, strict=True)]
    width = max(map(len, cells)) + 2
    columns = 1 if len(cells) <= _ONE_A_LINE else max(min(_WIDTH // width, -(-len(cells) // _ONE_A_LINE)), 1)
    label = "Best point" if best.feasible or best.draws_needed else "Nearest point"
    label = "Point" if explanation.is_fixed(result) else label
    for first in range(0, len(cells), columns):
        yield "" if first else label, "".join(cell.ljust(width) for cell in cells[first : first + columns]).rstrip()
    if any(spans):
        yield "Ranges", f"in brackets: {explanation.meaning_of_ranges(result)}"


def _value(best: Best, exact: bool) -> Iterator[tuple[str, str]]:
    if best.value is None:
        yield "Value", "none measured"
        return
    source = "from fresh draws" if best.confirmed else "not confirmed by fresh draws, so probably optimistic"
    yield "Value", f"{estimate(best.value, best.sigma)} ({'exact' if exact else source})"
    if best.interval is not None and best.sigma:
        yield "95 % interval", " to ".join(rounded(end, best.sigma) for end in best.interval)


def output_rows(best: Best, statement: Statement) -> Iterator[tuple[str, str]]:
    """Each named output, and each noisy constraint. An output that is a constraint's subject stands there alone."""
    needs = [statement.requirement(number, best.x) for number, _ in enumerate(best.constraints, 1)]
    subjects = {need.subject for need in needs if need}
    for row, name in enumerate(name for name in best.outputs if name not in subjects):
        yield "" if row else "Outputs", f"{name} {estimate(best.outputs[name].value, best.outputs[name].sigma)}"
    label = "Subject to"
    for number, (need, constraint) in enumerate(zip(needs, best.constraints, strict=True), 1):
        violated = ", violated" if constraint.value is not None and constraint.value > 0 else ""
        if need:
            yield label, against(need, constraint.value, constraint.sigma) + violated
            label = ""
        else:
            yield f"Constraint {number}", estimate(constraint.value, constraint.sigma) + violated
    if best.constraints and best.feasibility is not None:
        holds = "is met" if subjects else "is <= 0"
        yield "Feasibility", f"{_percent(best.feasibility)} likely that every constraint {holds}"


def _no_feasible_point(best: Best, confidence: float, fixed: bool) -> str:
    if not best.constraints:
        return "No feasible point was found."
    if best.draws_needed:
        more = count(math.ceil(float(f"{best.draws_needed:.2g}")), "more draw")
        return (
            f"The point below seems to meet every constraint, but the budget could not show it with "
            f"{100 * confidence:g} % confidence. That would take about {more} there."
        )
    if fixed:
        return f"The point does not meet every constraint with {100 * confidence:g} % confidence."
    return (
        f"No point was found that meets every constraint with {100 * confidence:g} % confidence. "
        "The least infeasible one follows."
    )


def _percent(probability: float) -> str:
    if probability < 0.001:
        return "under 0.1 %"
    return "over 99.9 %" if probability > 0.999 else f"{100 * probability:.1f} %"
