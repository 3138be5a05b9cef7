"""What a run found, as the closing summary and `dpmads show` print it."""

import json
from collections.abc import Iterator

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from dpmads_cli.cli.busy import busy
from dpmads_cli.cli.numbers import against, coordinates, count, estimate, rounded, span
from dpmads_cli.config.statement import Statement
from dpmads_cli.runner.stopping import REASONS
from dpmads_cli.storage.result import Best, Result

_LABEL_WIDTH = 14


def print_json(result: Result) -> None:
    """The summary for scripts."""
    print(json.dumps(result.summary(), indent=2, allow_nan=False))


def print_summary(result: Result, *more: tuple[str, str]) -> None:
    """The summary for people, followed by `more` rows. In a log or a pipe, lines are never wrapped."""
    rows = [*_rows(result), *more]
    console = Console()
    if not console.is_terminal:
        print("\n".join(f"{label:<{_LABEL_WIDTH}} {text}" for label, text in rows))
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


def _rows(result: Result) -> Iterator[tuple[str, str]]:
    best, totals, problem = result.best, result.totals, result.config["problem"]
    yield "Status", f"{result.status}: {REASONS.get(result.status, 'see the release that wrote it')}"
    if not best.feasible:
        yield "In doubt" if best.draws_needed else "Infeasible", _no_feasible_point(best, problem["confidence"])
    for row, coordinate in enumerate(coordinates(problem["names"], best.x, digits=12)):
        yield "" if row else "Best point" if best.feasible or best.draws_needed else "Nearest point", coordinate
    statement = Statement(problem, result.config["blackbox"]["outputs"])
    yield from _value(best, exact=not statement.minimized.outputs)
    yield from _outputs(best, statement)
    effort = f"{count(totals.iterations, 'iteration')}, {span(totals.seconds)}"
    yield "Spent", f"{spent(totals.draws, totals.evaluations, totals.failures)}, {effort}"
    for warning in result.warnings:
        if "% of the calls failed" in warning:
            yield from (("" if row else "Failures", line.strip()) for row, line in enumerate(warning.split("\n")))
    if totals.workers and totals.busy is not None:
        yield "Workers", busy(totals.workers, totals.busy)
    yield "Algorithm", f"{result.config['algorithm']['name']}, seed {result.config['seed']}"


def _value(best: Best, exact: bool) -> Iterator[tuple[str, str]]:
    if best.value is None:
        yield "Value", "none measured"
        return
    source = "from fresh draws" if best.confirmed else "not confirmed by fresh draws, so probably optimistic"
    yield "Value", f"{estimate(best.value, best.sigma)} ({'exact' if exact else source})"
    if best.interval is not None and best.sigma:
        yield "95 % interval", " to ".join(rounded(end, best.sigma) for end in best.interval)


def _outputs(best: Best, statement: Statement) -> Iterator[tuple[str, str]]:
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


def _no_feasible_point(best: Best, confidence: float) -> str:
    if not best.constraints:
        return "No feasible point was found."
    if best.draws_needed:
        more = count(float(f"{best.draws_needed:.2g}"), "more draw")
        return (
            f"The point below seems to meet every constraint, but the budget could not show it with "
            f"{100 * confidence:g} % confidence. That would take about {more} there."
        )
    return (
        f"No point was found that meets every constraint with {100 * confidence:g} % confidence. "
        "The least infeasible one follows."
    )


def _percent(probability: float) -> str:
    return "over 99.9 %" if probability > 0.999 else f"{100 * probability:.1f} %"
