from __future__ import annotations

from models.detectors.signal import Signal, Verdict
from models.memory import Memory


def judge(signal: Signal, memory: Memory) -> list[Verdict]:
    return []
