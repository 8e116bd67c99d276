"""Discovery messages against Home Assistant's rules, and their templates rendered by Jinja."""

import datetime
import functools
import json
import re
from decimal import Decimal
from types import SimpleNamespace

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from tests.support import vectors
from tests.support.stores import WATER
from wmbus import Address, Decoder, Radio, Telegram
from wmbus.gateway.mqtt.discovery import Device, announcement
from wmbus.meters.names import SUFFIXES

TOTALS, MEASUREMENT = {"total", "total_increasing", None}, {"measurement", None}
RULES = {
    "energy": (TOTALS, "J kJ MJ GJ Wh kWh MWh Mcal Gcal"),
    "gas": (TOTALS, "m³ L ft³"),
    "water": (TOTALS, "m³ L ft³ gal"),
    "volume": (TOTALS, "m³ L ft³ gal"),
    "reactive_energy": (TOTALS, "varh kvarh"),
    "volume_flow_rate": (MEASUREMENT, "m³/h L/h gal/h"),
    "power": (MEASUREMENT, "W kW MW"),
    "reactive_power": (MEASUREMENT, "var kvar"),
    "temperature": (MEASUREMENT, "°C °F K"),
    "temperature_delta": (MEASUREMENT, "°C °F K"),
    "pressure": (MEASUREMENT, "Pa mbar bar"),
    "voltage": (MEASUREMENT, "mV V"),
    "current": (MEASUREMENT, "mA A"),
    "frequency": (MEASUREMENT, "Hz"),
    "humidity": (MEASUREMENT, "%"),
    "moisture": (MEASUREMENT, "%"),
    "battery": (MEASUREMENT, "%"),
    "illuminance": (MEASUREMENT, "lx"),
    "carbon_dioxide": (MEASUREMENT, "ppm"),
    "carbon_monoxide": (MEASUREMENT, "ppm"),
    "signal_strength": (MEASUREMENT, "dB dBm"),
    "duration": (TOTALS | MEASUREMENT, "d h min s"),
    "weight": (TOTALS | MEASUREMENT, "kg"),
}
TOP_LEVEL = {"device", "origin", "components", "state_topic", "availability_topic", "qos"}
NUMERIC = {"unit_of_measurement", "state_class", "suggested_display_precision"}
compiled = functools.cache(ImmutableSandboxedEnvironment().from_string)


def heard(readings, address=WATER, **fields):
    return Telegram(address=address, medium=address.medium, readings=readings, **fields)


def components(*telegrams):
    """Announce the meter, and hold the message against the rules."""
    address = telegrams[0].address
    device = Device(address.id, address.manufacturer, address.device_type)
    for telegram in telegrams:
        device.learn(telegram)
    topic, payload = announcement(device, "homeassistant", "wmbus/gateway/pi/status")
    config = json.loads(payload)
    assert re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", topic)
    assert set(config) == TOP_LEVEL
    assert config["device"]["identifiers"]
    assert config["origin"]["name"]
    found = config["components"]
    assert len({each["unique_id"] for each in found.values()}) == len(found)
    for key, each in found.items():
        assert re.fullmatch(r"[a-zA-Z0-9_-]+", key)
        if each["platform"] == "sensor" and "device_class" in each:
            state_classes, units = RULES[each["device_class"]]
            assert each.get("state_class") in state_classes, key
            assert each["unit_of_measurement"] in units.split(), key
    return found


def render(component, telegram, **variables):
    value_json = json.loads(telegram.to_json())
    return compiled(component["value_template"]).render(value_json=value_json, **variables)


