"""A sudden, sustained rise or fall: a burst, a surge, a drop.

For a few sizes `δ`, as shares of the mean flow, a CUSUM adds up the evidence that the plan's error `r` has
moved from 0 to `δ`, given its usual scatter `σ` at that time of day:

    S ← max(0, S + δ·(r − δ/2) / σ²)

So a quiet night counts for much and a noisy morning for little, and no error is alarming merely because
the series is a steady one. The error is first cleared of its slow mean and of what the neighbours share.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from models import gaps
from models.detectors.signal import Signal, Verdict
from models.memory import Memory
from models.past import Array, Flags

SIZES = np.array([0.1, 0.2, -0.25])[
    :, None
]  # people are sent out for a rise; a fall must be larger to matter
RISES, FALLS = slice(0, 2), slice(2, 3)
ALARM = 10.0  # of evidence. docs/alerts.md plots what a lower or a higher one catches
MOST_EVIDENCE = 0.6  # of an alarm, from one hour: so one spike, however high, is never enough
ALL_CLEAR = 1.0  # alarms' worth of evidence that the shift has gone
SCATTER = 2.0  # σ over the mean error size. Errors run on for hours, so each tells less than it seems to
FINE_STEPS = 0.7  # an interval of h hours counts as h to this power: part of its error is its own
SHARED = 0.7  # of the neighbours' common error, while that is of ordinary size
PLAINLY_SHARED = 2.5  # typical errors; beyond this the neighbours' rise is taken out whole
SLOW_HOURS, MOOD_HOURS, SCATTER_PERIODS = 200, 120, 30  # how long each running mean remembers
MOOD_POWER = 0.7  # how far a few rough days widen σ
LEAST_SCATTER = 0.002


def judge(signal: Signal, memory: Memory) -> list[Verdict]:
    errors = (signal.values - signal.baseline) / signal.size
    errors[signal.excused] = np.nan
    known = ~np.isnan(errors)
    episode = memory.rows("episode", (len(_Episode._fields), len(SIZES)), dtype=float)
    state = _Episode(*episode.transpose(1, 2, 0))
    shared, doubt = _shared(errors, signal)
    r, sigma = _whitened(np.where(known, errors - shared, 0), known, state.active.any(axis=0), signal, memory)
    alarm = ALARM / np.maximum(signal.sensitivity, 1e-9)
    weight = known * min(signal.hours, 1) ** FINE_STEPS
    most = MOST_EVIDENCE * alarm

    def evidence(size: Array) -> Array:
        return weight * np.minimum(np.maximum(size * (r - size / 2) / (sigma + doubt) ** 2, -most), most)

    gained, idle = evidence(SIZES), state.active == 0
    fresh = idle & (state.evidence == 0)
    state.started[fresh], state.hours[fresh], state.volume[fresh] = signal.start, 0, 0
    state.evidence[:] = np.maximum(state.evidence + gained, 0) * idle
    state.hours[:] += known * signal.hours
    state.volume[:] += known * signal.hours * r * gaps.zeroed(signal.size)
    if not idle.all():
        _follow(state, evidence, alarm, signal)
    if (state.evidence > alarm).any():
        _raise(state, alarm)
    rise = "burst" if signal.kind == "water" else "surge"
    return [_verdict(rise, state, RISES), _verdict("drop", state, FALLS)]


class _Episode(NamedTuple):
    """Each `(size, series)`: the run of intervals since that size's CUSUM left zero."""

    evidence: Array
    started: Array
    hours: Array
    volume: Array  # the excess, as value × hours
    active: Array  # 1 for the size whose run is an alert's
    clearing: Array  # the evidence that the shift has gone
    excess: Array  # its mean flow, and its volume, when it was last seen to go on
    lost: Array


