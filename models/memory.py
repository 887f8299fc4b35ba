"""Where models keep what they learn: named arrays and plain values, so that state is never a pickle."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


@dataclass
class Memory:
    """One group's learning. Series can join, leave or be lost without a model knowing how.

    >>> memory = Memory(["north"])
    >>> memory.rows("level", fill=1.0)[:] = 5
    >>> memory.arrange(["east", "north"])
    >>> memory.rows("level", fill=1.0)
    array([1., 5.], dtype=float32)
    """

    names: list[str] = field(default_factory=list)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)  # the first axis follows `names`
    fills: dict[str, float] = field(default_factory=dict)  # what a new series starts with
    shared: dict[str, Any] = field(default_factory=dict)  # the group's: arrays, numbers, text, lists, dicts
    scope: str = ""

    def within(self, scope: str) -> Memory:
        """The same memory, seen by one model: its keys cannot clash with another's."""
        return Memory(self.names, self.arrays, self.fills, self.shared, f"{scope}.")

    def rows(
        self, key: str, shape: tuple[int, ...] = (), fill: float = 0.0, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """The array `(series, *shape)` under `key`, to read or to change in place.

        It is made on first use. If its shape has changed, as with a longer horizon, the overlap is kept.
        """
        key = self.scope + key
        held = self.arrays.get(key)
        if held is None or held.shape[1:] != shape:
            fresh = np.full((len(self.names), *shape), fill, dtype)
            if held is not None and held.ndim == fresh.ndim:
                overlap = tuple(slice(min(pair)) for pair in zip(held.shape, fresh.shape, strict=True))
                fresh[overlap] = held[overlap]
            self.arrays[key], self.fills[key] = fresh, fill
        return self.arrays[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.shared.get(self.scope + key, default)

    def put(self, key: str, value: Any) -> None:
        self.shared[self.scope + key] = value

    def reset(self, row: int) -> None:
        """Let one series start afresh in this scope."""
        for key, held in self.arrays.items():
            if key.startswith(self.scope):
                held[row] = self.fills[key]

    def clear(self) -> None:
        """Forget everything in this scope."""
        for table in (self.arrays, self.fills, self.shared):
            for key in [key for key in table if key.startswith(self.scope)]:
                del table[key]

    def arrange(self, names: list[str]) -> None:
        """Make the rows follow `names`: known series keep theirs, new ones start afresh."""
        known = {name: row for row, name in enumerate(self.names)}
        source = np.array([known.get(name, -1) for name in names], int)
        for key, held in self.arrays.items():
            fresh = np.full((len(names), *held.shape[1:]), self.fills[key], held.dtype)
            fresh[source >= 0] = held[source[source >= 0]]
            self.arrays[key] = fresh
        self.names[:] = names
