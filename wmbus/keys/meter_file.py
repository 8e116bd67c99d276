"""Our own two files for a meter, read and written: `12345678.key` and `12345678.toml`."""

import re
from pathlib import Path
from typing import Annotated, Any

import msgspec

from wmbus.errors import KeyFormatError
from wmbus.keys.ids import ID_DIGITS, Selector, parse_id, parse_manufacturer
from wmbus.keys.ring import Key, Meter, MinSecurity, unassigned_keys
from wmbus.keys.source import file_error, parse_toml
from wmbus.keys.spelling import parse_key

FORMAT = 1
SUFFIXES = (".key", ".toml")
UNASSIGNED = "unassigned"
"""The name, before `.key`, of the file for keys that came without ids."""

_Byte = Annotated[int, msgspec.Meta(ge=0, le=255)]


class _FurtherKey(msgspec.Struct, forbid_unknown_fields=True):
    key: str
    key_id: _Byte | None = None
    key_version: _Byte | None = None


class _Fields(msgspec.Struct, forbid_unknown_fields=True):
    format: int = FORMAT
    id: str | int | None = None
    key: str | None = None
    name: str | None = None
    manufacturer: str | None = None
    version: _Byte | None = None
    device_type: _Byte | None = None
    exclude: list[str] = []
    model: str | None = None
    min_security: MinSecurity = "encrypted"
    authentication_key: str | None = None
    keys: list[_FurtherKey] = []


def id_of_file(path: Path) -> str | None:
    """The id that a file's name starts with. `1234xxxx` is `1234*`; a `-label` may follow."""
    start = re.split(r"[-_. ]", path.name, maxsplit=1)[0].upper()
    if len(start) == ID_DIGITS and re.fullmatch(r"[0-9A-F]*X+", start):
        return start.rstrip("X") + "*"
    if re.fullmatch(r"[0-9A-F]{8}|[0-9A-F]{16}|[0-9]{1,7}", start):
        return start.zfill(ID_DIGITS)
    return None


def file_stem(meter: Meter) -> str:
    """The name for a meter's file. It is made of checked digits and letters alone."""
    if meter.unassigned:
        return UNASSIGNED
    digits = parse_id(meter.id).id
    return digits if meter.named else digits[:-1].ljust(ID_DIGITS, "x")


def parse_key_file(path: Path, text: str) -> Meter:
    """A `.key` file: a key on a line. Under a name that is no id its keys are unassigned."""
    keys = []
    for number, line in enumerate(text.split("\n"), 1):
        if written := line.partition("#")[0].strip():
            try:
                keys.append(Key(parse_key(written)))
            except KeyFormatError as error:
                raise file_error(path, error, f"line {number}") from None
    if not keys:
        raise file_error(path, "the file is empty; it should hold the key, as 32 hex digits")
    meter_id = id_of_file(path)
    try:
        return Meter(meter_id, tuple(keys)) if meter_id else unassigned_keys(keys)
    except KeyFormatError as error:
        raise file_error(path, error) from None


def parse_toml_file(path: Path, text: str) -> Meter:
    try:
        table = parse_toml(text.replace("\u00a0", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        cause = f'this is not TOML: {error}; text needs quotes, as in key = "..."'
        raise file_error(path, cause) from None
    try:
        return _meter(_checked(table), id_of_file(path))
    except KeyFormatError as error:
        raise file_error(path, error) from None


def _checked(table: dict[str, Any]) -> _Fields:
    if not table:
        raise KeyFormatError('the file is empty; it should hold a line key = "..."')
    if table.get("format", FORMAT) != FORMAT:
        raise KeyFormatError(f"this release reads only format = {FORMAT}; upgrade wmbus")
    for name in table:
        if name not in _Fields.__struct_fields__:
            known = ", ".join(_Fields.__struct_fields__)
            raise KeyFormatError(f"unknown field `{name}`; the fields are {known}")
    if table.get("min_security", "none") not in ("none", "encrypted", "authenticated"):
        raise KeyFormatError('min_security is "none", "encrypted" or "authenticated"')
    try:
        return msgspec.convert(table, _Fields)
    except msgspec.ValidationError as error:
        cause = str(error).replace("$.", "").replace("`str | null`", "text in quotes")
        raise KeyFormatError(cause[0].lower() + cause[1:]) from None


def _meter(fields: _Fields, file_id: str | None) -> Meter:
    selector = _selector(fields, file_id)
    keys = [] if fields.key is None else [_key("key", fields.key)]
    for number, further in enumerate(fields.keys, 1):
        secret = _key(f"[[keys]] number {number}", further.key).secret
        keys.append(Key(secret, further.key_id, further.key_version))
    second = fields.authentication_key
    return Meter(
        selector.id,
        tuple(keys),
        fields.name or None,
        parse_manufacturer(fields.manufacturer) if fields.manufacturer else selector.manufacturer,
        fields.model or None,
        fields.min_security,
        None if second is None else _key("authentication_key", second),
        selector.version if fields.version is None else fields.version,
        selector.device_type if fields.device_type is None else fields.device_type,
        tuple(parse_id(excluded) for excluded in fields.exclude),
    )


def _selector(fields: _Fields, file_id: str | None) -> Selector:
    if fields.id is None:
        if file_id is None:
            raise KeyFormatError("name the file after the meter's id, as in 12345678.toml")
        return Selector(file_id)
    selector = parse_id(str(fields.id))
    if file_id not in (None, selector.id):
        raise KeyFormatError("`id` differs from the id in the file's name; correct one of them")
    return selector


def _key(field: str, text: str) -> Key:
    try:
        return Key(parse_key(text))
    except KeyFormatError as error:
        raise KeyFormatError(f"{field}: {error}") from None


def fits_key_file(meter: Meter) -> bool:
    """Whether a `.key` file can say all there is to say."""
    if meter.unassigned:
        return True
    return len(meter.keys) == 1 and meter == Meter(meter.id, (Key(meter.keys[0].secret),))


def format_key_file(meter: Meter) -> str:
    return "".join(f"{_hex(key)}\n" for key in meter.keys)


def format_toml_file(meter: Meter) -> str:
    further = list(meter.keys)
    first = further.pop(0) if further and further[0] == Key(further[0].secret) else None
    text = _assignments(
        key=_hex(first),
        authentication_key=_hex(meter.authentication_key),
        name=meter.name,
        manufacturer=meter.manufacturer,
        version=meter.version,
        device_type=meter.device_type,
        exclude=[str(selector) for selector in meter.exclude] or None,
        model=meter.model,
        min_security=None if meter.min_security == "encrypted" else meter.min_security,
    )
    for key in further:
        text += "\n[[keys]]\n" + _assignments(key=_hex(key), key_id=key.id, key_version=key.version)
    return text or _assignments(format=FORMAT)  # an empty file would pass for a failed write


def _assignments(**fields: str | int | list[str] | None) -> str:
    # JSON's strings, numbers and lists are TOML too, except that TOML also escapes DEL.
    return "".join(
        f"{name} = {msgspec.json.encode(value).decode()}\n".replace("\x7f", "\\u007f")
        for name, value in fields.items()
        if value is not None
    )


def _hex(key: Key | None) -> str | None:
    return key.secret.hex().upper() if key else None
