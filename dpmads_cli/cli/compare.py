"""`dpmads compare`."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dpmads_cli.cli.messages import tell, warn
from dpmads_cli.cli.numbers import rounded
from dpmads_cli.errors import UsageError

if TYPE_CHECKING:
    from dpmads_cli.study.compare.comparison import Comparison, Problem, Row, Spread

_TOLERANCES = (1e-1, 1e-3, 1e-5)


class Format(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


def compare(
    paths: Annotated[list[Path], typer.Argument(metavar="RESULT_OR_DIR...", help="Results, or folders to search.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Write the profiles here: pictures, CSV and JSON."),
    ] = None,
    suffix: Annotated[Format, typer.Option("--format", case_sensitive=False, help="Of the pictures.")] = Format.PNG,
    as_json: Annotated[bool, typer.Option("--json", help="Print the table, runs and profiles as JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")] = False,
    tolerances: Annotated[
        list[float] | None,
        typer.Option("--tolerance", metavar="TAU", help="The gap that solves. Repeatable. Default: 0.1, 1e-3, 1e-5."),
    ] = None,
    budgets: Annotated[
        list[float] | None,
        typer.Option("--budget", metavar="DRAWS", help="For an accuracy profile; inf is the whole run. Repeatable."),
    ] = None,
    reference_sigma: Annotated[
        float, typer.Option(metavar="SIGMA", help="Data profiles count draws in estimates of this precision.")
    ] = 1e-3,
    truth: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="The true objective, in place of problem.truth.")
    ] = None,
    optimum: Annotated[float | None, typer.Option(metavar="VALUE", help="In place of problem.optimum.")] = None,
    estimates: Annotated[
        bool, typer.Option("--estimates", help="Score by estimates, and do not run the code that problem.truth names.")
    ] = False,
) -> None:
    """Compare variants over many runs: a table and profiles."""
    from dpmads_cli.study.compare import comparison, export
    from dpmads_cli.study.compare.scores import Yardstick

    faults = {
        "--json and --csv both write to stdout; give one of them": as_json and as_csv,
        "--truth and --estimates contradict each other; give one of them": truth and estimates,
        "--tolerance must be above 0 and below 1, such as 1e-3": not all(0 < tau < 1 for tau in tolerances or ()),
        "--budget must be a number of draws above 0, or inf": not all(budget > 0 for budget in budgets or ()),
        "--reference-sigma must be a number from 1e-100 to 1e100": not 1e-100 <= reference_sigma <= 1e100,
        "--optimum must be a finite number": not math.isfinite(optimum or 0),
        f"-o {output}: give a folder; compare writes several files": output
        and not output.is_dir()
        and (output.exists() or output.suffix[1:].lower() in (*Format, "csv", "json")),
    }
    if found := [fault for fault, present in faults.items() if present]:
        raise UsageError("\n".join(found))
    with redirect_stdout(sys.stderr):  # what a truth function prints must not mix with the table
        yardstick = Yardstick(truth, optimum, estimates)
        compared = comparison.compare(paths, yardstick, tolerances or _TOLERANCES, budgets or (), reference_sigma, warn)
    if as_json:
        print(export.as_json(compared))
    elif as_csv:
        export.write_table(sys.stdout, compared)
    else:
        print("\n\n".join("\n".join(_lines(compared, problem)) for problem in compared.problems))
    if output:
        _write(compared, output, suffix)


def _write(compared: "Comparison", folder: Path, suffix: str) -> None:
    from dpmads_cli.study.compare.export import write_files

    folder.mkdir(parents=True, exist_ok=True)
    write_files(folder, compared)
    try:
        from dpmads_cli.study.plots.profiles import draw_comparison
    except UsageError as error:
        error.add_note(f"The CSV and JSON files are in {folder}.")
        raise
    draw_comparison(compared, folder, suffix)
    tell(f"The tables and pictures are in {folder}.")


def _lines(compared: "Comparison", problem: "Problem") -> Iterator[str]:
    """A plain table, never wrapped or cut, since variants' names can be long."""
    scores, rows = problem.scores, compared.table(problem)
    basis = f"true values, from {scores.truth}" if scores.truth else "estimates"
    goal = f"; the optimum is {problem.sign * scores.optimum + 0.0:.10g}" if scores.optimum_known else ""
    yield f"{problem.name}: {basis}; {'lower' if problem.sign > 0 else 'higher'} is better{goal}"
    cells = [["variant", "runs", "value: median [quartiles]", "draws", "calls"], *map(_cells, rows)]
    if any(row.error for row in rows):
        errors = [f"{row.error:.2g}" if row.error else "" for row in rows]
        for line, error in zip(cells, ["standard error", *errors], strict=True):
            line.insert(3, error)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    yield from ("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)
    if close := [row.variant for row in rows[1:] if row.within_noise_of(rows[0])]:
        yield f"The noise of these estimates could explain the lead of {rows[0].variant} over {', '.join(close)}."
    if not scores.truth and (unconfirmed := [row.variant for row in rows if row.confirmed < row.runs]):
        yield f"Answers with no fresh estimate are discounted for luck: {', '.join(unconfirmed)}."


def _cells(row: "Row") -> list[str]:
    width = row.value.q3 - row.value.q1

    def value(number: float) -> str:
        if math.isinf(number):
            return "infeasible"
        return rounded(number, width) if 0 < width < math.inf else f"{number:.8g}"

    def amount(number: float) -> str:
        return f"{number:,.0f}" if 10 <= number < 1e6 else f"{number:.3g}"

    def spread(numbers: "Spread", form: Callable[[float], str]) -> str:
        median = form(numbers.median)
        return median if numbers.q1 == numbers.q3 else f"{median} [{form(numbers.q1)}, {form(numbers.q3)}]"

    runs = str(row.runs) + (f" ({row.runs - row.feasible} infeasible)" if row.feasible < row.runs else "")
    return [row.variant, runs, spread(row.value, value), spread(row.draws, amount), spread(row.calls, amount)]
