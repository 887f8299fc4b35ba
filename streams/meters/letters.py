"""What the shards and the town write to each other, over the packed topic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct

from models.meters.bills import Bill
from state import codec
from state.meters import Estimate, Outlook
from streams.events import Action, Event, Packet, Readings
from streams.machine import Outgoing

ITEMS_A_LETTER = 400  # about 200 KB; under the broker's 1 MB even if every id and attribute is at its limit

News = Literal["new", "corrected", "earlier"]  # what has changed: the newest bill, or one before it


class Item(Struct, array_like=True, tag=True, gc=False):
    meter: str
    time: int


class Closing(Item):
    """A bill or a month has closed, so a forecast is due from `time`."""

    news: News
    bills: list[Bill]
    attributes: dict[str, str | float]
    daily: bool  # read often enough for its days to be watched
    shape: list[float]  # empty unless a month of fine reads has closed


class Verdict(Item):
    """The town's answer to a `Closing`."""

    news: News
    bill: Bill
    expected: Estimate | None  # of `bill`, if enough bills came before it
    daily: bool
    outlook: Outlook
    level: float
    borders: list[float]
    distances: list[float]  # from each daily shape
    labels: list[str]  # its class and zone, as the totals name them
    newest: bool = False  # of its meter's in this round


class Sign(Item):
    """What a day's reads show, or have stopped showing."""

    kind: Literal["continuous-flow", "stopped"]
    present: bool
    started: int
    rate: float  # a day: the lowest flow, or the usual use
    volume: float


class Order(Item):
    """An operator's action on this meter."""

    action: Action


class Letter(Struct):
    """A `tick` ends the sender's part of a round."""

    sender: str
    number: int
    items: list[Closing | Verdict | Sign | Order]
    tick: float | None = None


class Post(Struct):
    """One group's counters, which let it tell a repeated letter or tick from a new one."""

    sent: int = 0
    heard: dict[str, int] = {}
    tick: float = 0.0

    def is_new(self, letter: Letter) -> bool:
        if letter.number <= self.heard.get(letter.sender, 0):
            return False
        self.heard[letter.sender] = letter.number
        return True

    def ticks(self, now: float | None) -> bool:
        """Take a tick, unless it is a repeat. A backtest has no clock, so its ticks are counted."""
        if now is not None and now <= self.tick:
            return False
        self.tick = self.tick + 1 if now is None else now
        return True

    def number(self, now: float | None) -> int:
        """Numbers keep up with the clock, so that a group that has lost its counters is still heard."""
        self.sent = max(self.sent + 1, int((now or 0) * 1e6))
        return self.sent

    def write(
        self, sender: str, to: str, items: Sequence[Item], now: float | None, tick: float | None = None
    ) -> Iterator[Outgoing]:
        rest = iter(items)
        parts: list[list] = list(iter(lambda: list(islice(rest, ITEMS_A_LETTER)), [])) or [[]]
        for part in parts:
            letter = Letter(sender, self.number(now), part, tick if part is parts[-1] else None)
            yield Outgoing("packed", to, codec.encode(Packet(to, now, [_enclosed(letter)])))


def _enclosed(letter: Letter) -> Event:
    """A meter group is never sent series' readings, so that event is free to carry a letter's bytes."""
    nothing = np.empty(0, np.int64)
    return Readings([], nothing, nothing, np.frombuffer(msgspec.msgpack.encode(letter), np.uint8))


def opened(event: Event) -> Letter | None:
    return msgspec.msgpack.decode(event.value.data, type=Letter) if isinstance(event, Readings) else None
