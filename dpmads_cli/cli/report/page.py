"""What the report says. The template escapes all of it."""

from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import tomli_w

from dpmads_cli.cli import explanation, summary
from dpmads_cli.cli.busy import busy
from dpmads_cli.cli.numbers import count, span
from dpmads_cli.cli.report import chart, figures
from dpmads_cli.config.model import Config
from dpmads_cli.config.statement import Statement
from dpmads_cli.storage.result import Result, Value
from dpmads_cli.study.explained import explained
from dpmads_cli.study.runs import Run, goal_of, run_name
from dpmads_cli.study.spending import Spending, spending

_MOST_FAILURES, _LONGEST_TEXT, _LONGEST_LABEL = 10, 4000, 28


def page(run: Run) -> str:
    result, config, statement = explained(run), run.config, run.config.statement()
    spent, objective = spending(run), config.problem.objective or "objective"
    label = objective if len(objective) <= _LONGEST_LABEL else "objective"
    limits = explanation.limit_sentences(result)
    others = [explanation.alternative_sentence(result, other) for other in result.alternatives]
    advice = {"Held back by": limits, "Runners-up": others, "More budget": [explanation.budget_sentence(result) or ""]}
    variables = list(_variables(result, config, statement))
    with np.errstate(all="ignore"):
        charts = {
            "progress": list(figures.progress(result, label)),
            "constraints": list(figures.constraints(result, statement)),
            "slices": list(figures.slices(result, config.problem, label)),
            "spending": list(figures.spending(result)),
        }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).render(
        name=run_name(run.path),
        goal=goal_of(config),
        result=result,
        verdict=list(summary.verdict_rows(result)),
        findings=[
            *_grouped(summary.value_rows(result, statement)),
            *((title, lines) for title, lines in advice.items() if any(lines)),
        ],
        variables=variables,
        ranges=explanation.meaning_of_ranges(result) if any(each["range"] for each in variables) else "",
        point=",".join(map(str, result.best.x)),
        rules=[str(rule) for rule in statement.rules],
        charts=charts,
        box=chart,
        totals=_totals(result),
        shares=list(_shares(result, spent)),
        failures=[(number, list(x), _cut(error)) for number, x, error in spent.failures[:_MOST_FAILURES]],
        warnings=[_cut(warning) for warning in result.warnings[:100]],
        config=_config(config),
    )


def _grouped(rows: Iterator[tuple[str, str]]) -> list[tuple[str, list[str]]]:
    groups: list[tuple[str, list[str]]] = []
    for label, text in rows:
        if label:
            groups.append((label, []))
        groups[-1][1].append(text)
    return groups


def _variables(result: Result, config: Config, statement: Statement) -> Iterator[dict[str, str]]:
    problem, effects = config.problem, result.sensitivity.variables if result.sensitivity else {}

    def text(value: Value) -> str:
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    for i, (name, value) in enumerate(zip(problem.names, explanation.short_answer(result, statement), strict=True)):
        low, high = problem.lower[i], problem.upper[i]
        sides = [f"from {text(low)}"] * bool(np.isfinite(low)) + [f"up to {text(high)}"] * bool(np.isfinite(high))
        allowed = f"{text(low)} to {text(high)}" if len(sides) == 2 else "".join(sides) or "any"
        yield {
            "name": name,
            "answer": text(value),
            "range": explanation.span_of(effects.get(name)),
            "start": text(problem.x0[i]),
            "allowed": ", ".join(map(text, problem.sets.get(i, ()))) or ("fixed" if low == high else allowed),
        }


def _totals(result: Result) -> str:
    totals = result.totals
    spent = summary.spent(totals.draws, totals.evaluations, totals.failures)
    workers = f" Workers: {busy(totals.workers, totals.busy)}." if totals.workers and totals.busy is not None else ""
    return f"{spent}, {count(totals.iterations, 'iteration')}, {span(totals.seconds)}.{workers}"


def _shares(result: Result, spent: Spending) -> Iterator[dict[str, Any]]:
    for share in spent.shares:
        yield {
            "where": share.where,
            "calls": f"{share.calls:,}",
            "draws": count(share.draws, "draw").rpartition(" ")[0],
            "percent": round(100 * share.draws / (result.totals.draws or 1), 1),
            "time": "" if share.seconds is None else span(share.seconds),
        }


def _config(config: Config) -> str:
    """The page is made to be passed on, and an environment may hold passwords."""
    document = config.to_dict()
    if "env" in document["blackbox"]:
        document["blackbox"]["env"] = dict.fromkeys(document["blackbox"]["env"], "(not shown)")
    return tomli_w.dumps(document, indent=0).replace("[\n", "[").replace(",\n]", "]").replace(",\n", ", ")


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + " ..."
