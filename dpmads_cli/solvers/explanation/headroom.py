"""How much better than the answer the best point near it may be: the most that more budget can bring there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.auto.model import PLAIN, PROBE
from dpmads_cli.solvers.explanation.limits import STEP, Balance, Limits
from dpmads_cli.solvers.explanation.rivals import Rival
from dpmads_cli.solvers.explanation.surroundings import REACH, SAMPLES, Surroundings
from dpmads_cli.solvers.protocol import Floats

# A single figure is given only where 80 % of the posterior lies within this factor of it, and where most of it
# is a fall that the models see, not their doubt.
_SHARP = 2.5
# A fall is promised only within this many radii.
_SAFE = 1.5


class Headroom(NamedTuple):
    """`least` and `most` each hold with 95 %. There is no `most` while the objective falls beyond the models' reach."""

    least: float
    typical: float | None
    most: float | None


class _Fall(NamedTuple):
    """Samples of the `full` fall, and of what is `safe` near the answer and within the other limits.

    `seen` is the fall at the estimated slopes.
    """

    full: Floats | float
    safe: Floats | float
    seen: float
    goes_on: bool


def headroom(around: Surroundings, limits: Limits, balance: Balance, near: Floats, rivals: Sequence[Rival]) -> Headroom:
    """What the margins to the active limits cost, what lies along them, and what the best other choice would bring."""
    rng, active = around.rng, balance.active
    margins = -limits.gaps[active] + limits.errors[active] * rng.standard_normal((SAMPLES, len(active)))
    along = _along(around, limits, balance) if len(balance.free) else _Fall(0.0, 0.0, 0.0, False)
    falling = along.goes_on
    others = [np.zeros(SAMPLES)]
    for rival in rivals:
        others.append(rng.normal(-rival.loss, rival.error, SAMPLES) * (rng.random(SAMPLES) < rival.feasibility))
    if len(near := near[around.open_to(near)]):
        changes, answer = around.sample(around.frame.local(near)), around.answer
        levels = rng.normal(answer.mean[1:], answer.error[1:], (SAMPLES, len(answer.mean) - 1)).T
        gains = np.where((changes[1:] + levels[:, :, None] <= 0).all(axis=0), -changes[0], 0)
        others.append(gains.max(axis=1))
        falling |= bool(((gains > 0).mean(axis=0) > 0.99).any())
    rest = np.maximum((np.maximum(balance.multipliers, 0) * margins).sum(axis=1), 0) + np.max(others, axis=0)
    least, low = np.quantile(rest + along.safe, [0.05, 0.1]).tolist()
    middle, high, most = np.quantile(rest + along.full, [0.5, 0.9, 0.95]).tolist()
    seen = along.seen + max(-float(np.median(balance.multipliers, axis=0) @ limits.gaps[active]), 0)
    sharp = not falling and 0 < high < _SHARP**2 * low and seen > middle / 2
    return Headroom(least, middle if sharp else None, None if falling else most)


def _along(around: Surroundings, limits: Limits, balance: Balance) -> _Fall:
    """The Lagrangian is taken for a parabola along each of its principal directions."""
    weights, free = np.r_[1, np.median(balance.multipliers, axis=0)], balance.free
    noisy = balance.active < len(around.fit.outputs) - 1
    probes = PROBE * np.vstack([free, -free])
    gradients = around.fit.outputs[0](probes)[1]
    for weight, place in zip(weights[1:][noisy], balance.active[noisy], strict=True):
        model = around.fit.outputs[1 + place]
        scale = float(model.rate.variance(around.answer.mean[1 + place])) if model.rate else 1.0
        gradients = gradients + weight * scale * model(probes)[1]
    bend = (gradients[: len(free)] - gradients[len(free) :]) @ free.T
    directions = np.linalg.eigh(bend + bend.T)[1].T @ free

    z = np.vstack([radius * directions for radius in (STEP, -STEP, PROBE, -PROBE)])
    ahead, behind, out, back = np.split(np.tensordot(weights, limits.sample(z, balance.active), 1), 4, axis=1)
    slopes, curvatures = (ahead - behind) / (2 * STEP), (out + back) / PROBE**2
    plain = np.abs(slopes.mean(axis=0)) > PLAIN * slopes.std(axis=0)
    slopes, curvatures = (np.vstack([each.mean(axis=0), each]) for each in (slopes, curvatures))
    steps = np.minimum(np.abs(slopes) / np.maximum(curvatures, 1e-300), REACH)
    moves = -np.sign(slopes) * steps @ directions
    rises = np.delete(limits.slopes(np.eye(around.frame.n)) @ moves.T, balance.active, axis=0)
    room = np.where(rises > 0, np.maximum(-np.delete(limits.gaps, balance.active), 0)[:, None] / rises, 1)
    shares = np.minimum(room.min(axis=0, initial=1), _SAFE / np.maximum(np.linalg.norm(moves, axis=1), _SAFE))
    full, safe = (
        (np.abs(slopes) * each - np.maximum(curvatures, 0) * each**2 / 2).sum(axis=1)
        for each in (steps, steps * shares[:, None])
    )
    return _Fall(full[1:], safe[1:], float(full[0]), bool((plain & (steps[0] > 1)).any()))
