"""A worker: the gate, the agents and alert delivery, run together until told to stop or unable to go on."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiokafka.errors import KafkaError

from state.store import Unreachable
from streams import regroup
from streams.agents import Agents
from streams.cluster import Cluster
from streams.delivery import deliveries
from streams.gate import Gate
from streams.health import Health, Stalled
from streams.lane import Services
from streams.metrics import Metrics
from streams.publisher import Publisher
from streams.site import Site

log = logging.getLogger(__name__)

DRAIN_SECONDS = 5.0  # leaves time, of the ten that service managers allow, to stop embedded servers too
PROBE_SECONDS = 3.0


@asynccontextmanager
async def connected(site: Site, cluster: Cluster) -> AsyncIterator[Services]:
    """Reach both servers and make the topics, or say in one message why not."""
    made = await cluster.ensure_topics()
    async with cluster.store() as store, cluster.producer() as producer:
        if "packed" in made:
            await store.note_new_topics()
        await regroup.move_series(site, store)
        yield Services(store, Publisher(cluster, producer), Health(), Metrics())


async def work(
    site: Site,
    cluster: Cluster,
    services: Services,
    stop: asyncio.Event,
    replay: bool = False,
    rewind: bool = False,
) -> None:
    """Returns once `stop` is set and the steps under way are stored. Raises if a part fails or stalls."""
    gate = Gate(site, cluster, services, rewind)
    agents = Agents(site, cluster, services, replay)
    jobs = [gate.run(), agents.run(), services.health.watch(), _probe(cluster, services, gate, agents)]
    tasks = [asyncio.create_task(job) for job in (*jobs, *deliveries(site, cluster, services), stop.wait())]
    try:
        finished, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in finished:
            task.result()
    finally:
        services.health.ready = False
        for task in tasks:
            task.cancel()
        await asyncio.wait([*tasks, asyncio.create_task(agents.drain())], timeout=DRAIN_SECONDS)


async def _probe(cluster: Cluster, services: Services, gate: Gate, agents: Agents) -> None:
    """Declare the worker ready, then notice a broker that has gone, or is back without our topics."""
    with services.health.busy("joining the consumer groups"):
        await gate.joined.wait()
        await agents.joined.wait()
    services.health.ready, made = True, None
    log.info("Consuming from %s", cluster.kafka)
    while True:
        with suppress(*Unreachable):  # the lanes wait for Redis, and report it
            before, made = made, await asyncio.wait_for(services.store.topics_made(), PROBE_SECONDS)
            if before is not None and made > before:  # Faust would skip all below its old offsets
                raise Stalled("another worker has made the lost topics anew; start this one again")
        services.health.expect("the broker", PROBE_SECONDS)
        await asyncio.sleep(PROBE_SECONDS)
        metadata = None
        while metadata is None:
            with suppress(KafkaError, OSError):
                metadata = await services.publisher.producer.client.fetch_all_metadata()
            await asyncio.sleep(0 if metadata else 1)
        if cluster.topic("packed") not in metadata.topics():
            raise Stalled("the broker has lost our topics; start the worker again, and it will make them")
