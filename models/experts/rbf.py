"""The RBF network of Abbasian and Sardar Shahraki, on each period's mean."""

from models.expert import Expert
from models.methods import rbf
from models.methods.networks import Networks

_NETWORKS = Networks("RBF network", rbf)

EXPERT = Expert(_NETWORKS.forecast, _NETWORKS.learn, explain=_NETWORKS.explain)
