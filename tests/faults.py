"""A seeded fault harness on real processes: `python -m tests.faults --faults 200 --seed 1`.

Simulated readings are fed in slices. Around each slice one fault is injected, and then the harness waits for
the output to catch up. At the end the output, with repeated ids removed, must equal an undisturbed run's.
Like a service manager, it restarts a worker that exits. Like an operator, after the broker has lost its
topics it sends the last slices again.
"""

import argparse
import random
import signal
import subprocess
import tempfile
import time
import tomllib
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd
import redis

from diurnal import embedded
from streams.cluster import GROUP_TIMING, Cluster
from tests.crashing import POINTS
from tests.live import consume, eventually, produce, start_worker
from tests.simulated import Plant, rows, zones

SITE = 'timezone = "Europe/Rome"\n[defaults]\nshards = 3\nevery = "6h"\nhorizon = "1d"\n'
SERIES = [f"zone {number}" for number in range(6)]
TOPICS = ("forecasts", "weights", "alerts")
SLICE = 18  # hours: three origins, and most slices close a day
LEASE = GROUP_TIMING["session_timeout_ms"] / 1000
PATIENCE = 400  # seconds; enough for a worker to find that it is stalled, exit and be restarted


class Rig:
    """A broker, a Redis that syncs every write, and workers."""

    def __init__(self, folder, chance, stack):
        self.folder, self.chance, self.workers, self.servers = folder, chance, [], {}
        kafka, store = self.ports = embedded.free_port(), embedded.free_port()
        self.cluster = Cluster(f"127.0.0.1:{kafka}", f"redis://127.0.0.1:{store}")
        self.commands = {
            "broker": (embedded.broker_command(kafka), kafka),
            "redis": ([*embedded.redis_command(store, folder), "--appendfsync", "always"], store),
        }
        self.exits = 0
        (folder / "site.toml").write_text(SITE)
        stack.callback(self.close)
        for name in self.commands:
            self.start_server(name)
        self.join().wait_until_ready()

    def start_server(self, name):
        command, port = self.commands[name]
        self.servers[name] = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        eventually(lambda: embedded.listening(port))

    def kill_server(self, name):
        self.servers[name].kill()
        self.servers[name].wait()

    def restart_server(self, name):
        self.kill_server(name)
        self.start_server(name)

    def join(self):
        options = {"launcher": ("-m", "tests.crashing"), "env": {"CRASH_ORDERS": str(self.folder)}}
        self.workers.append(start_worker(self.cluster, self.folder / "site.toml", "--replay", **options))
        return self.workers[-1]

    def supervise(self):
        for worker in [each for each in self.workers if each.process.poll() is not None]:
            self.exits += worker.process.returncode > 0
            self.workers.remove(worker)
            self.join()

    def any_worker(self):
        return self.chance.choice(self.workers)

    def pause(self, low, high):
        time.sleep(self.chance.uniform(low, high))

    def close(self):
        for worker in self.workers:
            worker.kill()
        for name in self.servers:
            self.kill_server(name)


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def kill(rig, feed):
    feed()
    rig.pause(0, 2.2)  # the gate holds history for a second and a half
    rig.any_worker().kill()


def crash_at(point):
    def crash(rig, feed):
        (rig.folder / point).touch()
        feed()
        eventually(lambda: rig.supervise() or not (rig.folder / point).exists(), PATIENCE)

    return crash


def join_or_leave(rig, feed):
    if len(rig.workers) == 1 or (len(rig.workers) == 2 and rig.chance.random() < 0.3):
        rig.join()
        rig.pause(2, 6)
        return feed()
    feed()
    rig.pause(1, 2)
    leaving = rig.workers.pop(rig.chance.randrange(len(rig.workers)))
    leaving.wait_until_ready().process.terminate()
    assert leaving.process.wait(10) == 0, leaving.log.read_text()
    return None


def pause_past_the_lease(rig, feed):
    """A worker freezes as it is about to write, another takes its groups, and then it wakes and writes."""
    if len(rig.workers) == 1:
        rig.join().wait_until_ready()
    (rig.folder / "freeze").touch()
    feed()
    eventually(lambda: rig.supervise() or not (rig.folder / "freeze").exists(), PATIENCE)
    rig.pause(2 * LEASE, 3 * LEASE)
    for worker in rig.workers:
        worker.process.send_signal(signal.SIGCONT)


