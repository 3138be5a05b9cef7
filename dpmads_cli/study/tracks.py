"""Each noisy constraint along a run, in the terms in which it was written."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpmads_cli.config.statement import Statement
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.storage.result import Best, Constraint, Result, Step


class Track(NamedTuple):
    """An entry for each step, and last the answer's; nan where there is none. `gap` is what must be at most 0."""

    title: str
    subject: str
    value: Floats
    sigma: Floats
    limit: Floats
    gap: Floats


def tracks(result: Result, statement: Statement, steps: Sequence[Step] | None = None) -> list[Track]:
    """Where a step has no constraints of its own, as in a result of release 0.1.0, those of its point stand in."""
    entries: list[Step | Best] = [*(result.trajectory if steps is None else steps), result.best]
    count = len(statement.quantities) - 1
    lacking = count and not all(entry.constraints for entry in entries)
    cached = {tuple(point.x): point.constraints for point in result.cache} if lacking else {}
    seen = [[*(e.constraints or cached.get(tuple(e.x), ())), *[Constraint(None, None)] * count] for e in entries]
    found = []
    for index in range(1, count + 1):
        gap, sigma = np.array([(each[index - 1].value, each[index - 1].sigma) for each in seen], dtype=float).T
        needs = [statement.requirement(index, entry.x) for entry in entries]
        limit = np.array([need.limit if need and math.isfinite(need.limit) else 0.0 for need in needs])
        subject, sign = (needs[0].subject, needs[0].sign) if needs[0] else (f"constraint {index}", 1.0)
        title = statement.title(index) if needs[0] else f"{subject} <= 0"
        found.append(Track(title, subject, limit + sign * gap, sigma, limit, gap))
    return found


def constraint_columns(result: Result) -> list[tuple[str, list[float]]]:
    """For a table of the trajectory: each one's gap and standard error, and the subject of one that is a formula."""
    statement, columns = Statement(result.config["problem"], result.config["blackbox"]["outputs"]), []
    for number, track in enumerate(tracks(result, statement), 1):
        columns += [(f"constraint_{number}", track.gap), (f"constraint_{number}_sigma", track.sigma)]
        if statement.requirement(number, result.best.x) and track.subject not in dict(columns):
            columns.append((track.subject, track.value))
    return [(name, values[:-1].tolist()) for name, values in columns]
