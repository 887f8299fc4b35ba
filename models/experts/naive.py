"""The seasonal naive forecast: the same slot a week ago, or for slow series a year ago."""

from __future__ import annotations

import numpy as np

from models import gaps
from models.expert import Expert
from models.memory import Memory
from models.past import Array, Past


def forecast(past: Past, memory: Memory) -> Array:
    season, ahead = past.rhythm.season, np.full(past.shape, np.nan, np.float32)
    for lead in range(past.leads):
        same = past.values[:, (past.depth + lead) % season :: season]
        if same.shape[1]:
            ahead[:, lead] = gaps.carried(same.swapaxes(1, 2))[..., -1]
    return ahead


EXPERT = Expert(forecast)
