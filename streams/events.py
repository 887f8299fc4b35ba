"""What the engines are told: columnar events, and the packet that carries them to one group."""

from __future__ import annotations

from typing import Literal

import numpy as np
from msgspec import Struct

NO_ISSUE = np.iinfo(np.int64).min  # the `issued` of an observation


class Readings(Struct, tag=True):
    """Reading `i` is `value[i]` of series `names[series[i]]` at the instant `time[i]`."""

    names: list[str]
    series: np.ndarray
    time: np.ndarray
    value: np.ndarray


class Weather(Struct, tag=True):
    """Rows of one variable at one station: observations, or forecasts that were `issued` at an instant."""

    station: str
    variable: str
    time: np.ndarray
    issued: np.ndarray
    value: np.ndarray


class MeterReads(Struct, tag=True):
    """Bills, whose `value` is the volume from `start` to `end`, and registers, read at `end`."""

    meter: list[str]
    is_bill: np.ndarray
    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    attributes: dict[str, list[str | float | None]] = {}


class Action(Struct, tag=True):
    """What an operator did, to one alert or, for planned work, to one series."""

    action: Literal["acknowledge", "silence", "unsilence", "false", "intended"]
    time: int
    alert: str | None = None
    series: str | None = None
    start: int | None = None
    until: int | None = None
    note: str = ""


class Tick(Struct, tag=True):
    """The gate had nothing left to read, and has listened for `listened` seconds since its last tick."""

    listened: float
    defers: bool = False  # the whole feed is silent, and another group will say so


Event = Readings | Weather | MeterReads | Action | Tick


class Packet(Struct):
    """One message of the packed topic. `now` is the wall clock when the gate sent it; a backtest has none."""

    group: str
    now: float | None
    events: list[Event]
