"""Print each of Diurnal's forecasts, with nothing but aiokafka.

python subscriber.py
"""

import argparse
import asyncio
import json

from aiokafka import AIOKafkaConsumer


async def main(options: argparse.Namespace) -> None:
    latest: dict[str, str] = {}
    consumer = AIOKafkaConsumer(options.topic, bootstrap_servers=options.kafka, auto_offset_reset="earliest")
    async with consumer:
        async for record in consumer:
            message = json.loads(record.value)
            # After a crash a message may come again, with the same id.
            if latest.get(message["series"]) == message["id"]:
                continue
            latest[message["series"]] = message["id"]
            time, forecast, low, high = (message[key][0] for key in ("time", "forecast", "q05", "q95"))
            print(f"{message['series']} {time}: {forecast:.1f} ({low:.1f} to {high:.1f})", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print the first interval of each forecast.")
    parser.add_argument("--kafka", default="127.0.0.1:19092")
    parser.add_argument("--topic", default="diurnal.forecasts")
    asyncio.run(main(parser.parse_args()))
