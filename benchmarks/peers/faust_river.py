"""One plain Faust agent, with a river Holt-Winters model a series and its state in Redis.

It takes messages in batches, keeps its models in memory, and writes what a batch changed in one round trip.
Usage: KAFKA REDIS INPUT OUTPUT FOLDER
"""

import asyncio
import json
import pickle
import sys

import faust
import uvloop
from redis.asyncio import Redis
from river.time_series import HoltWinters

KAFKA, REDIS, INPUT, OUTPUT, FOLDER = sys.argv[1:]
models, open_hours = {}, {}  # by series; an open hour is (its name, its sum, its count)


def model_of(series):
    if series not in models:
        models[series] = HoltWinters(alpha=0.3, beta=0.01, gamma=0.2, seasonality=24)
        for hour in range(48):  # it cannot forecast before it has seen a season
            models[series].learn_one(1.0 + hour % 24)
    return models[series]


async def main():
    app = faust.App(
        f"{OUTPUT}-faust",
        broker=f"kafka://{KAFKA}",
        datadir=FOLDER,
        value_serializer="raw",
        key_serializer="raw",
        broker_session_timeout=6,
        broker_heartbeat_interval=1,
        stream_recovery_delay=0,
        topic_disable_leader=True,
        topic_allow_declare=False,
        web_enabled=False,
    )
    redis, forecasts = Redis.from_url(REDIS), app.topic(OUTPUT)

    @app.agent(app.topic(INPUT))
    async def forecast(stream):
        async for batch in stream.take(1000, within=0.1):
            changed = {}
            for reading in map(json.loads, batch):
                series, hour = reading["series"], reading["time"][:13]
                current, total, count = open_hours.get(series, (hour, 0.0, 0))
                if current != hour:
                    model = model_of(series)
                    model.learn_one(total / count)
                    changed[f"model/{series}"] = pickle.dumps(model)
                    message = {"series": series, "origin": hour, "forecast": model.forecast(48)}
                    await forecasts.send(key=series.encode(), value=json.dumps(message).encode())
                    total, count = 0.0, 0
                open_hours[series] = hour, total + reading["value"], count + 1
                changed[f"hour/{series}"] = json.dumps(open_hours[series])
            await redis.mset(changed)

    await app.start()
    await asyncio.Event().wait()


uvloop.run(main())
