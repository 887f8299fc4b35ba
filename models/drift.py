from __future__ import annotations

from models.memory import Memory
from models.past import Array, Past


def watch(actual: Array, planned: Array, period: int, memory: Memory) -> None:
    pass


def rebased(past: Past, memory: Memory) -> Past:
    return past
