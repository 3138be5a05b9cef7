"""Find the equalities that rules make, and compute some variables from the others so that they always hold."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np

from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.region.rules import Rule, all_met, common_step, fraction
from dpmads_cli.solvers.region.variables import Variables

# Beyond this many scales from its bounds, a variable has all the room that matters.
_AMPLE = 10.0
_PROBES = 1000

Row = dict[int, Fraction]


def find_equalities(rules: Sequence[Rule], variables: Variables) -> list[Floats]:
    """The slope of each equality. Inequalities and bounds that no step from the start can loosen are equalities too.

    Marks those rules as `equal`.
    """
    tight = [(rule, rule.slope) for rule in rules if rule.slope is not None and (rule.equal or rule.tight)]
    tight = [(rule, slope) for rule, slope in tight if slope.any()]
    if not tight:
        return []
    used = np.any([slope for _, slope in tight], axis=0)
    unit = np.eye(len(used))
    sides = [-unit[used & (variables.start <= variables.low)], unit[used & (variables.start >= variables.high)]]
    slopes = np.concatenate([[slope for _, slope in tight], *sides])
    equal = np.array([rule.equal for rule, _ in tight] + [False] * (len(slopes) - len(tight)))
    scaled = slopes[:, used] / np.abs(slopes[: len(tight), used]).max(axis=0)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    if not equal.all() and np.linalg.matrix_rank(scaled) < len(scaled):
        from scipy.optimize import linprog

        # One direction loosens at once all that can be loosened, and a long enough step loosens each by 1.
        size, loose = scaled.shape[1], np.eye(len(scaled))[:, ~equal]
        matrix, count = np.hstack([scaled, loose]), loose.shape[1]
        found = linprog(
            np.r_[np.zeros(size), -np.ones(count)],
            *(matrix[~equal], np.zeros(count), matrix[equal], np.zeros(equal.sum())),
            bounds=[(None, None)] * size + [(0, 1)] * count,
        )
        if found.success:
            equal[~equal] = found.x[size:] < 0.5
    for (rule, _), is_equal in zip(tight, equal, strict=False):
        rule.equal = bool(is_equal)
    return list(slopes[equal])


class Elimination:
    """The variables `kept` are free to move, and so are some whole numbers of lattice steps, one for each row of
    `inverse`, which gives them from a change of position.

    The granular variables `stepped` change by `basis @ change of all those`. The continuous variables `solved` then
    change by `slopes @ change of the numbers`. `left` has the slopes of equalities between uneven sets, which stay.
    """

    def __init__(self, equalities: Sequence[Floats], variables: Variables, scale: Floats) -> None:
        spacing, n = variables.spacing(), len(scale)
        room = np.minimum(np.minimum(variables.start - variables.low, variables.high - variables.start), _AMPLE * scale)
        room += scale / _AMPLE
        rows = [{int(i): fraction(slope[i]) for i in np.flatnonzero(slope)} for slope in equalities]
        pivots, rows = _solve(rows, spacing == 0, room)
        self.solved = list(pivots)
        self.slopes = np.array([-_dense(row, n) for row in pivots.values()]).reshape(len(pivots), n)
        self.left = [_dense(row, n) for row in rows if np.isnan(spacing[list(row)]).any()]
        even = [row for row in rows if not np.isnan(spacing[list(row)]).any()]

        tied = sorted({i for row in even for i in row})
        step = variables.step[tied]
        in_steps = [[row.get(i, Fraction()) * fraction(spacing[i]) for i in tied] for row in even]
        lattice = _kernel(in_steps, (room[tied] / step).tolist())
        # A lattice vector that alone moves a variable, and by one step, is that variable's own coordinate.
        owners = {int(np.argmax(row != 0)): at for at, row in enumerate(lattice) if np.abs(row).sum() == 1}
        for column, at in owners.items():
            lattice[:, column] *= lattice[at, column]
        own = {tied[at] for at in owners.values()}
        self.stepped = [i for i in tied if i not in own]
        self.kept = [i for i in np.flatnonzero(variables.free).tolist() if i not in {*self.stepped, *pivots}]
        others = [column for column in range(lattice.shape[1]) if column not in owners]
        moves = np.zeros((n, lattice.shape[1]))
        moves[tied] = lattice * step[:, None]
        self.basis = np.hstack([np.zeros((len(self.stepped), len(self.kept))), moves[self.stepped][:, others]])
        for column, at in owners.items():
            self.basis[:, self.kept.index(tied[at])] = moves[self.stepped, column] / step[at]
        self.inverse = np.zeros((len(others), n))
        if others:
            self.inverse[:, tied] = np.linalg.pinv(lattice)[others] / step
        self.lattice_scale = np.maximum(1, 1 / np.linalg.norm(moves[:, others] / scale[:, None], axis=0))


def _dense(row: Row, n: int) -> Floats:
    return np.array([float(row.get(i, 0)) for i in range(n)])


def _solve(rows: list[Row], continuous: Floats, room: Floats) -> tuple[dict[int, Row], list[Row]]:
    """Gauss-Jordan on the continuous variables with the most room: each pivot's row, and the rows that have none."""
    pivots: dict[int, Row] = {}
    rest: list[Row] = []
    for at, row in enumerate(rows):
        if not (candidates := [i for i in row if continuous[i]]):
            rest += [row] if row else []
            continue
        pivot = max(candidates, key=lambda i: (abs(float(row[i])) * room[i], i))
        weight = row.pop(pivot)
        solved = {i: value / weight for i, value in row.items()}
        for other in (*pivots.values(), *rows[at + 1 :]):
            if factor := other.pop(pivot, None):
                for i, value in solved.items():
                    before = other.pop(i, Fraction())
                    # Coefficients such as pi and 2*pi are rounded, and would not quite cancel.
                    if abs(after := before - factor * value) > 1e-13 * abs(before):
                        other[i] = after
        pivots[pivot] = solved
    return pivots, rest


