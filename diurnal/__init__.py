"""Event-driven demand forecasts and alerts for water and power utilities.

The public Python API is `backtest`, the `Backtest` that it returns, and the `Unusable` that it raises.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from streams.errors import Unusable

if TYPE_CHECKING:
    from diurnal.api import Backtest, backtest

__all__ = ["Backtest", "Unusable", "backtest"]


def __getattr__(name: str) -> Any:
    """Import pandas and the models on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'diurnal' has no attribute '{name}'")
    from diurnal import api

    return getattr(api, name)
