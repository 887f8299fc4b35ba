"""How to reach Kafka and Redis, and what this site's topics are called there."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from streams.errors import Unusable

LARGEST_PACKET = 900_000  # bytes; brokers refuse a batch over 1 MB unless told otherwise


@dataclass(frozen=True)
class Cluster:
    kafka: str
    redis: str = field(default="", repr=False)  # a URL, which may hold a password
    prefix: str = "diurnal"

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def client_options(self) -> dict[str, Any]:
        """Arguments for any aiokafka client."""
        return {"bootstrap_servers": self.kafka}

    @asynccontextmanager
    async def producer(self) -> AsyncIterator[AIOKafkaProducer]:
        producer = AIOKafkaProducer(**self.client_options(), acks="all", max_batch_size=LARGEST_PACKET)
        try:
            try:
                await producer.start()
            except (KafkaError, OSError):
                raise Unusable(f"cannot reach a Kafka broker at {self.kafka}") from None
            yield producer
        finally:
            await producer.stop()