def restart_redis(rig, feed):
    feed()
    rig.pause(1, 2)
    rig.kill_server("redis")
    rig.pause(0, 2)
    rig.start_server("redis")


def fill_redis(rig, feed):
    with redis.Redis.from_url(rig.cluster.redis) as client:
        client.config_set("maxmemory", 1)
        feed()
        rig.pause(2, 4)
        client.config_set("maxmemory", 0)


def cut_off_redis(rig, feed):
    with frozen(rig.servers["redis"]):
        feed()
        rig.pause(2, 4) if rig.chance.random() < 0.8 else rig.pause(18, 20)  # beyond the client's time-out


def cut_off_broker(rig, feed):
    feed()
    rig.pause(0, 2)
    with frozen(rig.servers["broker"]):
        rig.pause(1, 1.5 * LEASE)


def empty_broker(rig, feed):
    """Every worker that has read from the old broker must exit."""
    eventually(
        lambda: rig.supervise() or all(each.request("/readyz")[0] == 200 for each in rig.workers), PATIENCE
    )
    rig.restart_server("broker")
    eventually(lambda: all(each.process.poll() is not None for each in rig.workers), PATIENCE)
    # Tansu takes writes to a topic that does not exist, and later gives their offsets out again.
    rig.restart_server("broker")
    rig.supervise()
    rig.workers[0].wait_until_ready()
    feed(again=True)


FAULTS = {
    "kill": kill,
    **{f"crash {point}": crash_at(point) for point in POINTS},
    "join or leave": join_or_leave,
    "pause past the lease": pause_past_the_lease,
    "restart Redis": restart_redis,
    "fill Redis": fill_redis,
    "cut off Redis": cut_off_redis,
    "cut off the broker": cut_off_broker,
    "empty the broker": empty_broker,
}


def run(names, seed, report=print):
    """Inject the named faults in turn. Returns how many messages there were, and how many came twice."""
    chance = random.Random(seed)
    flows = zones(SERIES, "2024-03-20", days=len(names) * SLICE // 24 + 4, seed=seed)
    flows.iloc[60::97, 0] *= 50  # so that alerts fire and resolve too
    slices = [flows[:48]] + [flows[48 + SLICE * n :][:SLICE] for n in range(len(names))]
    undisturbed, seen, copies = Plant(**tomllib.loads(SITE)), {}, 0
    with ExitStack() as stack:
        rig = Rig(Path(stack.enter_context(tempfile.TemporaryDirectory())), chance, stack)

        def caught_up():
            nonlocal copies
            rig.supervise()
            with suppress(AssertionError):
                found = [(topic, m) for topic in TOPICS for m in consume(rig.cluster, topic, patience=10)]
                for topic, message in found:
                    assert_alike(seen.setdefault((topic, message["id"]), message), message)
                copies = max(copies, len(found) - len({(topic, m["id"]) for topic, m in found}))
            return all((topic, m["id"]) in seen for topic in TOPICS for m in undisturbed.topics[topic])

        def feed(again=False):
            produce(rig.cluster, "flows", rows(pd.concat(slices[: number + 1][-1 - again :])))

        for number, name in enumerate([None, *names]):
            began = time.monotonic()
            undisturbed.send(slices[number])
            try:
                FAULTS[name](rig, feed) if name else feed()
                eventually(caught_up, PATIENCE, every=0.5)
            except AssertionError:
                report(*(worker.log.read_text()[-3000:] for worker in rig.workers))
                raise
            seconds = time.monotonic() - began
            report(f"{number} {name}: {seconds:.0f} s, {len(rig.workers)} workers, {rig.exits} exits so far")
    expected = {(topic, m["id"]): m for topic in TOPICS for m in undisturbed.topics[topic]}
    assert seen == expected, [key for key in seen if seen[key] != expected.get(key)][:5]
    return len(seen), copies


def assert_alike(message, repeat):
    if message != repeat:
        raise ValueError(f"two messages with one id differ: {message} and {repeat}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    drawn = (list(FAULTS) * given.faults)[: given.faults]
    random.Random(given.seed).shuffle(drawn)
    messages, repeats = run(drawn, given.seed, lambda *lines: print(*lines, flush=True))
    print(f"{given.faults} faults: {dict(Counter(drawn))}")
    print(f"All {messages:,} messages equal an undisturbed run's; at least {repeats} came twice.")
