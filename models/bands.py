"""Quantiles from a forecast's own past errors.

A band is `size × spread × mood × z`. The spread is the usual relative error at that lead and time of day,
and the mood says how the last days compare with it. Each `z` is then nudged, period by period, until its
share of the errors falls below it, which keeps the coverage true whatever shape the errors have.
"""

from __future__ import annotations

import numpy as np

from models import gaps
from models.memory import Memory
from models.past import Array

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
FIRST_Z = np.array([-2.1, -1.5, -0.72, 0, 0.72, 1.5, 2.1], np.float32)  # Student's t(4) over its mean size
# How far a period moves each z. Errors are sparse in the tails, so those need longer strides.
STRIDES = np.array([0.4, 0.22, 0.08, 0, 0.08, 0.22, 0.4], np.float32)
FIRST_SPREAD = 0.3  # with no errors to go by, the 90% band is about ±60%
SPREAD_PERIODS = 60  # long enough to tell the slots apart, short enough to follow the seasons
MOOD_RATE, MOOD_POWER = 0.25, 0.5  # a bad spell lasts about four periods, and half of it carries over
OUTLIER = 6.0  # spreads; a larger error is a fault more often than it is news
LEAST_SPREAD = 1e-5  # lets the band of a constant series grow again once it moves


def learn(errors: Array, memory: Memory) -> None:
    """Take one period's errors `(series, lead, slot)`, as shares of the forecast's size."""
    spread, mood, z, seen = _state(errors.shape[1:], memory)
    known = ~np.isnan(errors)
    counts = known.sum(axis=2)
    scaled = errors / (spread * mood[:, None, None] ** MOOD_POWER)
    below = (scaled[..., None] <= (FIRST_Z + z)[:, :, None]).sum(axis=2)
    settled = np.minimum(seen / 10, 1)[..., None]  # until then the spread is still too wide on purpose
    z += settled * STRIDES * (LEVELS * counts[..., None] - below) / max(errors.shape[2], 2)
    z[:] = _ordered(FIRST_Z + z) - FIRST_Z

    size = np.minimum(np.abs(errors), OUTLIER * spread + 0.01)
    mood += MOOD_RATE * gaps.zeroed(np.clip(gaps.mean(size[:, 0] / spread[:, 0]), 0.2, OUTLIER) - mood)
    seen += counts > 0
    rate = np.maximum(1.5 / (seen + 2), 1 / SPREAD_PERIODS)[..., None]
    spread += rate * gaps.zeroed(_smoothed(size) - spread)
    np.maximum(spread, LEAST_SPREAD, out=spread)


def spreads(learnt: tuple[int, int], leads: int, memory: Memory) -> tuple[Array, Array]:
    """The expected relative error `(series, lead, slot)` and its multiples `(series, lead, level)`.

    Beyond the `learnt` (leads, slots), the last lead's band widens slowly.
    """
    spread, mood, z, _ = _state(learnt, memory)
    lead = np.minimum(np.arange(leads), learnt[0] - 1)
    beyond = ((np.arange(leads) + 1) / (lead + 1))[:, None] ** 0.25
    return spread[:, lead] * beyond * mood[:, None, None] ** MOOD_POWER, (FIRST_Z + z)[:, lead]


def _state(shape: tuple[int, ...], memory: Memory) -> tuple[Array, Array, Array, Array]:
    return (
        memory.rows("spread", shape, FIRST_SPREAD),
        memory.rows("mood", fill=1.0),
        memory.rows("z", (shape[0], len(LEVELS))),  # how far each has moved from FIRST_Z
        memory.rows("seen", shape[:1]),
    )


def _ordered(z: Array) -> Array:
    """In order, each on its own side of the median."""
    return np.sort(np.where(LEVELS < 0.5, np.minimum(z, 0), np.maximum(z, 0)), axis=-1)


def _smoothed(size: Array) -> Array:
    """Each slot blended with the hour on either side: one period is little to go by."""
    reach = size.shape[-1] // 24
    if not reach:
        return size
    padded = np.concatenate([size, np.full((*size.shape[:-1], reach), np.nan, size.dtype)], axis=-1)
    around = gaps.trailing_mean(padded, 2 * reach + 1)[..., reach:]
    return gaps.zeroed(0.3 * size + 0.7 * around, around)
