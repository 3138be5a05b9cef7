"""For a start that breaks a rule, look for the nearest point that meets them all."""

import copy
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

from dpmads_cli.solvers.formulas.tree import Comparison
from dpmads_cli.solvers.protocol import Floats
from dpmads_cli.solvers.region.repair import grid_moves
from dpmads_cli.solvers.region.rules import Rule, all_met
from dpmads_cli.solvers.region.variables import Point, Variables

_STARTS = 8
_SAMPLE = 2000
_MOST_NODES = 2000
_MOST_CUTS = 30
_UNDEFINED = 1e9


def nearest_point(comparisons: Sequence[Comparison], variables: Variables) -> Point | None:
    """In the user's units, with few digits, and fit to be a start. Among curved rules the search is a local one."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SLSQP tells of steps that it clips to the bounds
        search = _Search(comparisons, variables)
        for position in search.candidates():
            for tidy in search.tidied(position):
                moved = copy.copy(variables)
                moved.start = tidy
                if all_met([Rule(each, moved) for each in comparisons], moved.numbers(tidy[None]))[0]:
                    return variables.points(tidy[None])[0]
    return None


class _Search:
    """Works on positions."""

    def __init__(self, comparisons: Sequence[Comparison], variables: Variables) -> None:
        self._variables, self._start = variables, variables.start
        self._rules = [Rule(comparison, variables) for comparison in comparisons]
        self._used = np.isin(np.arange(len(self._start)), [i for rule in self._rules for i in rule.used])
        self._continuous = self._used & (variables.step == 0)
        self._granular = self._used & (variables.step > 0)

    def candidates(self) -> Iterator[Floats]:
        if not self._used.any():
            return
        sample = self._sample()
        good = self._by_distance(sample[all_met(self._rules, self._variables.numbers(sample))])[:1]
        likely = sample[np.argsort(np.maximum(self._gaps(sample), 0).sum(axis=1), kind="stable")]
        for attempt, start in enumerate([self._start, *good, *likely[:_STARTS]]):
            relaxed = self._descend(start, self._used)
            if not self._granular.any():
                yield relaxed
                continue
            centre = self._snap(relaxed[None] if attempt else self._whole(relaxed)[None])
            near = self._by_distance(self._snap(centre + grid_moves(self._variables.step * self._granular)))
            found = near[all_met(self._rules, self._variables.numbers(near))][:1]
            if self._continuous.any():
                found = np.vstack([found, *(self._descend(each, self._continuous) for each in (*centre, *near[:4]))])
            yield from self._by_distance(found)
        yield from good

    def tidied(self, position: Floats) -> Iterator[Floats]:
        """With ever more digits, and pushed a little further from the start in case the rounding undid it."""
        way = (position - self._start) * self._continuous
        size = np.where(position, np.maximum(np.abs(position), np.abs(self._start)), np.abs(self._start))
        size = np.where(size > 0, size, 1.0)
        way *= size[self._used].max() / (np.abs(way).max() or 1)
        for digits in (6, 9, 12):
            for push in (0, 1, 4):
                pushed = position + push * 10.0**-digits * way
                places = (digits - np.ceil(np.log10(size))).astype(int).tolist()
                rounded = [round(value, place) for value, place in zip(pushed.tolist(), places, strict=True)]
                yield self._snap(np.where(self._continuous, rounded, position)[None])[0]
        for margin in (0, 0, 0, 1e-14, 1e-12, 1e-10, 1e-8):
            position = self._polish(position, margin * size[self._used].max())
            yield position

    def _gaps(self, positions: Floats) -> Floats:
        """An equality gives two."""
        numbers = self._variables.numbers(positions)
        gaps = [sign * rule.gap(numbers) for rule in self._rules for sign in ((1, -1) if rule.equal else (1,))]
        return np.asarray(np.nan_to_num(np.column_stack(gaps), nan=_UNDEFINED, posinf=_UNDEFINED, neginf=_UNDEFINED))

    def _slopes(self, position: Floats, moving: NDArray[np.bool_]) -> Floats:
        steps = np.diag(1e-6 * np.where(position, np.abs(position), 1) + 1e-9 * np.abs(self._start))[moving]
        ahead, behind = (np.clip(position + way, self._variables.low, self._variables.high) for way in (steps, -steps))
        return np.asarray((self._gaps(ahead) - self._gaps(behind)).T / (ahead - behind).sum(axis=1))

    def _descend(self, start: Floats, moving: NDArray[np.bool_]) -> Floats:
        lengths = np.linalg.norm(self._slopes(start, moving), axis=1)
        lengths[lengths == 0] = 1
        unit = max((self._gaps(start[None])[0] / lengths).max(), np.abs(start - self._start).max(), 0) or 1.0
        origin, low, high = (each[moving] for each in (self._start, self._variables.low, self._variables.high))

        def at(y: Floats) -> Floats:
            position = start.copy()
            position[moving] = np.clip(origin + unit * y, low, high)
            return position

        found = minimize(
            lambda y: (y @ y / 2, y),
            (start[moving] - origin) / unit,
            jac=True,
            method="SLSQP",
            bounds=Bounds((low - origin) / unit, (high - origin) / unit),
            constraints={
                "type": "ineq",
                "fun": lambda y: 1e-10 - self._gaps(at(y)[None])[0] / lengths / unit,
                "jac": lambda y: -self._slopes(at(y), moving) / lengths[:, None],
            },
            options={"maxiter": 50, "ftol": 1e-12},
        )
        return at(found.x) if np.isfinite(found.x).all() else start

    def _polish(self, position: Floats, margin: float) -> Floats:
        """A step of Newton's method, onto the rules that are broken or nearly so."""
        moving = self._continuous & (self._variables.low < position) & (position < self._variables.high)
        if not moving.any():
            return position
        slopes = self._slopes(position, moving)
        lengths = np.linalg.norm(slopes, axis=1)
        beyond = self._gaps(position[None])[0] / lengths
        close = np.isfinite(beyond) & (beyond > -1e-7 * np.abs(position[moving]).max())
        moved = position.copy()
        moved[moving] -= np.linalg.lstsq(slopes[close] / lengths[close, None], beyond[close] + margin, rcond=1e-8)[0]
        return np.asarray(self._snap(moved[None])[0])

    def _whole(self, target: Floats) -> Floats:
        """The point of the grid with the least sum of distances to `target`. A curved rule stands as its tangents."""
        variables, used = self._variables, self._used
        spacing, numbers = variables.spacing(), variables.numbers(self._start[None])
        unit, n = np.where(variables.step > 0, variables.step, 1)[used], int(used.sum())
        wanted, eye = (target - self._start)[used], np.eye(n)
        limits = [
            LinearConstraint(np.hstack([eye * unit, -eye]), ub=wanted),
            LinearConstraint(np.hstack([eye * unit, eye]), lb=wanted),
        ]
        for rule in self._rules:
            if rule.slope is not None and not np.isnan(spacing[rule.used]).any():
                row, room = (rule.slope * np.where(spacing > 0, spacing, 1))[used], -rule.gap(numbers)[0]
                limits.append(LinearConstraint(np.r_[row, np.zeros(n)], room if rule.equal else -np.inf, room))
        low, high = ((side - self._start)[used] / unit for side in (variables.low, variables.high))
        position = target
        for _ in range(_MOST_CUTS):
            found = milp(
                np.r_[np.zeros(n), np.ones(n)],
                constraints=limits,
                integrality=np.r_[self._granular[used], np.zeros(n)],
                bounds=Bounds(np.r_[low - 1e-9, np.zeros(n)], np.r_[high + 1e-9, np.full(n, np.inf)]),
                options={"node_limit": _MOST_NODES},
            )
            if found.x is None:
                break
            position = target.copy()
            position[used] = self._start[used] + unit * found.x[:n]
            gaps, slopes = self._gaps(position[None])[0], self._slopes(position, used) * unit
            if not (broken := gaps > 1e-4 * np.linalg.norm(slopes, axis=1)).any():
                break
            tangents = np.hstack([slopes, np.zeros_like(slopes)])[broken]
            limits.append(LinearConstraint(tangents, ub=tangents @ found.x - gaps[broken]))
        return position

    def _sample(self) -> Floats:
        """Points at all distances, where a bound is lacking."""
        rng, variables, shape = np.random.default_rng(0), self._variables, (_SAMPLE, len(self._start))
        reach = (np.abs(self._start) + 1) * 10 ** rng.uniform(-1, 4, (_SAMPLE, 1))
        low, high = np.maximum(variables.low, self._start - reach), np.minimum(variables.high, self._start + reach)
        return self._snap(np.where(self._used, low + (high - low) * rng.random(shape), self._start))

    def _snap(self, positions: Floats) -> Floats:
        return self._variables.rounded(np.clip(positions, self._variables.low, self._variables.high)) + 0.0

    def _by_distance(self, positions: Floats) -> Floats:
        moves = self._variables.numbers(positions) - self._variables.numbers(self._start[None])
        return positions[np.argsort(np.linalg.norm(moves, axis=1), kind="stable")]
