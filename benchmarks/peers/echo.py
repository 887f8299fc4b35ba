"""Relays each topic to the next, and does nothing else. Usage: KAFKA WAIT_MS TOPIC TOPIC..."""

import asyncio
import sys
from itertools import pairwise

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

KAFKA, WAIT_MS, *TOPICS = sys.argv[1:]


async def relay(source, target):
    options = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": int(WAIT_MS)}
    async with (
        AIOKafkaConsumer(source, bootstrap_servers=KAFKA, **options) as consumer,
        AIOKafkaProducer(bootstrap_servers=KAFKA, acks="all") as producer,
    ):
        async for message in consumer:
            await producer.send(target, message.value, message.key)


async def main():
    await asyncio.gather(*(relay(*pair) for pair in pairwise(TOPICS)))


uvloop.run(main())
