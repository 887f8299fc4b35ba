"""Exponential smoothing of each period's mean: simple, Holt's or Holt–Winters'."""

from models.expert import Expert
from models.methods import ets
from models.methods.classical import Classical

_MODELS = Classical("Exponential smoothing", ets)

EXPERT = Expert(
    _MODELS.forecast, _MODELS.learn, serves=lambda rhythm, kind: rhythm.days > 1, explain=_MODELS.explain
)
