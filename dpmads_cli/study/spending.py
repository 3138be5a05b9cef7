"""Where a run's calls, draws and time went, and how its calls failed."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import from_json

from dpmads_cli.storage.files import JOURNAL_SUFFIX, journal_path
from dpmads_cli.storage.result import Value
from dpmads_cli.study.runs import Run

START, ELSEWHERE, ANSWER, FAILED = "At the start", "At other points", "At the answer", "Failed"


class Share(NamedTuple):
    """`seconds` are those in the simulator, which only the journal tells."""

    where: str
    calls: int
    draws: float
    seconds: float | None


class Spending(NamedTuple):
    """`failures` has each kind, the most common first: how many there were, and the point and error of one."""

    shares: list[Share]
    failures: list[tuple[int, list[Value], str]]


def spending(run: Run) -> Spending:
    result, start = run.result, list(run.config.problem.x0)

    def where(x: list[Value]) -> str:
        return ANSWER if x == result.best.x else START if x == start else ELSEWHERE

    calls, draws, seconds = (dict.fromkeys((START, ELSEWHERE, ANSWER, FAILED), 0.0) for _ in range(3))
    for point in result.cache:
        calls[where(point.x)] += len(point.observations)
        draws[where(point.x)] += sum(seen.draws for seen in point.observations)
    if result.totals.failures:
        calls[FAILED], draws[FAILED] = result.totals.failures, max(result.totals.draws - sum(draws.values()), 0)

    kinds, examples, journaled = Counter[str](), dict[str, tuple[list[Value], str]](), 0
    with suppress(OSError, ValueError, KeyError, TypeError):
        for call in islice(journaled_calls(run), result.totals.evaluations):  # a run that goes on has added some since
            journaled += 1
            seconds[where(call["x"]) if call["error"] is None else FAILED] += call["seconds"]
            if call["error"] is not None:
                kinds[kind := re.sub(r"[-+.0-9]+", "", call["error"].partition("\n")[0])] += 1
                examples[kind] = call["x"], call["error"]
    whole = journaled == result.totals.evaluations
    return Spending(
        [Share(key, int(calls[key]), draws[key], seconds[key] if whole else None) for key in calls if calls[key]],
        [(number, *examples[kind]) for kind, number in kinds.most_common()],
    )


def journaled_calls(run: Run) -> Iterator[dict[str, Any]]:
    """Those of the run's own journal. Reading it as a history would check every field, and take ten times as long."""
    path: Path = run.path if JOURNAL_SUFFIX in run.path.name else journal_path(run.path)
    with path.open("rb") as file:
        opening = from_json(file.readline())["config"]
        if opening["seed"] == run.config.seed and opening["problem"]["x0"] == run.result.config["problem"]["x0"]:
            yield from (fields for fields in map(from_json, file) if "call" in fields)
