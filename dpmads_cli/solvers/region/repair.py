"""Bring a point that breaks a rule back to the rules' edge, so that a search slides along it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dpmads_cli.solvers.protocol import Floats

if TYPE_CHECKING:
    from dpmads_cli.solvers.space import Space

BROKEN = 1e30
"""The value of a formula where it has none."""

_MOST_PROJECTIONS = 16
_MOST_PAIRS = 2000
_MOST_WALKED = 8
_SHARES = np.concatenate([1 - 0.5 ** np.arange(10, 4, -1), np.linspace(15, 1, 15) / 16, 0.5 ** np.arange(5, 12)])


def repair(space: "Space", u: Floats, anchor: Floats) -> Floats:
    snapped = space.snap(u)
    if space.allowed(snapped[None])[0]:
        return snapped
    target = np.clip(u, space.lower, space.upper)
    way_back = anchor + _SHARES[:, None] * (target - anchor)
    way_back[:, space.unordered > 0] = snapped[space.unordered > 0]
    # Where a formula has no value it has no slope either, so start from nearer the anchor.
    starts = np.vstack([target, way_back])
    start = starts[np.argmax((space.rules(starts) < BROKEN).all(axis=1))]
    found = _project(space, start, np.ones(space.n, dtype=bool))[None]
    if space.granularity.any():
        found = _onto_grid(space, found[0])
    elif space.allowed(found)[0]:
        return np.asarray(found[0])
    found = np.vstack([found, space.snap(way_back)])
    found = np.vstack([found[space.allowed(found)], anchor])
    return np.asarray(found[np.argmin(np.linalg.norm(found - target, axis=1))])


def _project(space: "Space", u: Floats, moving: NDArray[np.bool_]) -> Floats:
    """Newton's method: the shortest step that meets the bounds and the rules' tangents, again and again."""
    walls = np.concatenate([np.eye(space.n), -np.eye(space.n)])[:, moving]
    on_grid = not space.granularity[moving].any()
    for attempt in range(_MOST_PROJECTIONS):
        gaps = space.rules(u[None])[0]
        if space.allowed(u[None])[0] if on_grid else (gaps <= 0).all():
            break
        slopes = space.slopes(u)[:, moving]
        lengths = np.linalg.norm(slopes, axis=1)
        useful = (lengths > 0) & (np.abs(gaps) < BROKEN)
        beyond = gaps[useful] / lengths[useful]
        if not on_grid and beyond.max(initial=0) < 1e-9:
            break
        if attempt:  # rounding or a curve left the last step short, so aim a little inside
            beyond += 1e-3 * np.maximum(beyond, 0) + 4.0**attempt * 5e-17 * (1 + np.abs([u, space.zero]).max())
        normals = np.concatenate([slopes[useful] / lengths[useful, None], walls])
        step = _shortest(normals, np.concatenate([beyond, u - space.upper, space.lower - u]))
        if step is None:
            break
        u = u.copy()
        u[moving] += step
        hair = 1e-14 * np.abs(step).max()
        u = np.where(u <= space.lower + hair, space.lower, np.where(u >= space.upper - hair, space.upper, u))
    return u


def _shortest(normals: Floats, beyond: Floats) -> Floats | None:
    """The shortest step with `normals @ step + beyond <= 0`, as Lawson and Hanson's least-distance problem."""
    from scipy.optimize import nnls

    if not (unit := beyond.max(initial=0)) > 0:
        return None
    near = beyond > -1e6 * unit
    matrix = np.vstack([-normals[near].T, beyond[near] / unit])
    wanted = np.eye(len(matrix))[-1]
    try:
        residual = matrix @ nnls(matrix, wanted, maxiter=30 * near.sum())[0] - wanted
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return -unit * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None


def _onto_grid(space: "Space", u: Floats) -> Floats:
    """Points of the grid near `u`. If its neighbours all break a rule, walk to those that break the rules least."""
    continuous = space.granularity == 0
    slopes = space.slopes(u)
    lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
    moves = grid_moves(np.where(slopes.any(axis=0) | ~slopes.any(), space.granularity, 0) * (space.unordered == 0))
    centre, least = space.snap(u), np.inf
    for _ in range(_MOST_WALKED):
        near = space.snap(centre + moves)
        if continuous.any():
            closest = np.argsort(np.linalg.norm(near - u, axis=1), kind="stable")[:3]
            near = np.vstack([near, *(_project(space, each, continuous) for each in near[closest])])
        if space.allowed(near).any():
            break
        excess = (np.maximum(space.rules(near), 0) / lengths).sum(axis=1)
        if excess.min() >= least:
            break
        centre, least = near[np.argmin(excess)], excess.min()
    return near


def grid_moves(steps: Floats) -> Floats:
    """No move, a step in each variable that has one, and sums of two such moves: of three too, where they are few."""
    single = np.diag(steps)[steps > 0]
    moves = single = np.vstack([np.zeros(len(steps)), single, -single])
    for most in (np.inf, _MOST_PAIRS):
        if len(moves) * len(single) <= most:
            pairs = np.arange(len(moves) * len(single))
            pairs = pairs if len(pairs) <= _MOST_PAIRS else np.random.default_rng(0).choice(pairs, _MOST_PAIRS)
            moves = np.unique(np.vstack([single, moves[pairs // len(single)] + single[pairs % len(single)]]), axis=0)
    return moves
