"""TLS, passwords, a broker that refuses new topics, and a Redis Cluster."""

import asyncio
import json
import ssl
from contextlib import ExitStack
from dataclasses import replace

import pytest
import redis

from diurnal import embedded
from streams.cluster import Cluster
from tests import servers
from tests.doorman import doorman
from tests.live import command, consume, eventually, produce, start_worker, worker
from tests.simulated import Plant, rows, zones

DAILY = 'timezone = "Europe/Rome"\n[defaults]\nevery = "1d"\n'


def test_a_worker_runs_with_tls_and_passwords_where_it_may_not_create_topics(tmp_path):
    inner, outer, store = (embedded.free_port() for _ in range(3))
    certificate, key = pair = servers.certificate(tmp_path)
    broker = embedded.broker_command(inner)
    broker[broker.index("--advertised-listener-url") + 1] = f"tcp://127.0.0.1:{outer}"
    tls = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    listen = ["--bind", "127.0.0.1", "--port", "0", "--tls-port", str(store), "--dir", tmp_path]
    secured_redis = [servers.program("redis-server"), *listen, *tls, "--requirepass", "s3cret-redis"]
    env = {
        "DIURNAL_KAFKA": f"127.0.0.1:{outer}",
        "DIURNAL_KAFKA_CA": str(certificate),
        "DIURNAL_KAFKA_SASL": "SCRAM-SHA-256",
        "DIURNAL_KAFKA_USERNAME": "plant",
        "DIURNAL_KAFKA_PASSWORD": "s3cret-kafka",
        "DIURNAL_REDIS": f"rediss://:s3cret-redis@127.0.0.1:{store}?ssl_ca_certs={certificate}",
        "DIURNAL_PREFIX": "north",
    }
    site = tmp_path / "site.toml"
    site.write_text(DAILY)
    zones("a", days=3).to_csv(tmp_path / "flows.csv")
    with (
        embedded.server("broker", broker, inner, tmp_path),
        embedded.server("Redis", secured_redis, store, tmp_path),
        doorman(outer, inner, pair, {b"plant": b"s3cret-kafka", b"admin": b"pw"}),
    ):
        trust = ssl.create_default_context(cafile=certificate)
        asyncio.run(Cluster(f"127.0.0.1:{outer}", "", "north", trust, "PLAIN", "admin", "pw").ensure_topics())
        with worker(None, site, "--verbose", "--log-json", env=env) as running:
            plain = env | {"DIURNAL_KAFKA_SASL": "PLAIN"}
            command("feed", "--site", site, "--flows", tmp_path / "flows.csv", env=plain)
            assert json.loads(command("tail", "forecasts", "--count", "1", env=env).stdout)["series"] == "a"
        logged = running.log.read_text()
        assert "s3cret" not in logged and all(json.loads(line)["message"] for line in logged.splitlines())
        wrong = env | {
            "DIURNAL_KAFKA_PASSWORD": "s3cret-no",
            "DIURNAL_REDIS": env["DIURNAL_REDIS"].replace("-redis", ""),
        }
        for arguments in (("tail", "alerts"), ("state", "export", tmp_path / "backup")):
            refused = command(*arguments, env=wrong, status=2).stderr
            assert "password" in refused and "s3cret" not in refused


@pytest.fixture
def redis_cluster(tmp_path):
    """A client of each of three nodes."""
    with ExitStack() as running:
        nodes = []
        for number in range(3):
            port, bus, folder = embedded.free_port(), embedded.free_port(), tmp_path / f"node-{number}"
            node = [
                *embedded.redis_command(port, folder),
                "--cluster-enabled",
                "yes",
                "--cluster-port",
                str(bus),
            ]
            running.enter_context(embedded.server("Redis", node, port, folder))
            nodes.append(running.enter_context(redis.Redis("127.0.0.1", port)))
            nodes[-1].execute_command(
                "CLUSTER ADDSLOTSRANGE", 5462 * number, min(5462 * number + 5461, 16383)
            )
            nodes[0].execute_command("CLUSTER MEET", "127.0.0.1", port, bus)
        eventually(
            lambda: all(node.execute_command("CLUSTER INFO")["cluster_state"] == "ok" for node in nodes)
        )
        yield nodes


def test_three_workers_share_the_groups_on_a_redis_cluster_and_give_one_workers_output(
    cluster, redis_cluster, tmp_path
):
    cluster = replace(cluster, redis=f"redis://127.0.0.1:{redis_cluster[0].get_connection_kwargs()['port']}")
    (tmp_path / "site.toml").write_text(DAILY + "shards = 12")
    flows = zones([f"zone {number}" for number in range(40)], days=3)
    alone = Plant(defaults={"every": "1d", "shards": 12}).send(flows).topics["forecasts"]
    with ExitStack() as running:
        workers = [start_worker(cluster, tmp_path / "site.toml", "--replay") for _ in range(3)]
        for each in workers:
            running.callback(each.kill)
        for each in workers:
            eventually(lambda each=each: "diurnal_lag_seconds{" in each.request("/metrics")[1])
        produce(cluster, "flows", rows(flows))
        shared = consume(cluster, "forecasts", lambda found: len({m["id"] for m in found}) >= len(alone))
        assert {m["id"]: m for m in shared} == {m["id"]: m for m in alone}
        assert (
            sum('published_total{topic="forecasts"}' in each.request("/metrics")[1] for each in workers) > 1
        )
        for each in workers:
            eventually(lambda each=each: each.request("/api/site")[1]["series"] == 40)
    assert all(node.dbsize() for node in redis_cluster)
