"""What a detector is shown, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass

from models.past import Array, Flags, Integers, Rhythm


@dataclass(frozen=True)
class Signal:
    """One closed interval. Every array is `(series,)` unless it says otherwise."""

    rhythm: Rhythm
    kind: str
    start: int
    hours: float
    slot: int
    values: Array
    expected: Array  # from the plan, which has seen nothing of this period
    # Mostly from the plan before, which has not taken in an evening's burst as the new level either.
    baseline: Array
    typical: Array  # the usual size of the plan's error at this time of day
    size: Array  # the plan's mean over the period
    swing: Array  # the plan's range over the period
    sensitivity: Array  # 1 by default; 2 halves every threshold
    lowest: Array  # the site file's limits, NaN without
    highest: Array
    # Series to leave alone: a parent, whose trouble is its children's, or one with a doubtful sensor.
    excused: Flags


@dataclass(frozen=True)
class Verdict:
    """Which series are in one kind of trouble. The detector itself decides when trouble has ended."""

    kind: str
    active: Flags
    started: Integers
    size: Array  # how far from what was expected, in the series' unit
    volume: Array | None = None  # and by how much in all, as value × hours
    doubtful: Flags | None = None  # sensors that later detectors should not believe for now
