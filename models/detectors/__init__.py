"""The detectors that judge each closed interval. A new one is a file and a line here.

They run in this order, sensors before pipes: a reading that one doubts is hidden from those after it.
"""

from collections.abc import Callable

from models.detectors import bad_value, flatline, shift
from models.detectors.signal import Signal, Verdict
from models.memory import Memory

DETECTORS: dict[str, Callable[[Signal, Memory], list[Verdict]]] = {
    "bad-value": bad_value.judge,
    "flatline": flatline.judge,
    "shift": shift.judge,
}
