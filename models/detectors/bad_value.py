"""Readings that cannot be true: outside the site file's limits, or absurd beside all that came before."""

from __future__ import annotations

import numpy as np

from models.detectors.signal import Signal, Verdict
from models.memory import Memory

ABSURD = {"water": 10, "power": 10, "river": 300}  # times the highest value seen; floods are that large
PEAK_HALF_LIFE = 365 * 24  # hours
CALM_INTERVALS = 3  # good values in a row that end the alert


def judge(signal: Signal, memory: Memory) -> list[Verdict]:
    peak, seen = memory.rows("peak"), memory.rows("seen")
    signed, calm = memory.rows("signed", dtype=bool), memory.rows("calm", fill=CALM_INTERVALS)
    started, worst = memory.rows("started", dtype=np.int64), memory.rows("worst")
    values, known = signal.values, ~np.isnan(signal.values)
    absurd = (np.abs(values) * signal.sensitivity > ABSURD[signal.kind] * peak) | (~signed & (values < -peak))
    settled = (seen >= max(signal.rhythm.slots, signal.rhythm.season)) & (peak > 0)
    bad = (absurd & settled) | (values < signal.lowest) | (values > signal.highest)
    good = known & ~bad
    if bad.any():
        started[bad & (calm >= CALM_INTERVALS)] = signal.start
        worst[bad], calm[bad] = values[bad], 0
    calm += good
    seen += good
    signed |= good & (values < 0)
    np.maximum(peak * 0.5 ** (signal.hours / PEAK_HALF_LIFE), np.abs(values), out=peak, where=good)
    return [Verdict("bad-value", calm < CALM_INTERVALS, started, worst, doubtful=bad)]
