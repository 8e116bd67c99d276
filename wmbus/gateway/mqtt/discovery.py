"""A meter as a Home Assistant device, made from the readings that it has really sent."""

import json
import re
from decimal import Decimal
from functools import cache
from importlib.metadata import version

import msgspec

from wmbus.gateway.makers import MAKERS
from wmbus.gateway.mqtt.topics import digest, meter_topic
from wmbus.link.address import Address
from wmbus.meters.alarms import ALARMS
from wmbus.meters.names import Description, describe
from wmbus.telegram import Telegram, to_json

Component = dict[str, object]

MOST_READINGS = 200
MOST_ALARMS = 50

# Home Assistant drops an entity whose unit does not fit its device class, so the unit decides.
_CLASS_BY_UNIT = {
    **dict.fromkeys(("kWh", "MJ", "Mcal"), "energy"),
    **dict.fromkeys(("m3", "ft3", "gal"), "volume"),
    **dict.fromkeys(("m3/h", "gal/h"), "volume_flow_rate"),
    **dict.fromkeys(("kW", "MJ/h"), "power"),
    **dict.fromkeys(("°C", "°F", "K"), "temperature"),
    **dict.fromkeys(("s", "min", "h", "d"), "duration"),
    "kvarh": "reactive_energy",
    "kvar": "reactive_power",
    "bar": "pressure",
    "V": "voltage",
    "A": "current",
    "Hz": "frequency",
    "kg": "weight",
    "lx": "illuminance",
    "dBm": "signal_strength",
}
_CLASS_BY_QUANTITY = {
    ("temperature_difference", "K"): "temperature_delta",
    ("temperature_difference", "°F"): "temperature_delta",
    ("humidity", "%"): "humidity",
    ("moisture", "%"): "moisture",
    ("battery", "%"): "battery",
    ("co2", "ppm"): "carbon_dioxide",
    ("co", "ppm"): "carbon_monoxide",
}
_ONLY_FOR_COUNTERS = ("energy", "volume", "reactive_energy")
_DIAGNOSTIC_CLASSES = ("duration", "signal_strength", "battery")
_GAS = ("gas", "gas data logger", "gas converter")
_MJ_PER_KWH = 3.6


class Device(msgspec.Struct, omit_defaults=True):
    """All that was ever heard from a meter. It only grows, and is kept across restarts."""

    id: str
    manufacturer: str
    device_type: int
    medium: str | None = None
    model: str | None = None
    name: str | None = None
    readings: dict[str, bool] = {}
    """Whether each is a number."""
    alarms: list[str] = []
    has_signal: bool = False

    def learn(self, telegram: Telegram) -> bool:
        """Whether the telegram has brought anything new."""
        before = self._summary()
        self.medium, self.name = telegram.medium, telegram.name
        self.model = telegram.model or self.model
        self.has_signal |= bool(telegram.radio and telegram.radio.rssi_dbm is not None)
        for name, value in telegram.readings.items():
            if name not in self.readings and len(self.readings) < MOST_READINGS:
                self.readings[name] = isinstance(value, Decimal | int)
        self.alarms += [alarm for alarm in telegram.alarms if alarm not in self.alarms]
        del self.alarms[MOST_ALARMS:]
        return self._summary() != before

    def _summary(self) -> tuple[object, ...]:
        sizes = len(self.readings), len(self.alarms)
        return self.medium, self.model, self.name, self.has_signal, sizes


def device_id(meter: Address | Device) -> str:
    """Part of every `unique_id`, and so of users' statistics: it must never change."""
    return f"wmbus_{_slug(meter.manufacturer.lower())}_{meter.id.lower()}_{meter.device_type:02x}"


def announcement(device: Device, prefix: str, status_topic: str) -> tuple[str, str]:
    """The topic and the payload of the device's discovery message."""
    components = {_slug(name): _sensor(device, name) for name in device.readings}
    components["problem"] = _alarm(device, "Problem", "value_json.alarms")
    for alarm in device.alarms:
        label = ALARMS.get(alarm) or alarm.replace("_", " ")
        test = f"{_literal(alarm)} in value_json.alarms"
        components[f"alarm_{_slug(alarm)}"] = _alarm(device, _capital(label), test)
    if device.has_signal:
        components["rssi"] = _signal(device)
    identifier = device_id(device)
    for key, component in components.items():
        component["unique_id"] = f"{identifier}_{key}"
    medium = _capital(device.medium or "meter")
    payload = {
        "device": {
            "identifiers": [identifier],
            "name": device.name or f"{medium} {device.id}",
            "manufacturer": MAKERS.get(device.manufacturer, device.manufacturer),
            "model": device.model or medium,
            "serial_number": device.id,
        },
        "origin": {"name": "wmbus", "sw_version": _our_version()},
        "state_topic": meter_topic(device.id),
        "availability_topic": status_topic,
        "qos": 1,
        "components": components,
    }
    return f"{prefix}/device/{identifier}/config", to_json(payload)


