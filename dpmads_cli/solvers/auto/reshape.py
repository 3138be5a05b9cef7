"""What a step says about the next frame, and about the precision."""

import math
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.auto.fit import Fit
from dpmads_cli.solvers.auto.model import PLAIN, PROBE
from dpmads_cli.solvers.auto.step import Step
from dpmads_cli.solvers.protocol import Floats

# The frame is wide enough for the objective to vary by this many standard errors of the window's polls together, ...
SIGNAL = 5.0
# ... and wider for as long as the misfit stays under this share of the error of one poll point, times the root of n:
# with more variables, more of the misfit averages out as noise does.
TOLERATED_MISFIT = 0.09
# The share of the way to the right shape and size that one iteration goes, within these factors.
RATE = 0.25
FASTEST_SHRINK = 0.6
FASTEST_GROWTH = 1.25
# A step is long from this share of the poll radius, and significant from this many standard errors.
LONG = 0.5
SIGNIFICANT = 1.6
# After a step of this many standard errors, clearer than it had to be, draws fall.
CLEAR = 2.2
# What counts as a rise along an axis besides curvature: a share of the slope, which keeps a plane from distorting
# the frame; a share of the push against an active limit; and so many typical rises for a barred poll point.
SLOPE_RISE = 0.1
PUSH_RISE = 0.7
BARRED_RISE = 2.5
# The frame shrinks, whatever else it is told, when more than this share of the poll is barred.
MOST_BARRED = 0.6


class Verdict(NamedTuple):
    """`stretch` maps the frame to the next. `resolution` is how well the minimizer is known, in poll radii.

    `score` is the step's gain in its own standard errors, and `noise` the error of the Lagrangian at one poll point.
    """

    stretch: Floats
    resolution: float
    score: float
    noise: float
    outcome: str


def judge(fit: Fit, base: Floats, step: Step, share: float, haste: float) -> Verdict:
    """Noise and misfit are never confused: noise is met with draws or a wider frame, misfit with a narrower one.

    A poll with a `share` of the 2n points brings less news, and changes the frame by less. It widens `haste`
    times as fast as usual.
    """
    models, pace = fit.outputs + fit.rules, math.sqrt(min(share, 1))
    noise = math.hypot(*(step.weights * [model.noise for model in models]))
    misfit = math.hypot(*(step.weights * [model.misfit for model in models])) or 1e-300
    slope, bowl = _lagrangian(fit, step, base)
    shape, rise = _shape(bowl, SLOPE_RISE * (slope + step.slope_error), step.push, fit.barred, pace)

    length, score = float(np.linalg.norm(step.z - base)), _score(fit, step, base)
    for_signal = min(SIGNAL * noise / math.sqrt(fit.polls) / (rise + slope + misfit), 4) ** RATE
    for_fit = min(TOLERATED_MISFIT * math.sqrt(len(base)) * noise / misfit, 1e9) ** (RATE * 2 / 3)
    for_progress = math.sqrt(length / LONG) if score > 1 else 0
    size = max(for_signal, min(max(for_fit, for_progress), FASTEST_GROWTH), FASTEST_SHRINK)
    if len(fit.barred):
        size = min(size, 1 + MOST_BARRED - len(fit.barred) / (2 * len(base) * share + 1))
    size = max(size, size**haste)

    outcome = "success" if score > SIGNIFICANT else "noise" if misfit < PLAIN * noise else "misfit"
    resolution = min(max(length, step.slope_error / rise / 2), 1.0)
    return Verdict(shape * size**pace, resolution, score, noise, outcome)


def _lagrangian(fit: Fit, step: Step, at: Floats) -> tuple[float, Floats]:
    """Its typical slope along an axis that no limit blocks, and half its Hessian."""
    n = len(at)
    probes = at + PROBE * np.concatenate([np.eye(n), -np.eye(n), np.zeros((1, n))])
    slopes = np.sum(
        [w * model(probes)[1] for w, model in zip(step.weights, fit.outputs + fit.rules, strict=True)], axis=0
    )
    hessian, slope = (slopes[:n] - slopes[n:-1]) / (2 * PROBE), slopes[-1]
    if len(step.push):
        slope -= step.push.T @ np.linalg.lstsq(step.push.T, slope, rcond=None)[0]
    return math.hypot(*slope) / math.sqrt(n), (hessian + hessian.T) / 4


def _shape(bowl: Floats, least_rise: float, push: Floats, barred: Floats, pace: float) -> tuple[Floats, float]:
    """A map part of the way to the frame on which the output rises alike along every axis, and that rise."""
    curvatures, axes = np.linalg.eigh(bowl)
    bowl = (axes * (np.maximum(curvatures, 0) + least_rise + 1e-300)) @ axes.T + PUSH_RISE * _unit(push).T @ push
    rise = _typical(np.linalg.eigvalsh(bowl))
    rises, axes = np.linalg.eigh(bowl / rise + BARRED_RISE * _unit(barred).T @ _unit(barred))
    return axes * np.clip(_typical(rises) / np.maximum(rises, 1e-9), 1 / 4, 4) ** (RATE * pace), rise


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def _typical(rises: Floats) -> float:
    """A mean led by the steep axes, since the flat ones may be held back by the bounds."""
    shares = rises / rises.max()
    return float(rises.max() * (shares @ shares) / shares.sum())


def _score(fit: Fit, step: Step, base: Floats) -> float:
    """The Lagrangian's gain, in its own standard errors. Its weights are those before rounding, and then mislead."""
    weights = np.eye(len(step.weights))[0] if step.rounded and step.weights[0] else step.weights
    gain, errors = 0.0, []
    for weight, model in zip(weights, fit.outputs + fit.rules, strict=True):
        if weight:
            before, after = model(np.array([base, step.z]))[0]
            gain += weight * (before - after)
            errors.append(weight * model.contrasts(step.z[None], base)[0])
    return gain / max(math.hypot(*errors), gain / 1e6) if gain > 0 else 0.0
