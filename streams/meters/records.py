"""Opening a meter group's stored records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from state.codec import Damaged
from state.meters import unpacked
from streams.machine import Change
from streams.meters.messages import reject

T = TypeVar("T")


def restored(records: Mapping[str, bytes], name: str, kind: type[T], change: Change) -> T | None:
    """The record, or None if there is none. A damaged one is reported and removed. Raises `TooNew`."""
    try:
        return unpacked(records[name], kind) if name in records else None
    except Damaged as error:
        change.records[name] = None
        reason = f"the stored record {name} is damaged ({error}), so it starts afresh"
        change.outbox.append(reject("damaged-state", name.removeprefix("meter/"), reason))
        return None
