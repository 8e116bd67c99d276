"""wmbusmeters' meter files, and the options of its Home Assistant add-on as JSON or YAML.

Only name, id and key are read. Everything else, shell commands above all, is passed over.
"""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from msgspec.structs import replace

from wmbus.errors import KeyFormatError
from wmbus.keys.ring import Key, Meter, select_meters
from wmbus.keys.source import Found, file_error, located, meter_name
from wmbus.keys.spelling import parse_key

_SETTING = re.compile(r"""(?i)["']?(name|id|key)["']?\s*[=:](.*)""")
_NO_KEY = ("", "NOKEY", "NULL", "NONE")
_WIRED_ADDRESS = re.compile(r"(?i)p[0-9]{1,3}")
_WHOLE_ADDRESS = re.compile(r"(?i)(!?[0-9A-F]{8})([0-9A-F]{4})([0-9A-F]{2})([0-9A-F]{2})")

Settings = dict[str, str]


def read_settings(path: Path, text: str) -> Found:
    found = Found()
    for line, settings in _blocks(text):
        _add(found, path, f"line {line}", settings)
    return found


def read_options(path: Path, text: str) -> Found:
    try:
        options = json.loads(text, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        raise file_error(path, f"this is not JSON: {error.msg}", f"line {error.lineno}") from None
    except RecursionError:
        raise file_error(path, "this JSON is nested too deeply") from None
    found = Found()
    for number, entry in enumerate(_entries(options), 1):
        for settings in _settings_of(entry):
            _add(found, path, f"meter {number}", settings)
    return found


def _entries(options: object) -> list[object]:
    if isinstance(options, dict):
        if all(name[:1].isdigit() for name in options):  # a plain mapping from id to key
            return [{"id": meter_id, "key": key} for meter_id, key in options.items()]
        options = options.get("meters", [options])
    return options if isinstance(options, list) else []


def _settings_of(entry: object) -> list[Settings]:
    if isinstance(entry, Mapping):
        return [{name.lower(): str(value).strip() for name, value in entry.items() if value}]
    # Older add-ons kept each meter as the text of its file.
    return [settings for _, settings in _blocks(str(entry))]


def _blocks(text: str) -> Iterator[tuple[int, Settings]]:
    """Each meter's settings, with the line of its key, or else of its last setting."""
    settings: Settings = {}
    place = 0
    for number, line in enumerate(text.split("\n"), 1):
        starts_item = line.strip() == "-" or line.lstrip().startswith("- ")
        match = _SETTING.fullmatch(line.strip().removeprefix("- ").lstrip())
        if settings and (starts_item or (match and match[1].lower() in settings)):
            yield place, settings
            settings = {}
        if match:
            place = place if "key" in settings else number
            settings[match[1].lower()] = _value(match[2])
    if settings:
        yield place, settings


def _value(text: str) -> str:
    text = text.strip()
    quoted = re.fullmatch(r"""(["'])(.*)\1,?(?:\s+#.*)?""", text)
    return quoted[2] if quoted else re.split(r"\s#\s", text)[0].strip()


def _add(found: Found, path: Path, place: str, settings: Settings) -> None:
    ids, key = (re.split(r"\s#", settings.get(name, ""))[0].strip() for name in ("id", "key"))
    items = [item.strip() for item in ids.split(",") if item.strip()]
    wireless = [item for item in items if not _WIRED_ADDRESS.fullmatch(item)]
    has_key = key.upper() not in _NO_KEY
    if len(wireless) < len(items):
        found.notes.append(located(path, "a wired primary address is left out", place))
    if has_key and not items:
        found.refuse(path, place, "this key has no id beside it, or the meter has two keys")
    if wireless:
        try:
            found.meters += _meters(wireless, key if has_key else None, settings.get("name", ""))
        except KeyFormatError as error:
            found.refuse(path, place, error)


def _meters(ids: list[str], key: str | None, name: str) -> list[Meter]:
    # Here 16 digits are id, manufacturer, version and type, and not a DLMS system title.
    whole = ((item, _WHOLE_ADDRESS.fullmatch(item)) for item in ids)
    selection = [match.expand(r"\1.M=\2.V=\3.T=\4") if match else item for item, match in whole]
    meters = select_meters(",".join(selection), (), meter_name(name))
    keys = () if key is None else (Key(parse_key(key)),)
    return [replace(meter, keys=keys) for meter in meters]
