"""The estimate of each named output at the answer."""

import math
from collections.abc import Iterable, Sequence

from dpmads_cli.config.outputs import named
from dpmads_cli.config.statement import Statement
from dpmads_cli.runner.calls.observer import printed
from dpmads_cli.runner.calls.sentinels import Sentinels
from dpmads_cli.solvers.cache import ENOUGH_FREEDOM
from dpmads_cli.solvers.noise import Sample, average, sum_of_squares
from dpmads_cli.solvers.space import Point
from dpmads_cli.storage.history import Record
from dpmads_cli.storage.result import Output


def named_outputs(
    statement: Statement, sentinels: Sentinels, calls: Sequence[Record], nearby: Sequence[list[Record]]
) -> dict[str, Output]:
    """From these `calls`. Where they are too few to show the noise, the calls of each point `nearby` help, in turn."""
    return {
        statement.outputs[place]: _output(statement, sentinels, place, calls, nearby)
        for place in named(statement.outputs)
    }


def in_line_with_objective(
    outputs: dict[str, Output], statement: Statement, x: Point, value: float | None, sigma: float | None
) -> dict[str, Output]:
    """An output that is all the noise of the objective must not be given a second, slightly different estimate."""
    objective = statement.quantities[0]
    known, weights = objective.at(x)
    if len(weights) != 1 or not weights[0] or value is None:
        return outputs
    name, implied = statement.outputs[objective.outputs[0]], (value - known) / weights[0]
    return outputs | ({name: Output(implied, sigma and sigma / abs(weights[0]))} if name in outputs else {})


def _output(
    statement: Statement, sentinels: Sentinels, place: int, calls: Sequence[Record], nearby: Sequence[list[Record]]
) -> Output:
    def samples(records: Iterable[Record]) -> list[Sample]:
        read = ((record, sentinels.without(printed(record))) for record in records)
        return [
            Sample((values[place],), record.draws, (statement.sigma([place], [1], values, record.covariance),))
            for record, values in read
        ]

    own = samples(calls)
    if not own or not math.isfinite(value := average(own, 0)):
        return Output(None, None)
    squares, freedom = sum_of_squares(own, 0)
    for records in nearby:
        if freedom >= ENOUGH_FREEDOM:
            break
        if records and math.isfinite((more := sum_of_squares(samples(records), 0)).squares) and more.freedom:
            share = min(1, (ENOUGH_FREEDOM - freedom) / more.freedom)
            squares, freedom = squares + share * more.squares, freedom + share * more.freedom
    return Output(value, math.sqrt(squares / freedom / sum(sample.draws for sample in own)) if freedom else None)
