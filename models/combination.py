"""How much each expert is believed, by series and lead."""

from __future__ import annotations

import numpy as np

from models import gaps
from models.memory import Memory
from models.past import Array


def learn(opinions: dict[str, Array], actual: Array, memory: Memory) -> None:
    for name, opinion in opinions.items():
        loss = memory.rows(name, opinion.shape[1:2], np.nan)
        miss = gaps.mean(np.abs(opinion - actual[:, None]))
        loss[:] = gaps.zeroed(loss + 0.02 * (miss - loss), gaps.zeroed(miss, loss))


def shares(opinions: dict[str, Array], learnt: int, memory: Memory) -> Array:
    """`(expert, series, lead)`."""
    leads = next(iter(opinions.values())).shape[1]
    loss = np.stack([memory.rows(name, (learnt,), np.nan) for name in opinions])
    loss = loss[..., np.minimum(np.arange(leads), learnt - 1)] + 1e-12
    return gaps.zeroed((np.fmin.reduce(loss, axis=0) / loss) ** 20, 0.01) + 1e-9
