"""Sending messages until the broker has them, in order for each key."""

from __future__ import annotations

import asyncio
import logging
import zlib
from collections import defaultdict
from functools import lru_cache
from itertools import islice

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2

from streams.cluster import Cluster
from streams.machine import Outgoing

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class Publisher:
    def __init__(self, cluster: Cluster, producer: AIOKafkaProducer) -> None:
        self.cluster, self.producer = cluster, producer

    async def send(self, messages: list[Outgoing]) -> None:
        by_topic: dict[str, list[Outgoing]] = defaultdict(list)
        for message in messages:
            by_topic[message.topic].append(message)
        await asyncio.gather(*(self._to_topic(topic, each) for topic, each in by_topic.items()))

    async def _to_topic(self, name: str, messages: list[Outgoing]) -> None:
        topic, choose = self.cluster.topic(name), packed_partition if name == "packed" else _kafka_partition
        while True:
            try:
                count = len(await self.producer.partitions_for(topic))
                break
            except KafkaError as error:
                await _back_off(topic, error)
        shares: dict[int, list[Outgoing]] = defaultdict(list)
        for message in messages:
            shares[choose(message.key) % count].append(message)
        await asyncio.gather(*(self._to_partition(topic, number, each) for number, each in shares.items()))

    async def _to_partition(self, topic: str, partition: int, messages: list[Outgoing]) -> None:
        """One batch at a time: were two under way, a retry of the first could land after the second."""
        sent = 0
        while sent < len(messages):
            batch, end = self.producer.create_batch(), sent
            for _, key, value in islice(messages, sent, None):
                if batch.append(key=key.encode(), value=value, timestamp=None) is None:
                    break
                end += 1
            batch.close()
            try:
                await (await self.producer.send_batch(batch, topic, partition=partition))
                sent = end
            except KafkaError as error:
                await _back_off(topic, error)


async def _back_off(topic: str, error: KafkaError) -> None:
    log.warning("Cannot publish to %s, and will try again: %s", topic, error)
    await asyncio.sleep(RETRY_SECONDS)


def packed_partition(group: str) -> int:
    """A group's shards go to consecutive partitions, so that they spread evenly over the workers."""
    stem, _, shard = group.rpartition("-")
    return zlib.crc32(stem.encode()) + int(shard) if shard.isdecimal() else zlib.crc32(group.encode())


@lru_cache(maxsize=200_000)
def _kafka_partition(key: str) -> int:
    """As Kafka's own clients choose, so that subscribers can join our topics with theirs."""
    return int(murmur2(key.encode())) & 0x7FFFFFFF
