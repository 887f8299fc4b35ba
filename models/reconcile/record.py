"""What reconciliation learns: each node's mean, and a sketch of how the base forecasts' errors covary.

All of it is kept by node, so nodes can join and leave and the tree can change.
"""

from __future__ import annotations

import numpy as np

from models.memory import Memory
from models.past import Array, Flags

FORGETTING = 0.99  # a period; a hundred days follow the seasons, and still settle a correlation
RANK = 24  # directions in the sketch: a tree of up to so many nodes keeps its whole covariance
FEWEST_ERRORS = 3  # fewer say nothing about a variance
LEAST_SHRINKAGE = 0.002  # keeps the covariance invertible when the errors are themselves coherent
LEAST_VARIANCE = 1e-12  # of the largest; a node that is never wrong is as good as fixed


def learn(errors: Array, actuals: Array, memory: Memory) -> None:
    """Take in one period's `(node, sample)` base errors and actual values, in time order; NaN is missing."""
    seen, known = np.isfinite(actuals), np.isfinite(errors)
    errors = np.where(known, errors, 0.0).astype(float, copy=False)
    pairs, later, earlier = known[:, 1:] & known[:, :-1], errors[:, 1:], errors[:, :-1]
    sums = {
        "readings": seen.sum(axis=1),
        "total": actuals.sum(axis=1, where=seen, dtype=float),
        "errors": known.sum(axis=1),
        "squares": np.vecdot(errors, errors),
        "lag_products": np.vecdot(later, earlier),
        "lag_squares": sum(np.einsum("ij,ij,ij->i", each, each, pairs) for each in (later, earlier)) / 2,
    }
    # A silent node forgets nothing, so that it is still known when it comes back.
    kept = np.where(known.any(axis=1) | seen.any(axis=1), FORGETTING, 1.0)
    for key, added in sums.items():
        held = _sum(memory, key)
        held[:] = kept * held + added
    sketch = memory.rows("sketch", (RANK,))
    both = np.hstack([np.sqrt(kept)[:, None] * sketch, errors])
    norm = np.sqrt(_sum(memory, "squares"))[:, None]
    both *= _ratio(np.ones_like(norm), norm)
    strongest = _strongest(both)
    sketch[:] = 0
    sketch[:, : strongest.shape[1]] = norm * strongest


def _strongest(values: Array) -> Array:
    """`UΣ` of `A = UΣVᵀ`, cut to `RANK`. With many rows, `AᵀA` gives it far sooner."""
    if len(values) > values.shape[1]:
        return values @ np.linalg.eigh(values.T @ values)[1][:, : -RANK - 1 : -1]
    directions, sizes, _ = np.linalg.svd(values, full_matrices=False)
    return (directions * sizes)[:, :RANK]


def means(memory: Memory) -> Array:
    """Each node's mean actual value, `(node,)`; NaN before its first."""
    return _ratio(_sum(memory, "total"), _sum(memory, "readings"), otherwise=np.nan)


def unproven(memory: Memory) -> Flags:
    """The nodes that have too few errors to be weighed by them."""
    return _sum(memory, "errors") < FEWEST_ERRORS


def variances(memory: Memory) -> Array:
    """Each node's mean squared error, `(node,)`, never quite zero."""
    variance = _ratio(_sum(memory, "squares"), _sum(memory, "errors"))
    return np.maximum(variance, LEAST_VARIANCE * (variance.max() or 1.0))


def shrunk_factors(memory: Memory, among: Flags) -> Array:
    """`G`, `(node, RANK)`, such that `GGᵀ` is `(1 − λ)·r` off the diagonal, for the nodes `among`.

    `r` is the errors' correlation and `λ = Σ var(r_ij) / Σ r_ij²` over `i ≠ j` (Schäfer and Strimmer),
    with `var(r_ij) = (1 + r_ij²) / n`. Errors that persist from one sample to the next, with
    autocorrelation `ρ`, count as `n·(1 − ρ²) / (1 + ρ²)` independent ones (Bartlett).
    """
    squares = _sum(memory, "squares")
    among = among & (squares > 0)
    factors = among[:, None] * _ratio(memory.rows("sketch", (RANK,)), np.sqrt(squares)[:, None])
    correlation = ((factors.T @ factors) ** 2).sum() - ((factors**2).sum(axis=1) ** 2).sum()
    if among.sum() < 2 or correlation <= 0:
        return np.zeros_like(factors)
    rho = _ratio(_sum(memory, "lag_products"), _sum(memory, "lag_squares"))[among]
    independent = max((_sum(memory, "errors")[among] * (1 - rho**2) / (1 + rho**2)).mean(), 1.0)
    pairs = among.sum() * (among.sum() - 1)
    shrinkage = np.clip((pairs + correlation) / independent / correlation, LEAST_SHRINKAGE, 1)
    return np.sqrt(1 - shrinkage) * factors


def _sum(memory: Memory, key: str) -> Array:
    return memory.rows(key, dtype=np.float64)


def _ratio(above: Array, below: Array, otherwise: float = 0.0) -> Array:
    return np.divide(above, below, out=np.full(above.shape, otherwise), where=below > 0)
