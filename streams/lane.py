"""One group's turn-taking: apply its packets, store, publish, and only then acknowledge them."""

from __future__ import annotations

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import msgspec

from state import codec
from state.store import Fenced, Lease, Store, Unreachable
from streams.events import Packet
from streams.health import LONGEST_STEP, Health
from streams.machine import Change, Machine, Outgoing
from streams.messages import Reject, identity, outgoing
from streams.metrics import Metrics
from streams.publisher import Publisher

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0
LARGE_WRITE = 200_000_000  # bytes, or some 3,000 hourly series. Redis serves nobody else while it takes one


@dataclass(frozen=True)
class Parcel:
    packet: Packet
    size: int
    acknowledge: Callable[[], Awaitable[None]]


@dataclass(frozen=True)
class Services:
    store: Store
    publisher: Publisher
    health: Health
    metrics: Metrics


async def store_change(lease: Lease, change: Change) -> None:
    outbox = codec.seal(codec.encode(change.outbox), compress=False) if change.outbox else b""
    await lease.commit(change.records, change.views, outbox)


class Lane:
    def __init__(self, group: str, make: Callable[[], Machine], services: Services, most_bytes: int) -> None:
        """Packets that are waiting are applied together, up to `most_bytes` of them."""
        self.group, self.make, self.services, self.most_bytes = group, make, services, most_bytes
        self.waiting: deque[Parcel] = deque()
        self._owned: tuple[Lease, Machine] | None = None
        self._arrived, self.idle = asyncio.Event(), asyncio.Event()

    def put(self, parcel: Parcel) -> None:
        self.waiting.append(parcel)
        self.idle.clear()
        self._arrived.set()

    async def run(self) -> None:
        while True:
            if not self.waiting:
                self.idle.set()
                self._arrived.clear()
                await self._arrived.wait()
                continue
            parcels = [self.waiting.popleft()]
            size = parcels[0].size
            while self.waiting and (size := size + self.waiting[0].size) <= self.most_bytes:
                parcels.append(self.waiting.popleft())
            await self._see_through([parcel.packet for parcel in parcels])
            for parcel in parcels:
                await parcel.acknowledge()

    async def _see_through(self, packets: list[Packet]) -> None:
        """Whatever fails, start again from what is stored: a packet applied twice changes nothing."""
        health, what = self.services.health, f"group {self.group}"
        with health.busy(what, LONGEST_STEP), health.busy(outage := f"Redis, for {what},", LONGEST_STEP):
            failing = False
            while True:
                try:
                    return await self._apply(packets)
                except (Fenced, *Unreachable) as error:
                    self._owned = None
                    if not failing:
                        log.warning("Group %s will read its state again: %s", self.group, error)
                        health.expect(outage)
                    failing = True
                    await asyncio.sleep(RETRY_SECONDS)
                except Exception as error:
                    log.exception("Group %s failed on its input", self.group)
                    self._owned, failure = None, error
                    break
        if len(packets) == 1:
            return await self._publish([self._skipped(packets[0], failure)])
        for packet in packets:
            await self._see_through([packet])
        return None

    async def _apply(self, packets: list[Packet]) -> None:
        store, metrics = self.services.store, self.services.metrics
        lease, machine = self._owned = self._owned or await self._take_over()
        records = await store.read(self.group, "records", machine.needs(packets))
        with metrics.step.time():
            change = await asyncio.to_thread(machine.step, packets, records)
        self._warn_if_large(change)
        await store_change(lease, change)
        if change.outbox:
            await self._publish(change.outbox)
            await lease.sent()
        metrics.lag.labels(self.group).set(time.time() - (packets[-1].now or time.time()))

    def _warn_if_large(self, change: Change) -> None:
        if (size := sum(len(record or b"") for record in change.records.values())) > LARGE_WRITE:
            advice = "which holds up Redis; spread it with `shards` in the site file"
            log.warning("Group %s writes %.0f MB at once, %s", self.group, size / 1e6, advice)

    async def _take_over(self) -> tuple[Lease, Machine]:
        """Fence off the last owner, and publish whatever it had stored but perhaps not sent."""
        lease = await self.services.store.claim(self.group)
        for entry in await self.services.store.outbox(self.group):
            try:
                await self._publish(codec.decode(codec.unseal(entry), list[Outgoing]))
            except codec.Damaged:
                reason = (
                    f"the stored outbox of group {self.group} is damaged; its messages may not have gone out"
                )
                await self._publish([self._reject("damaged-state", reason)])
        await lease.sent()
        return lease, self.make()

    async def _publish(self, messages: list[Outgoing]) -> None:
        metrics = self.services.metrics
        metrics.outbox.inc(len(messages))
        with self.services.health.busy(f"the broker, for group {self.group},"):
            await self.services.publisher.send(messages)
        metrics.outbox.dec(len(messages))
        for topic, count in Counter(message.topic for message in messages).items():
            metrics.published.labels(topic).inc(count)
        for reject in (msgspec.json.decode(m.value, type=Reject) for m in messages if m.topic == "rejects"):
            metrics.rejects.labels(reject.code).inc()
            log.log(logging.DEBUG if reject.topic else logging.WARNING, "%s", reject.reason)

    def _skipped(self, packet: Packet, error: Exception) -> Outgoing:
        reason = f"group {self.group} went on without the input packed at {packet.now}: {error!r}"
        return self._reject("engine-failed", reason)

    def _reject(self, code: str, reason: str) -> Outgoing:
        return outgoing("rejects", self.group, Reject(reason, code, self.group, "", id=identity(reason)))