@pytest.mark.parametrize(
    ("device_type", "name", "expected"),
    [
        (0x07, "volume_m3", ("water", "total", "m³")),
        (0x06, "volume_backward_m3", ("water", "total", "m³")),
        (0x03, "volume_m3", ("gas", "total", "m³")),
        (0x04, "volume_m3", ("volume", "total", "m³")),
        (0x04, "energy_mj", ("energy", "total", "MJ")),
        (0x02, "energy_t1_kwh", ("energy", "total", "kWh")),
        (0x02, "energy_max_kwh", ("energy", None, "kWh")),
        (0x02, "power_kw", ("power", "measurement", "kW")),
        (0x04, "temperature_difference_k", ("temperature_delta", "measurement", "K")),
        (0x08, "heat_cost_hca", (None, "total_increasing", "units")),
        (0x07, "battery_life_years", (None, "measurement", "years")),
    ],
)
def test_classes_suit_the_energy_dashboard(device_type, name, expected):
    sensor = components(heard({name: Decimal(1)}, Address("1" * 8, "ABC", 1, device_type)))[name]
    keys = "device_class", "state_class", "unit_of_measurement"
    assert tuple(map(sensor.get, keys)) == expected


@pytest.mark.parametrize("quantity", ["volume", "energy", "power", "temperature_difference"])
@pytest.mark.parametrize("device_type", [3, 7])
def test_no_unit_breaks_the_rules(quantity, device_type):
    units = {"volume": "m3 ft3 gal", "energy": "kwh mj mcal", "power": "kw mjh"}.get(
        quantity, "k f"
    )
    names = [f"{quantity}_{unit}" for unit in units.split()]
    names += [f"custom_{suffix}" for suffix in SUFFIXES.values()]
    found = components(heard(dict.fromkeys(names, 1), Address("1" * 8, "ABC", 1, device_type)))
    assert set(names) < set(found)


def test_every_real_meter_gives_valid_entities_that_show_its_readings():
    checked = 0
    for case in vectors.outside("real-meters"):
        decoder = Decoder(case.get("key") or None)
        for frame in case.get("frames") or [case["frame"]]:
            telegram = decoder.decode(frame)
        if not (telegram.address and telegram.readings):
            continue
        found = components(telegram)
        for name, value in list(telegram.readings.items())[:2]:
            if name in found and isinstance(value, Decimal) and not name.endswith("mjh"):
                assert float(render(found[name], telegram)) == float(value)
                checked += 1
    assert checked > 100


def test_a_reading_that_a_telegram_lacks_keeps_its_state():
    clock = datetime.datetime(2026, 1, 1, 12)
    full = heard(
        {"volume_m3": Decimal(0), "error_flags": 0, "meter_time": clock}, radio=Radio(rssi_dbm=-70)
    )
    found = components(full)
    this = SimpleNamespace(state="2025-12-31T00:00:00")
    assert {key: render(each, full, this=this) for key, each in found.items()} == {
        "volume_m3": "0",
        "error_flags": "0",
        "meter_time": "2026-01-01T12:00:00",
        "problem": "OFF",
        "rssi": "-70",
    }
    namesakes = Address(WATER.id, "XYZ", 1, 7), Address(WATER.id, "ABC", 1, 4)
    for other in (heard({}, state="wrong_key"), *(heard(full.readings, a) for a in namesakes)):
        states = {key: render(each, other, this=this) for key, each in found.items()}
        assert states == dict.fromkeys(found, "") | {"meter_time": this.state}
    assert all(NUMERIC & set(found[key]) for key in ("volume_m3", "error_flags", "rssi"))
    assert found["rssi"]["entity_category"] == "diagnostic"


def test_power_in_joules_is_converted():
    telegram = heard({"power_mjh": Decimal(36)})
    assert render(components(telegram)["power_mjh"], telegram) == "10.0"


def test_alarms_are_problem_sensors():
    leaking, cold, well = (heard({}, alarms=a) for a in (["leak"], ["temperature_low"], []))
    found = components(leaking, well)
    assert {each["device_class"] for each in found.values()} == {"problem"}
    assert [render(found["alarm_leak"], t) for t in (leaking, cold, well)] == ["ON", "OFF", "OFF"]
    assert [render(found["problem"], t) for t in (leaking, cold, well)] == ["ON", "ON", "OFF"]


@pytest.mark.parametrize("text", ["'] }}{{ 7*7 }}", '"\\', "a b/#+\n", "{% raw %}ü💧", "items"])
def test_odd_text_stays_text(text):
    telegram = heard({text: 5}, Address("1" * 8, "\\@]", 1, 7), alarms=[text], name=text)
    assert [render(each, telegram) for each in components(telegram).values()] == ["5", "ON", "ON"]
