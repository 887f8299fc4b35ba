"""Send one reading to Diurnal, with nothing but aiokafka.

python producer.py north 81.4 --time 2026-07-25T06:00:00+02:00
"""

import argparse
import asyncio
import json
from datetime import UTC, datetime

from aiokafka import AIOKafkaProducer


async def main(options: argparse.Namespace) -> None:
    reading = {"series": options.series, "time": options.time, "value": options.value}
    async with AIOKafkaProducer(bootstrap_servers=options.kafka, acks="all") as producer:
        # The key keeps a series' readings in order. A reading that is sent twice counts once.
        await producer.send_and_wait(options.topic, json.dumps(reading).encode(), options.series.encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Send one reading to Diurnal.")
    parser.add_argument("series")
    parser.add_argument("value", type=float)
    parser.add_argument("--time", default=datetime.now(UTC).isoformat(timespec="seconds"))
    parser.add_argument("--kafka", default="127.0.0.1:19092")
    parser.add_argument("--topic", default="diurnal.flows")
    asyncio.run(main(parser.parse_args()))
