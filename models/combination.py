"""How much each expert is believed, by series and lead: exponentiated gradient, with a fading memory.

Expert k's **regret** is how much the mix `ŷ` would have gained on absolute error by leaning towards it:

    R_k ← (1 − ρ)·R_k + ρ·sign(ŷ − y)·(ŷ − f_k)        w_k ∝ exp(η·R_k / the experts' mean error)

So a second-best expert keeps a share for as long as its errors offset the best one's. An expert with no
opinion keeps its regret, and a new one starts level with the mix.
"""

from __future__ import annotations

import numpy as np

from models import gaps
from models.memory import Memory
from models.past import Array

RATE = 0.01  # ρ: about a hundred periods count, since two good experts differ little beside the noise
KEENNESS = 15.0  # η: the error is flat from 8 to 25 at every step that was measured


def learn(opinions: dict[str, Array], actual: Array, memory: Memory) -> None:
    """Take what each expert said of a closed period, `(series, lead, slot)`, and its `(series, slot)`."""
    said, learnt = np.stack(list(opinions.values())), next(iter(opinions.values())).shape[1]
    weights = shares(opinions, learnt, memory)[..., None] * ~np.isnan(said)
    mix = gaps.ratio((weights * gaps.zeroed(said)).sum(axis=0), weights.sum(axis=0))
    gains = gaps.mean(np.sign(mix - actual[:, None]) * (mix - said))
    for name, gain in zip(opinions, gains, strict=True):
        regret = memory.rows(f"regret.{name}", (learnt,))
        regret += RATE * gaps.zeroed(gain - regret)
    missed, usual = gaps.mean(np.abs(said - actual[:, None]), (0, 3)), memory.rows("error", (learnt,))
    usual += np.where(usual == 0, 1, RATE) * gaps.zeroed(missed - usual)


def shares(opinions: dict[str, Array], learnt: int, memory: Memory) -> Array:
    """`(expert, series, lead)`, in proportion to the weights. Leads beyond the `learnt` take the last's."""
    leads = np.minimum(np.arange(next(iter(opinions.values())).shape[1]), learnt - 1)
    regrets = np.stack([memory.rows(f"regret.{name}", (learnt,)) for name in opinions])
    liking = KEENNESS * gaps.zeroed(gaps.ratio(regrets, memory.rows("error", (learnt,))))
    return np.exp(np.maximum(liking - liking.max(axis=0), -20))[..., leads]
