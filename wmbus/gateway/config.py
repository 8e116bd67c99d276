"""The configuration: one TOML file, whose mistakes are named by key."""

import contextlib
import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from dongles import SettingError, parse_modes
from dongles.devices import parse_kind
from wmbus.errors import UsageError
from wmbus.gateway.mqtt.settings import MqttSettings
from wmbus.gateway.selection import Selection
from wmbus.gateway.store.settings import StoreSettings
from wmbus.gateway.web.settings import WebSettings
from wmbus.keys.source import decode_text, parse_toml
from wmbus.wired.settings import WiredSettings

VERSION = 1
LARGEST_FILE = 1 << 20
# What a web page or a word processor makes of spaces and quotes.
TYPOGRAPHY = str.maketrans("\u00a0\u201c\u201d\u201e", ' """')
TYPE_NAMES = {
    "str": "text in quotes",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


class Device(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A `[[devices]]` table: what `--device`, `--mode` and `--dongle` say."""

    device: str
    mode: str | list[str] | None = None
    dongle: str | None = None

    @property
    def is_wired(self) -> bool:
        return (self.dongle or "").lower() == "wired"


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The whole file. Later releases add keys, and never rename or remove one."""

    version: int = VERSION
    devices: list[Device] = []
    wired: list[WiredSettings] = []
    keys: str | None = None
    models: str | None = None
    meters: list[str | int] = []
    format: Literal["table", "json", "csv"] | None = None
    store: StoreSettings = StoreSettings()
    mqtt: MqttSettings = MqttSettings()
    web: WebSettings = WebSettings()


def pair_up(
    names: Sequence[str], modes: Sequence[str], dongles: Sequence[str], filed: Sequence[Device] = ()
) -> list[Device]:
    """Give each device its mode and kind: one for all, or one each, or else what the file says."""
    by_name = {device.device: device for device in filed}
    devices = [by_name.get(name, Device(name)) for name in names] or list(filed)
    if len(devices) == 1 and modes:
        modes = [",".join(modes)]
    for option, values in (("mode", modes), ("dongle", dongles)):
        if len(values) == 1:
            values = [*values] * len(devices)
        if values and len(values) != len(devices):
            raise UsageError(f"give --{option} once for all devices, or once for each --device")
        for index, value in enumerate(values):
            devices[index] = replace(devices[index], **{option: value})
    return devices


def load_config(path: Path) -> Config:
    try:
        return _anchor_paths(_convert(_read(path)), path.parent)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _check_values(config: Config) -> None:
    """Refuse ids, modes and kinds that cannot work, by the name of their key."""
    key = "meters"
    try:
        Selection(config.meters)
        for number, device in enumerate(config.devices, 1):
            key = f"devices[{number}].mode"
            parse_modes("T1" if device.mode is None else device.mode)
            key = f"devices[{number}].dongle"
            parse_kind(None if device.is_wired else device.dongle)
    except (UsageError, SettingError) as error:
        raise UsageError(f"{key}: {error}") from None


def _read(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise UsageError(f"cannot read the configuration: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise UsageError("a configuration is at most 1 MB; is this the right file?")
    text = decode_text(data)
    with contextlib.suppress(ValueError, RecursionError):
        return parse_toml(text)
    try:
        return parse_toml(text.translate(TYPOGRAPHY))
    except (ValueError, RecursionError) as error:
        raise UsageError(f'not TOML: {error}. A setting reads like mode = "T1"') from None


def _convert(table: dict[str, object]) -> Config:
    if str(table.get("version", VERSION)) != str(VERSION):
        raise UsageError(f"version: this release reads version = {VERSION}; is wmbus up to date?")
    if isinstance(output_format := table.get("format"), str):
        table["format"] = output_format.lower()
    try:
        config = msgspec.convert(table, Config, strict=False)
    except msgspec.ValidationError as error:
        raise UsageError(_in_plain_words(str(error))) from None
    _check_values(config)
    return config


def _in_plain_words(message: str) -> str:
    """Reword msgspec's `Expected ... - at `$.devices[0].mode``, counting tables from 1."""
    problem, _, place = message.partition(" - at `$")
    key = re.sub(r"\[(\d+)\]", lambda index: f"[{int(index[1]) + 1}]", place.strip(".`"))
    if found := re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", problem):
        name = f"{key}.{found[2]}".lstrip(".")
        if found[1] == "missing required":
            return f"{name} is missing"
        return f"{name} is not a setting; {_suggestion(key, found[2])}"
    if found := re.fullmatch(r"Expected `(.+?)`(?:, got `\w+`|( .*))", problem):
        kinds = (TYPE_NAMES.get(kind, kind) for kind in found[1].split(" | ") if kind != "null")
        problem = f"must be {' or '.join(kinds)}{found[2] or ''}"
        if key.partition("[")[0] in ("devices", "wired") and "." not in key:
            problem = f"write each one as a table that starts with [[{key.partition('[')[0]}]]"
    elif key == "format":
        problem = 'must be "table", "json" or "csv"'
    return f"{key}: {problem}"


def _suggestion(table: str, unknown: str) -> str:
    tables = {"": Config, "devices": Device, "wired": WiredSettings}
    tables |= {f.name: f.type for f in msgspec.structs.fields(Config) if f.name not in tables}
    table = table.partition("[")[0]
    known = getattr(tables.get(table), "__struct_fields__", ())
    if table and unknown in Config.__struct_fields__:
        return "move it above the first [table]"
    if not table and unknown in Device.__struct_fields__:
        return "it belongs in a table that starts with [[devices]]"
    if not table and unknown == "db":
        return 'write it as path = "FILE" in a table that starts with [store]'
    if close := difflib.get_close_matches(unknown.lower(), known, n=1):
        return f"did you mean {close[0]}?"
    return f"there are {', '.join(known)}"


def _anchor_paths(config: Config, folder: Path) -> Config:
    """A relative path means the same wherever the service is started from."""

    def anchored(path: str | None) -> str | None:
        if path and "\0" in path:
            raise UsageError(f"{path!r} is not a path")
        # Path.expanduser would raise for a user who has no home.
        return path and str(folder / os.path.expanduser(path))  # noqa: PTH111

    mqtt = config.mqtt
    return replace(
        config,
        keys=anchored(config.keys),
        models=anchored(config.models),
        store=replace(config.store, path=anchored(config.store.path)),
        mqtt=replace(
            mqtt, password_file=anchored(mqtt.password_file), ca_file=anchored(mqtt.ca_file)
        ),
        web=replace(config.web, password_file=anchored(config.web.password_file)),
    )
