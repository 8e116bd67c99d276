"""`wmbus listen --web`, as users run it."""

import base64
import datetime
import re
import signal
import socket
import subprocess
import sys

from tests.support.listening import listening
from tests.support.programs import run_wmbus, wait_until
from tests.support.stores import KEY, mosquitto, sql
from tests.support.web import Client
from wmbus.gateway.store.values import to_millis


def page_of(running):
    return Client(wait_until(lambda: re.search(r"web page is at (\S+)", running.stderr))[1])


def test_the_demo_has_a_past_that_reaches_neither_the_store_nor_the_broker(tmp_path):
    db, started = tmp_path / "meters.db", datetime.datetime.now(datetime.UTC)
    last_month = f"{started.replace(day=1) - datetime.timedelta(days=2):%Y-%m}"
    with (
        mosquitto(tmp_path) as broker,
        listening("--device", "demo", "--web", 0, "--db", db, "--mqtt", broker.url) as running,
    ):
        page = page_of(running)
        running.telegrams(6)
        days = page.get(f"/api/meters/41207733/consumption?from={last_month}")
        assert {bar["state"] for bar in days["bars"]} == {"complete"}
        assert sum(bar["value"] for bar in days["bars"]) == days["total"]["value"] > 5
        assert len(page.get("/api/meters/41207733/history")["history"]) >= 13
        wait_until(lambda: page.get("/api/status")["mqtt"]["connected"])
        (receiver,) = page.get("/api/status")["receivers"]
        assert (receiver["state"], receiver["modes"]) == ("listening", ["T1", "C1"])
        assert page.request("/healthz").text == "ok\n"
        metrics = page.request("/metrics").text
        assert metrics.count("\nwmbus_meter_reading{") == 5
        assert re.search(r"\nwmbus_mqtt_outbox_messages \d+\n", metrics)

        follower = page.connect()
        follower.request("GET", "/api/events")
        with follower.getresponse():
            running.process.send_signal(signal.SIGTERM)
            assert running.wait() == 0
        follower.close()
    assert sql(db, "SELECT min(time) FROM reading")[0][0] >= to_millis(started)
    assert "failed" not in running.stderr


def test_only_meters_that_are_let_through_count_as_unheard():
    keys = [f"--key={meter_id}={KEY}" for meter_id in ("11111111", "22222222")]
    wanted = "--meter", "41207733,1*,33333333"
    with listening("--device", "demo", "--web", 0, *wanted, *keys) as running:
        running.telegrams(1)
        assert page_of(running).get("/api/meters")["unheard"] == [
            {"id": "11111111", "name": None},
            {"id": "33333333", "name": None},
        ]


def test_the_configuration_sets_the_page_up(tmp_path):
    (tmp_path / "secret.txt").write_text("hunter2\n")
    (tmp_path / "wmbus.toml").write_text(
        '[[devices]]\ndevice = "demo"\n[web]\nlisten = 0\npassword_file = "secret.txt"\n'
        'allowed_hosts = ["meters.example"]\ntime_zone = "Europe/Oslo"\n'
    )
    login = {"Authorization": f"Basic {base64.b64encode(b':hunter2').decode()}"}
    with listening("--config", tmp_path / "wmbus.toml") as running:
        page = page_of(running)
        assert page.request("/api/status").status == 401
        status = page.request("/api/status", headers={**login, "Host": "meters.example"}).json
    assert status["time_zone"] == "Europe/Oslo"
    assert "hunter2" not in running.stderr


def test_it_will_not_start_for_everyone_without_a_password(tmp_path):
    result = run_wmbus("listen", "--device", "demo", "--web", "0.0.0.0:0", "--db", tmp_path / "db")
    assert (result.returncode, "--web-password-file" in result.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == []


def test_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_wmbus("listen", "--device", "demo", "--web", taken.getsockname()[1])
    assert result.returncode == 1
    assert result.stderr.endswith("or give --web another port\n")


def test_without_the_extra_only_the_page_is_missing():
    def listen(*options):
        code = "import sys; sys.modules['aiohttp'] = None; import wmbus.cli.main as m; m.main()"
        command = [sys.executable, "-c", code, "listen", "--device", "demo", *options]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    refused = listen("--web", "0")
    assert (refused.returncode, "wmbus[web]" in refused.stderr) == (2, True)
    assert listen("--count", "1").returncode == 0
