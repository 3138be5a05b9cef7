"""What a step says about the next frame, and about the precision."""

import math
from typing import NamedTuple

import numpy as np

from dpmads_cli.solvers.auto.step import PROBE, Step, Subproblem
from dpmads_cli.solvers.auto.survey import Survey
from dpmads_cli.solvers.protocol import Floats

# The frame is wide enough for the objective to vary by this many standard errors of one poll point, ...
SIGNAL = 2.5
# ... and wider for as long as the misfit stays under this share of one.
MISFIT = 0.3
SHAPE_RATE = 0.2
SIZE_RATE = 0.25
FASTEST_SHRINK = 0.6
FASTEST_GROWTH = 1.25
# A step is long from this share of the poll radius, and significant from this many standard errors.
LONG = 0.5
SIGNIFICANT = 2.0
PUSH = 0.3
FLOOR = 0.1
BARRED = 1.0
QUIET = 3.0


class Verdict(NamedTuple):
    """`stretch` maps the frame to the next. `resolution` is how well the minimizer is known, in poll radii."""

    stretch: Floats
    advancing: bool
    noise_bound: bool
    resolution: float
    score: float


def judge(survey: Survey, problem: Subproblem, base: Floats, step: Step) -> Verdict:
    """Noise and misfit are never confused: noise is met with draws or a wider frame, misfit with a narrower one."""
    n, outputs = len(base), len(survey.models)
    weights = step.weights[:outputs]
    noise = math.hypot(*(weights * survey.noise))
    misfit = math.hypot(*(step.weights * [model.misfit for model in problem.models]))
    slope_error = math.hypot(*(weights * problem.slope_errors[:outputs]))
    slope, bowl = _lagrangian(survey, weights, base)
    if len(step.push):
        slope -= step.push.T @ np.linalg.lstsq(step.push.T, slope, rcond=None)[0]
    steepness = float(np.linalg.norm(slope)) / math.sqrt(n)

    # The shape: the output should rise alike along every axis. An active limit counts as a rise across it.
    curvatures, axes = np.linalg.eigh(bowl)
    bowl = (axes * np.maximum(curvatures, 0)) @ axes.T + (FLOOR * (steepness + slope_error) + 1e-300) * np.eye(n)
    bowl += PUSH * (step.push.T / np.linalg.norm(step.push, axis=1)) @ step.push
    rise = _typical(np.linalg.eigvalsh(bowl))
    barred = survey.barred / np.maximum(np.linalg.norm(survey.barred, axis=1, keepdims=True), 1e-9)
    rises, axes = np.linalg.eigh(bowl / rise + BARRED * barred.T @ barred)
    shape = np.clip(_typical(rises) / np.maximum(rises, 1e-9), 1 / 4, 4) ** SHAPE_RATE

    # The size: the largest that the noise, the misfit or the progress asks for.
    length, score = float(np.linalg.norm(step.z - base)), _score(survey, step, base)
    size = max(
        min(SIGNAL * noise / (rise + steepness), 4) ** SIZE_RATE,
        min((MISFIT * noise / misfit) ** (SIZE_RATE * 2 / 3), FASTEST_GROWTH),
        min(math.sqrt(length / LONG), FASTEST_GROWTH) if score > SIGNIFICANT / 2 else 0,
        FASTEST_SHRINK,
    )
    if len(barred):
        size = min(size, 1.6 - len(barred) / (2 * n + 1))
    advancing = score > SIGNIFICANT and length > LONG
    resolution = min(max(length, slope_error / rise / 2), 1.0)
    return Verdict(axes * shape * size, advancing, not advancing and misfit < QUIET * noise, resolution, score)


def _lagrangian(survey: Survey, weights: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Its gradient, and half its Hessian at the frame's scale."""
    n = len(at)
    probes = at + PROBE * np.concatenate([np.eye(n), -np.eye(n), np.zeros((1, n))])
    slopes = np.sum([w * model(probes)[1] for w, model in zip(weights, survey.models, strict=True)], axis=0)
    hessian = (slopes[:n] - slopes[n:-1]) / (2 * PROBE)
    return slopes[-1], (hessian + hessian.T) / 4


def _typical(rises: Floats) -> float:
    """A mean led by the steep axes, since the flat ones may be held back by the bounds."""
    shares = rises / rises.max()
    return float(rises.max() * (shares @ shares) / shares.sum())


def _score(survey: Survey, step: Step, base: Floats) -> float:
    """The step's predicted gain, in its own standard errors: in the objective, or in a constraint being mended."""
    scores = [0.0]
    for output, model in enumerate(survey.models):
        before, after = model(np.array([base, step.z]))[0]
        if step.weights[output] and (output == 0 or before > 0):
            scores.append((before - after) / (model.contrasts(step.z[None], base)[0] + 1e-300))
    return float(max(scores))