def _sensor(device: Device, name: str) -> Component:
    meaning = describe(name)
    value = f"value_json.readings[{_literal(name)}]"
    sensor: Component = {"platform": "sensor", "name": _capital(meaning.label)}
    if not device.readings[name]:
        # Empty output would blank a text sensor, so it is handed its own state instead.
        old = "this.state if this is defined and this.state not in ('unknown', 'unavailable')"
        template = _template(device, f"{value} is string", f"{value}[:255]", f"({old} else none)")
        quiet = {"entity_category": "diagnostic", "enabled_by_default": False}
        return sensor | quiet | {"value_template": template}
    shown = f"({value} / {_MJ_PER_KWH}) | round(6)" if meaning.unit == "MJ/h" else value
    template = _template(device, f"{value} is number", shown)
    return sensor | _classes(device, meaning) | {"value_template": template}


def _classes(device: Device, meaning: Description) -> Component:
    if meaning.quantity == "heat_cost":
        # These start from zero at each billing date.
        restarts = "total_increasing" if meaning.counter else "measurement"
        return {"unit_of_measurement": "units", "state_class": restarts}
    if not meaning.unit:
        # A precision marks it as a number, and only numbers keep their state on empty output.
        return {"entity_category": "diagnostic", "suggested_display_precision": 0}
    unit = "kW" if meaning.unit == "MJ/h" else re.sub(r"(m|ft)3", r"\1³", meaning.unit)
    kind = _device_class(device, meaning.quantity, meaning.unit)
    classes: Component = {"unit_of_measurement": unit}
    if kind:
        classes["device_class"] = kind
    if kind in _DIAGNOSTIC_CLASSES or meaning.quantity.startswith("battery"):
        classes["entity_category"] = "diagnostic"
    # With `total`, a glitch cancels out. With `total_increasing`, it books the whole reading.
    if meaning.counter:
        classes["state_class"] = "total"
    elif kind not in _ONLY_FOR_COUNTERS and kind not in ("water", "gas"):
        classes["state_class"] = "measurement"
    return classes


def _device_class(device: Device, quantity: str, unit: str) -> str | None:
    kind = _CLASS_BY_QUANTITY.get((quantity, unit)) or _CLASS_BY_UNIT.get(unit)
    if kind == "volume" and "water" in (device.medium or ""):
        return "water"
    if kind == "volume" and device.medium in _GAS and unit != "gal":
        return "gas"
    return kind


def _alarm(device: Device, label: str, test: str) -> Component:
    template = _template(
        device, "value_json.state in ('ok', 'partial')", f"('ON' if {test} else 'OFF')"
    )
    return {
        "platform": "binary_sensor",
        "name": label,
        "device_class": "problem",
        "value_template": template,
    }


def _signal(device: Device) -> Component:
    value = "value_json.radio.rssi_dbm"
    return {
        "platform": "sensor",
        "name": "Signal",
        "device_class": "signal_strength",
        "state_class": "measurement",
        "unit_of_measurement": "dBm",
        "entity_category": "diagnostic",
        "value_template": _template(device, f"'radio' in value_json and {value} is number", value),
    }


def _template(device: Device, condition: str, value: str, otherwise: str = "''") -> str:
    """Two meters with one id share a topic, so each entity also checks whose telegram it is."""
    maker = f"value_json.manufacturer == {_literal(device.manufacturer)}"
    ours = f"{maker} and value_json.device_type == {device.device_type}"
    return f"{{{{ {value} if {ours} and {condition} else {otherwise} }}}}"


def _literal(text: str) -> str:
    """Text as a Jinja string, whatever is in it."""
    return f"'{text}'" if text.isidentifier() else json.dumps(text, ensure_ascii=False)


def _slug(text: str) -> str:
    if text.isascii() and text.isidentifier():
        return text
    return f"{re.sub('[^A-Za-z0-9_]', '', text)}_{digest([text])}"


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


@cache
def _our_version() -> str:
    return version("wmbus")
