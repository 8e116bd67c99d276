"""`wmbus wired` and `wmbus listen --dongle wired`, as a user runs them."""

import json
import os
import subprocess

import pytest

from dongles.emulators import Emulator
from dongles.emulators.terminal import Terminal
from tests.support import dlms
from tests.support.listening import listening, water_frame
from tests.support.programs import WMBUS, json_lines, run_wmbus, wait_until
from tests.support.stores import mosquitto, stored_volumes
from tests.support.vectors import outside_case
from tests.support.wired import KEY, VOLUME, WATER, answer, multical, water_meter
from tools.mosquitto import Subscriber
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.converters import SerialConverter, TcpConverter
from wmbus.wired.emulator.slave import Slave

MULTICAL_READINGS = {
    "energy_kwh": 154,
    "cooling_energy_kwh": 7,
    "volume_m3": 39.49,
    "flow_temperature_c": 29.3,
    "return_temperature_c": 28.2,
    "power_kw": 1.4,
    "flow_temperature_volume_m3c": 1394,
    "return_temperature_volume_m3c": 1260,
}


def wired(box, line, *more):
    return run_wmbus("wired", *line.split(), "--device", box.device, *more)


def test_the_multical_reaches_mqtt_through_a_faulty_tcp_converter(tmp_path):
    bus = Bus([multical()], echo=True)
    bus.faults += ["silence", "noise", "checksum", "hang up", "stale"]
    bus.faults += ["late", None, "address", "cut"]
    with (
        mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as subscriber,
        TcpConverter(bus) as box,
    ):
        polling = "poll 9 48 --count 3 --interval 10ms --timeout 0.25"
        result = wired(box, polling, "--mqtt", broker.url, "--db", tmp_path / "meters.db")
        assert (result.returncode, list(bus.faults)) == (0, []), result.stderr
        wait_until(lambda: len(subscriber.on("wmbus/12345648")) == 3)
    assert result.stderr.count("no answer from address 9") == 1
    published = [json.loads(payload) for payload in subscriber.on("wmbus/12345648")]
    assert published == json_lines(result.stdout)
    for telegram in published:
        assert MULTICAL_READINGS.items() <= telegram["readings"].items()
        assert telegram["records"][-1]["value"] is None
        assert not any("time" in entry for entry in telegram["history"])
    assert b"cooling_energy_kwh" in subscriber.on("homeassistant/device/+/config")[0]
    assert stored_volumes(tmp_path / "meters.db", "12345648")


def test_a_bus_in_the_config_runs_beside_a_stick(tmp_path):
    same_every_time = answer(VOLUME, security_mode=7, key=KEY, counter=1)
    config = tmp_path / "wmbus.toml"
    with SerialConverter(Bus([Slave(5, WATER, same_every_time)])) as box, Emulator("cul") as stick:
        config.write_text(
            f'[[devices]]\ndevice = "{stick.path}"\ndongle = "cul"\n'
            f'[[wired]]\ndevice = "{box.device}"\naddresses = ["12345678"]\ninterval = 0.1\n'
        )
        with listening("--config", config, "--key", f"12345678={KEY.hex()}") as running:
            assert stick.wait_tuned(30)
            stick.hear(water_frame(7, "87654321"))
            wait_until(lambda: any(each["id"] == "87654321" for each in running.telegrams()))
            telegrams = running.telegrams(at_least=4)
    polled = [each["readings"] for each in telegrams if each["id"] == "12345678"]
    assert polled[:3] == [{"volume_m3": 12.345}] * 3


def test_listen_hears_a_customer_port(tmp_path):
    case = outside_case("dlms-over-mbus", "netz-noe-kaifa-ma309")
    (tmp_path / "4B464D6750000009.key").write_text(case["key"])
    port = Terminal(tmp_path / "port")
    port.write(bytes.fromhex("".join(case["frames"]) * 3)[100:])
    listen = ["listen", "--dongle", "wired", "--count", 2]
    result = run_wmbus(*listen, "--device", tmp_path / "port", "--keys", tmp_path)
    port.close()
    assert [each["readings"]["energy_kwh"] for each in json_lines(result.stdout)] == [12.937] * 2


def test_decode_reads_a_logged_push():
    frames = "\n".join(each.hex() for each in dlms.segments(dlms.ciphered(dlms.FLAT), size=60))
    result = run_wmbus("decode", "--key", f"{dlms.TITLE}={dlms.KEY.hex()}", input=frames)
    assert json_lines(result.stdout)[-1]["readings"]["voltage_l1_v"] == 233.7


def test_read_goes_on_after_a_meter_that_fails():
    slaves = [multical(), Slave(5, WATER, answer(VOLUME, security_mode=5, key=KEY))]
    with SerialConverter(Bus(slaves)) as box:
        without_key = wired(box, "read 9 5 48 --retries 1")
        with_key = wired(box, f"read 12345678 --format csv --key {KEY.hex()}")
    assert without_key.returncode == 1
    assert [each["state"] for each in json_lines(without_key.stdout)] == ["no_key", "ok"]
    assert len(without_key.stderr.splitlines()) == 2
    assert (with_key.returncode, "12.345" in with_key.stdout) == (0, True)


@pytest.mark.parametrize(
    ("output_format", "last_line"),
    [
        ("json", '{"primary_address":48,"id":"20481001","manufacturer":"KAM","version":64,'),
        ("csv", "48,20481001,KAM,64,4,heat,"),
        ("table", "     48  20481001  KAM         64  heat"),
    ],
)
def test_scan(output_format, last_line):
    scan = f"wired scan --device demo --format {output_format}"
    result = run_wmbus(*scan.split())
    assert result.stdout.splitlines()[-1].startswith(last_line)
    assert all(found in result.stdout for found in ("collision", "20481002", "31550003"))
    assert (result.returncode, result.stderr) == (0, "")


def test_scan_shows_its_progress_on_a_terminal_and_fails_on_an_empty_bus():
    screen, terminal = os.openpty()
    with TcpConverter(Bus([])) as box:
        scan = [WMBUS, "wired", "scan", "--secondary", "--device", box.device, "--retries", "0"]
        result = subprocess.run(scan, stdout=subprocess.PIPE, stderr=terminal, timeout=60)
    shown = wait_until(lambda: os.read(screen, 4096)).decode()
    os.close(screen), os.close(terminal)
    assert (result.returncode, result.stdout) == (1, b"")
    assert "100%" in shown and "no meter answers" in shown


def test_setting_up_a_meter():
    slave = water_meter(0)
    with SerialConverter(Bus([slave])) as box:
        for line in ("set-address 12345678 7", "set-baud 7 9600", "reset 7 --baud 9600"):
            assert wired(box, line).returncode == 0
    assert (slave.primary_address, slave.baud, slave.received[-1]) == (7, 9600, b"\x50")


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("read 48", "add --device"),
        ("read 300 --device demo", "not a bus address"),
        ("poll 48 --device demo --baud 2500", "choose from 300"),
        ("scan --device demo --mask 12", "8 digits"),
    ],
)
def test_wrong_use_is_one_line(line, problem):
    result = run_wmbus("wired", *line.split())
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert problem in result.stderr
