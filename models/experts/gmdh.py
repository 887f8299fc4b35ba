"""The GMDH network of Abbasian and Sardar Shahraki, on each period's mean."""

from models.expert import Expert
from models.methods import gmdh
from models.methods.networks import Networks

_NETWORKS = Networks("GMDH network", gmdh)

EXPERT = Expert(_NETWORKS.forecast, _NETWORKS.learn, explain=_NETWORKS.explain)
