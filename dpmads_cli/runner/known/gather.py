"""From the files of `problem.known` to one estimate for each point that this problem allows."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpmads_cli.config.model import Config
from dpmads_cli.config.statement import Statement
from dpmads_cli.errors import UsageError
from dpmads_cli.runner.build_solver import build_space
from dpmads_cli.runner.calls.observer import LARGEST_VALUE
from dpmads_cli.runner.calls.sentinels import Sentinels
from dpmads_cli.runner.known.files import Row, Table, read_known, sigma_place
from dpmads_cli.solvers.formulas.tree import evaluate
from dpmads_cli.solvers.protocol import Floats, Rows
from dpmads_cli.solvers.space import Point, Space
from dpmads_cli.storage.history import Record
from dpmads_cli.storage.known import Seen, Source

# A file gives at most so many points, which is several times what a model of `auto` holds.
MOST_POINTS = 3000
# The centre of those is the one of so many good points whose so many nearest are the best.
_CANDIDATES, _NEIGHBOURS = 100, 20
# Rounding a point's variables may change its values by this share of their spread.
_ROUNDED_X = 0.005


def gather(config: Config) -> list[Source]:
    """A call that two files hold, as a result and its journal do, counts once."""
    if not config.problem.known:
        return []
    space, sources, met = build_space(config), [], set[object]()
    for path in dict.fromkeys(config.problem.known):
        try:
            table = read_known(path, config)
        except UsageError as error:
            raise UsageError(f"problem.known: {error}") from None
        keys = [(row.x, *row.values) for row in table.rows]
        new = [row for row, key in zip(table.rows, keys, strict=True) if key not in met]
        met.update(keys)
        if new or not table.rows:
            sources.append(_source(path, table._replace(rows=new), config, space))
    return sources


def ranked(values: Floats, sign: float) -> Rows:
    """The rows of `values[point, quantity]`, best first: the feasible by objective, then the least infeasible."""
    excess = np.maximum(values[:, 1:], 0)
    violation = (excess / np.maximum(excess.mean(axis=0), 1e-300)).sum(axis=1)
    return np.asarray(np.lexsort((sign * values[:, 0], violation)))


def _source(path: Path, table: Table, config: Config, space: Space) -> Source:
    statement, sign = config.statement(), -1.0 if config.problem.sense == "maximize" else 1.0
    points = space.accepted([row.x for row in table.rows])
    rows = [row._replace(x=x) for row, x in zip(table.rows, points, strict=True) if x is not None]
    outside = len(table.rows) - len(rows)
    seen, blur = _merged(rows, statement, space, table.typed) if rows else ([], [])
    given = "1 observation gives" if len(table.rows) == 1 else f"{len(table.rows):,} observations give"
    account = f"{path.name}: {given} {len(seen):,} point{'s' * (len(seen) != 1)}"
    if outside:
        account += f"; {outside:,} lie{'s' * (outside == 1)} outside the bounds, the grid, the values or the rules"
    if len(seen) > MOST_POINTS:
        seen = _thinned(seen, space, np.array(config.problem.scale), sign)
        account += f"; the {len(seen):,} around the best are used"
    warnings = [*table.warnings, *([] if seen else [f"{account}. So nothing of it is used"])]
    return Source(str(path), account, [f"problem.known: {warning}" for warning in warnings], blur, seen)


def _merged(rows: list[Row], statement: Statement, space: Space, typed: bool) -> tuple[list[Seen], list[float]]:
    """Each point's weighted means, in an order that the file's does not affect. A point with no value is left out."""
    printed = np.array(list(_computed(rows, len(statement.outputs))))
    order = sorted(range(len(rows)), key=lambda at: (_sortable(rows[at].x), tuple(rows[at].values)))
    rows, printed = [rows[at] for at in order], printed[order]
    numbers = space.variables.numbers(space.variables.located([row.x for row in rows])[0])
    steps = np.array([_resolution(column) if typed else 0.0 for column in printed.T])
    columns, blur, own = [], [], sigma_place(statement)
    draws, sigmas = np.array([(row.draws, row.sigma) for row in rows], dtype=float).T
    with np.errstate(all="ignore"):
        for quantity in statement.quantities:
            weights = quantity.weights(numbers)
            columns.append(evaluate(quantity.known, numbers) + (weights * printed[:, quantity.outputs]).sum(axis=1))
            finite = columns[-1][np.isfinite(columns[-1])]
            spread = float(np.ptp(np.percentile(finite, [5, 30]))) if typed and len(finite) else 0.0
            blur.append(float(np.median(np.abs(weights) @ steps[quantity.outputs])) + _ROUNDED_X * spread)
            if own is not None and quantity.outputs:
                sigmas, own = sigmas * np.abs(weights[:, 0]), None
        firsts = [at for at, row in enumerate(rows) if not at or row.x != rows[at - 1].x]

        def total(each: Floats) -> Floats:
            return np.asarray(np.add.reduceat(each, firsts))

        by_sigma = np.isnan(draws).all() and (sigmas > 0).all()
        share = sigmas**-2.0 if by_sigma else np.nan_to_num(draws, nan=1.0)
        whole, counts = total(share), np.diff([*firsts, len(rows)])
        # Working from a point's first value keeps identical repeats exact.
        means = [c[firsts] + total(share * (c - np.repeat(c[firsts], counts))) / whole for c in columns]
        errors = np.sqrt(total((share * sigmas) ** 2)) / whole
    merged = zip(firsts, np.column_stack(means).tolist(), whole.tolist(), errors.tolist(), strict=True)
    seen = [
        Seen(rows[at].x, tuple(values), None if by_sigma else amount, error if 0 < error < math.inf else None)
        for at, values, amount, error in merged
        if all(abs(value) < LARGEST_VALUE for value in values)
    ]
    return seen, blur


def _sortable(x: Point) -> tuple[object, ...]:
    return tuple((isinstance(value, str), value) for value in x) if str in map(type, x) else x


def _computed(rows: list[Row], outputs: int) -> Iterator[Sequence[float]]:
    """The values, with nan for sentinels. The rows of ordinary size are met first, to judge the others by."""
    sentinels = Sentinels(outputs)
    for row in sorted(rows, key=lambda row: max(map(abs, row.values))):
        if all(map(math.isfinite, row.values)):
            sentinels.learn(Record(0, row.x, 0, row.draws or 1, 0, tuple(row.values), None, 0, 0))
    return (sentinels.without(row.values) for row in rows)


def _resolution(column: Floats) -> float:
    """Half the last digit that the column was written with, whether it kept its decimals or its digits."""
    written = [Decimal(repr(value)).normalize() for value in column[np.isfinite(column) & (column != 0)][:500].tolist()]
    if not written:
        return 0.0
    finest = min(min(int(each.as_tuple().exponent), 0) for each in written)
    digits = max(len(each.as_tuple().digits) for each in written)
    usual = sorted(each.adjusted() for each in written)[len(written) // 2]
    return 0.5 * 10.0 ** max(finest, min(usual + 1 - digits, 0) if digits < 4 else usual + 1 - digits)


def _thinned(seen: list[Seen], space: Space, scale: Floats, sign: float) -> list[Seen]:
    """The few best, and the points nearest a good centre. Keeping only the best would keep only the lucky."""
    values, draws = np.array([each.values for each in seen]), np.array([each.draws or 1 for each in seen])
    u = space.variables.located([each.x for each in seen])[0] / scale
    u -= u.mean(axis=0)
    squares, most_drawn = (u * u).sum(axis=1), np.argsort(-draws, kind="stable")[:_NEIGHBOURS]
    best = ranked(values, sign)[:_CANDIDATES]

    def nearest(at: int, count: int) -> Rows:
        return np.argpartition(squares - 2 * u @ u[at], count)[:count]

    candidates = [*best.tolist(), *most_drawn.tolist()]
    around = [nearest(at, _NEIGHBOURS) for at in candidates]
    smoothed = np.array([np.average(values[near], axis=0, weights=draws[near]) for near in around])
    near = nearest(candidates[ranked(smoothed, sign)[0]], MOST_POINTS - 2 * _NEIGHBOURS)
    return [seen[at] for at in sorted({*best[:_NEIGHBOURS].tolist(), *most_drawn.tolist(), *near.tolist()})]