def _kernel(rows: list[list[Fraction]], room: list[float]) -> Floats:
    """A basis, in columns, of the whole vectors that every row takes to 0: Euclid's algorithm, a row at a time."""
    size = len(room)
    vectors = {i: np.array([int(i == j) for j in range(size)], dtype=object) for i in range(size)}
    skewed = False
    for row in rows:
        unit = common_step(row)
        whole = np.array([int(value / unit) for value in row], dtype=object)
        values = {i: value for i, vector in vectors.items() if (value := whole @ vector)}
        while len(values) > 1:
            pivot = min(values, key=lambda i: (abs(values[i]), -room[i], -i))
            for i in values.keys() - {pivot}:
                times, values[i] = divmod(values[i], values[pivot])
                vectors[i] = vectors[i] - times * vectors[pivot]
            values = {i: value for i, value in values.items() if value}
            skewed |= len(values) > 1
        for i in values:
            del vectors[i]
    basis = list(vectors.values())
    while skewed:  # shorten each vector by the others, so that a step of one is a small move
        skewed = False
        for a, b in ((a, b) for a in basis for b in basis if a is not b):
            if 2 * abs(a @ b) > b @ b:
                a -= round(Fraction(a @ b, b @ b)) * b
                skewed = True
    return np.array(basis, dtype=float).reshape(len(basis), size).T.copy()


def curved_equality(rules: Sequence[Rule], variables: Variables, scale: Floats) -> list[Rule]:
    """One inequality, or two, that leave no room around the start: a nonlinear equality, written another way."""
    tight = [rule for rule in rules if rule.used and not rule.equal and rule.tight]
    rng = np.random.default_rng(0)
    pairs = [[a, b] for a, b in combinations(tight, 2) if a.used == b.used and (a.slope is None or b.slope is None)]
    for group in [*([rule] for rule in tight if rule.slope is None), *pairs]:
        axes = np.diag(scale)[group[0].used]
        moves = rng.standard_normal((_PROBES, len(axes))) * 10 ** rng.uniform(-3, 0, (_PROBES, 1)) @ axes
        moves = np.vstack([moves, 1e-3 * axes, -1e-3 * axes])
        outside = (variables.start + moves < variables.low) | (variables.start + moves > variables.high)
        probes = np.clip(variables.start + np.where(outside, -moves, moves), variables.low, variables.high)
        if not all_met(group, variables.numbers(probes)).any():
            return group
    return []
