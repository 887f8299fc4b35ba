"""The engine of one meter group."""

from __future__ import annotations

from streams.machine import Machine
from streams.meters.routing import TOWN
from streams.meters.shard import Shard
from streams.meters.town import Town
from streams.site import Site


def machine(site: Site, group: str, replay: bool) -> Machine:
    return Town(site) if group == TOWN else Shard(site, group, replay)
