"""Observations that are not a value plus Gaussian noise, as Gaussian stand-ins (expectation propagation; Minka, 2001).

Each function takes what the other observations say of a point, and gives its mean and variance with its own added.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import log_ndtr

from dpmads_cli.solvers.protocol import Floats, Rows
from dpmads_cli.solvers.support import Rate

Moments: TypeAlias = tuple[Floats, Floats]

_GRID = np.linspace(-5, 5, 25)


class Likelihood(NamedTuple):
    """`moments` is that of the observations at these `places` of the data."""

    places: Rows
    moments: Callable[[Floats, Floats], Moments]


def stand_ins(before: Moments, after: Moments) -> Moments:
    """The value and variance of the Gaussian observations that turn one belief into the other."""
    precision = np.clip(before[1] / after[1] - 1, 1e-4, 1e12)
    return before[0] + (after[0] - before[0]) * (1 + 1 / precision), before[1] / precision


def beyond(limits: Floats, sides: Floats, mean: Floats, variance: Floats) -> Moments:
    """Where an output is flat, all that shows is that a smooth one lies beyond a limit: above it for a side of 1."""
    deviation = np.sqrt(variance)
    room = np.maximum(sides * (mean - limits) / deviation, -30)
    pull = np.exp(-(room**2) / 2 - log_ndtr(room)) / math.sqrt(2 * math.pi)
    centre = np.where(room > 0, mean, limits + sides * deviation * room) + sides * deviation * pull
    return centre, variance * np.clip(1 - pull * (room + pull), 1e-4, 1)


def empirical_logits(rate: Rate, values: Floats, weights: Floats) -> Moments:
    """With half an event added on either side. Close to exact from a few events on."""
    events, others = (count + 0.5 for count in rate.counts(values, weights))
    return np.log(events / weights) + np.log1p(events / others), 1 / events + 1 / others


def counted(rate: Rate, values: Floats, weights: Floats, mean: Floats, variance: Floats) -> Moments:
    """Binomial counts on the logit's scale, by a quadrature that covers both the belief and the likelihood."""
    peak, width = empirical_logits(rate, values, weights)
    grids = [centre[:, None] + np.sqrt(spread)[:, None] * _GRID for centre, spread in ((mean, variance), (peak, width))]
    at = np.sort(np.hstack(grids), axis=1)
    if math.isinf(rate.span):
        expected = np.exp(np.minimum(at, 600))
    else:
        expected = rate.span * np.logaddexp(0, at - math.log(rate.span))
    density = weights[:, None] * (np.clip(values - rate.floor, 0, rate.span)[:, None] * at - expected)
    density -= (at - mean[:, None]) ** 2 / (2 * variance[:, None])
    mass = np.exp(density - density.max(axis=1, keepdims=True)) * (np.gradient(at, axis=1) + 1e-300)
    mass /= mass.sum(axis=1, keepdims=True)
    centre = (mass * at).sum(axis=1)
    least = 0.25 / (1 / variance + 1 / width)
    return centre, np.maximum((mass * (at - centre[:, None]) ** 2).sum(axis=1), least)
