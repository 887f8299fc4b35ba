import hashlib
import hmac
import json

import pandas as pd

from diurnal.embedded import free_port
from tests import servers
from tests.live import consume, eventually, produce, worker
from tests.simulated import HOUR, rows, zones

NAME = "<!channel> & *east*"
SITE = """timezone = "Europe/Rome"
[defaults]
highest = 100
[alerts]
alertmanager = "http://127.0.0.1:{0}"
[[alerts.webhooks]]
name = "tickets"
url = "http://127.0.0.1:{1}/tickets"
secret_variable = "TICKET_SECRET"
[[alerts.webhooks]]
name = "chat"
url_variable = "CHAT_URL"
format = "slack"
"""


def test_receivers_that_were_down_get_each_live_alert_and_its_end(cluster, tmp_path):
    manager, hooks = free_port(), free_port()
    (tmp_path / "site.toml").write_text(SITE.format(manager, hooks))
    secrets = {"TICKET_SECRET": "s3cret-key", "CHAT_URL": f"http://127.0.0.1:{hooks}/chat/s3cret-path"}
    hour = pd.Timestamp.now("UTC").floor("h").tz_convert("Europe/Rome")
    flows = zones([NAME], str(hour.date() - pd.Timedelta(days=4)), days=5)[: hour - HOUR]
    flows.iloc[[40, -1]] = 500  # the first is history, and must page nobody

    def active():
        return servers.get_json(f"http://127.0.0.1:{manager}/api/v2/alerts")

    with worker(cluster, tmp_path / "site.toml", env=secrets) as running:
        produce(cluster, "flows", rows(flows))
        (alert,) = consume(cluster, "alerts", len)
        assert consume(cluster, "forecasts", len)  # though no receiver is up
        with servers.alertmanager(manager, tmp_path), servers.webhook(hooks) as requests:
            (firing,) = eventually(active)
            assert (firing["labels"]["alertname"], firing["labels"]["series"]) == ("bad-value", NAME)
            assert firing["annotations"]["summary"] == alert["summary"]
            assert running.request("/api/actions", {"action": "false", "alert": alert["alert"]})[0] == 202
            eventually(lambda: active() == [] and len(requests) == 4)
        assert "s3cret" not in running.log.read_text()

    tickets = [(headers, body) for path, headers, body in requests if path == "/tickets"]
    assert [json.loads(body)["status"] for _, body in tickets] == ["firing", "resolved"]
    for headers, body in tickets:
        signed = hmac.new(b"s3cret-key", f"{headers['Diurnal-Timestamp']}.".encode() + body, hashlib.sha256)
        assert headers["Diurnal-Signature"] == f"sha256={signed.hexdigest()}"
    chat = next(json.loads(body) for path, _, body in requests if path.startswith("/chat"))
    assert "&lt;!channel&gt; &amp; *east*" in chat["text"] and chat["mrkdwn"] is False
