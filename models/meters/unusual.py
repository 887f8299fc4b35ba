"""Which bills are worth a visit."""

from __future__ import annotations

from typing import Literal

TIMES_HIGHER, TIMES_LOWER = 2.0, 3.0  # guests or a holiday change a bill by less
BANDS_ABOVE, BANDS_BELOW = 4.0, 2.0  # half-bands from the median; use can rise further than it can fall


def unusual(
    seen: float, median: float, q10: float, q90: float
) -> Literal["high-use", "low-use", "stopped"] | None:
    """A bill must be far from its forecast both as a ratio and by the customer's own band.

    >>> [unusual(seen, median=60, q10=45, q90=80) for seen in (0, 15, 100, 150)]
    ['stopped', 'low-use', None, 'high-use']
    """
    if seen == 0 and (q10 > abs(median) / TIMES_LOWER or q90 < -abs(median) / TIMES_LOWER):
        return "stopped"
    if seen - median > max((TIMES_HIGHER - 1) * abs(median), BANDS_ABOVE * (q90 - median)) > 0:
        return "high-use"
    if median - seen > max((1 - 1 / TIMES_LOWER) * abs(median), BANDS_BELOW * (median - q10)) > 0:
        return "low-use"
    return None
