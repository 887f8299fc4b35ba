"""Alerts to the tools that people already watch.

Each receiver reads the alerts topic in a consumer group of its own, and commits an alert only once it is
delivered. So a receiver that is down loses nothing, and holds up neither forecasts nor other receivers.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Protocol

import aiohttp
import msgspec
from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from state.store import Store, Unreachable
from streams.cluster import GROUP_TIMING, Cluster
from streams.delivery.alertmanager import Alertmanager
from streams.delivery.post import Post
from streams.delivery.webhook import Webhook
from streams.lane import Services
from streams.messages import Alert
from streams.meters import routing as meters
from streams.site import Site

log = logging.getLogger(__name__)

TIMEOUT = aiohttp.ClientTimeout(total=10)
LONGEST_PAUSE = 30.0  # seconds between tries, to which the pause doubles
FOREVER_MS = 2**31 - 1  # a receiver may be down for days, and we keep our place in its queue
MALFORMED = (400, 413, 422)  # statuses that are about one message, which no retry would get through


class Receiver(Protocol):
    name: str
    repeat_seconds: float | None  # how often it must hear again of the alerts that are still firing

    def posts(self, alerts: list[Alert]) -> list[Post]: ...


def receivers(site: Site) -> list[Receiver]:
    """Raises `Unusable` if one of them lacks its address or its secret."""
    alerts = site.file.alerts
    found: list[Receiver] = [Webhook(table) for table in alerts.webhooks]
    return found + ([Alertmanager(alerts.alertmanager, site.file.name)] if alerts.alertmanager else [])


def deliveries(site: Site, cluster: Cluster, services: Services) -> list[Coroutine[Any, Any, None]]:
    return [_serve(receiver, site, cluster, services) for receiver in receivers(site)]


async def open_alerts(site: Site, store: Store) -> list[Alert]:
    views = [await store.read(group, "alerts") for group in (*site.groups, *meters.groups(site))]
    return [msgspec.json.decode(view, type=Alert) for group in views for view in group.values()]


async def _serve(receiver: Receiver, site: Site, cluster: Cluster, services: Services) -> None:
    consumer = AIOKafkaConsumer(
        cluster.topic("alerts"),
        **cluster.client_options(),
        **GROUP_TIMING,
        group_id=f"{cluster.prefix}-deliver-{receiver.name}",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        max_poll_interval_ms=FOREVER_MS,
    )
    repeated = -float("inf")
    async with cluster.connected(consumer), aiohttp.ClientSession(timeout=TIMEOUT) as session:
        while True:
            fetched = await consumer.getmany(timeout_ms=1000, max_records=50)
            alerts = [
                alert for records in fetched.values() for record in records for alert in _parsed(record.value)
            ]
            if (
                receiver.repeat_seconds
                and not alerts
                and time.monotonic() - repeated >= receiver.repeat_seconds
            ):
                with suppress(*Unreachable):
                    alerts, repeated = await open_alerts(site, services.store), time.monotonic()
            for post in receiver.posts([alert for alert in alerts if not alert.historical]):
                await _deliver(session, receiver, post, services)
            if fetched:
                with suppress(KafkaError):  # then they are delivered again, with the same ids
                    await consumer.commit(
                        {where: records[-1].offset + 1 for where, records in fetched.items()}
                    )


def _parsed(message: bytes) -> list[Alert]:
    try:
        return [msgspec.json.decode(message, type=Alert)]
    except (msgspec.DecodeError, TypeError):
        log.error("Skipped a message on the alerts topic that is not an alert")
        return []


async def _deliver(
    session: aiohttp.ClientSession, receiver: Receiver, post: Post, services: Services
) -> None:
    pause = 0.5
    while True:
        try:
            request = session.post(post.url, data=post.body, headers=post.headers(), allow_redirects=False)
            async with request as answer:
                status, fault = answer.status, f"status {answer.status}"
        except (aiohttp.ClientError, TimeoutError) as error:
            status, fault = 0, type(error).__name__  # its text would show the URL, which may be a secret
        result = "delivered" if 200 <= status < 300 else "refused" if status in MALFORMED else "failed"
        services.metrics.deliveries.labels(receiver.name, result).inc()
        if result == "refused":
            log.error("%s refused an alert with %s; it is still on the alerts topic", receiver.name, fault)
        if result != "failed":
            return
        log.warning("Cannot deliver to %s (%s), and will try again in %g s", receiver.name, fault, pause)
        await asyncio.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE)