def _raise(state: _Episode, alarm: Array) -> None:
    for way in (RISES, FALLS):
        rows = np.flatnonzero((state.evidence[way] > alarm).any(axis=0) & ~state.active[way].any(axis=0))
        # Of the sizes that are convinced, the largest has the shortest run, and so the truest start.
        size = way.stop - 1 - (state.evidence[way] > 0.9 * alarm)[::-1, rows].argmax(axis=0)
        state.active[size, rows], state.clearing[size, rows] = 1, 0
        state.lost[size, rows] = state.volume[size, rows]
        state.excess[size, rows] = state.volume[size, rows] / state.hours[size, rows]
        state.evidence[way] *= ~state.active[way].any(axis=0)


def _follow(state: _Episode, evidence: Callable[[Array], Array], alarm: Array, signal: Signal) -> None:
    """The same test backwards: an alert ends on evidence that half its excess, or more, has gone."""
    share = gaps.zeroed(state.excess / signal.size)
    state.clearing[:] = np.maximum(state.clearing - evidence(np.clip(share, -1, 1)), 0) * state.active
    going_on = (state.active > 0) & (state.clearing == 0)
    state.lost[going_on] = state.volume[going_on]
    state.excess[going_on] = state.volume[going_on] / state.hours[going_on]
    for way in (RISES, FALLS):
        state.evidence[way] *= ~state.active[way].any(axis=0)
    state.active[state.clearing > ALL_CLEAR * np.minimum(alarm, ALARM)] = 0


def _verdict(kind: str, state: _Episode, way: slice) -> Verdict:
    active = state.active[way]
    started, excess, lost = (
        (active * each[way]).sum(axis=0) for each in (state.started, state.excess, state.lost)
    )
    return Verdict(kind, active.any(axis=0), started.astype(np.int64), excess, volume=lost)


def _shared(errors: Array, signal: Signal) -> tuple[Array | float, Array | float]:
    """The part of each error that the neighbours share, and the doubt that this adds to what is left."""
    typical = signal.typical / signal.size
    scaled = errors / typical
    scaled = np.sort(scaled[~np.isnan(scaled)])
    if len(scaled) < 2:
        return 0.0, 0.0
    # Of two middle ones, the nearer to zero: one series of two must not pass for its neighbourhood.
    low, high = scaled[(len(scaled) - 1) // 2], scaled[len(scaled) // 2]
    common = max(low, 0) + min(high, 0)
    if abs(common) < PLAINLY_SHARED:
        return SHARED * common * typical, 0.0
    whole = np.nanmedian(errors)
    return np.clip(errors, min(whole, 0), max(whole, 0)), abs(whole) / 2


def _whitened(
    errors: Array, known: Flags, alerted: Flags, signal: Signal, memory: Memory
) -> tuple[Array, Array]:
    """The errors less their slow mean, and their σ. Both learn from series that are under no alert."""
    slots = signal.rhythm.slots
    parts = min(slots, 24)
    slow, mood, seen = memory.rows("slow"), memory.rows("mood", fill=1.0), memory.rows("periods")
    usual = memory.rows("usual", (parts,))[:, signal.slot * parts // slots]
    # At first the plan's own typical error stands in, which starts wide.
    np.copyto(
        usual,
        gaps.zeroed(signal.typical / signal.size, 1.0),
        where=(seen < SCATTER_PERIODS / 2) | (usual == 0),
    )
    np.maximum(usual, LEAST_SCATTER, out=usual)
    r, sigma = errors - slow, SCATTER * usual * mood**MOOD_POWER
    teaches, hours = known & ~alerted, min(signal.hours, 4)
    bounded = np.minimum(np.abs(r), 3 * usual)
    slow += teaches * np.sign(r) * bounded * hours / SLOW_HOURS
    mood += teaches * (np.maximum(bounded / usual, 0.1) - mood) * hours / MOOD_HOURS
    usual += teaches * (bounded - usual) * parts / slots / SCATTER_PERIODS
    seen += known / slots
    return r, sigma
