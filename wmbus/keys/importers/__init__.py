"""Reading a file of keys, whoever wrote it. What it is follows from its content.

Each reader is imported when a file needs it, which keeps a start with our own files quick.
"""

import re
from pathlib import Path

from wmbus.keys import meter_file
from wmbus.keys.source import (
    Found,
    Hints,
    decode_text,
    file_error,
    guessed_code_page,
    located,
    read_limited,
)

_LIST_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".kem", ".kem2")
_MAX_SETTINGS_SIZE = 1 << 16
_ID_SETTING = r"""(?im)^[ \t]*(?:-[ \t]+)?["']?id["']?[ \t]*(?:=|:[ \t])"""
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "this is an old or password-protected Excel file; save it as XLSX or CSV",
    b"%PDF": "this is a PDF; copy its ids and keys into a text file, one meter a line",
}


def read_file(path: Path, hints: Hints | None = None, *, in_folder: bool = False) -> Found:
    """What a file holds. One that merely lies in a folder of keys may hold nothing."""
    suffix = path.suffix.lower()
    if in_folder and suffix not in meter_file.SUFFIXES + _LIST_SUFFIXES:
        return _read_if_settings(path)
    found = _read_bytes(path, read_limited(path), hints or Hints())
    if in_folder and suffix == ".key" and path.stem != meter_file.UNASSIGNED:
        if any(meter.unassigned for meter in found.meters):
            raise file_error(path, "name the file after the meter's id, as in 12345678.key")
    elif not (found.meters or found.problems or in_folder):
        raise file_error(path, "no keys found; a list has a key of 32 hex digits in each row")
    return found


def _read_if_settings(path: Path) -> Found:
    """wmbusmeters' meter files have any name, so each small file may be one."""
    try:
        small = path.stat().st_size <= _MAX_SETTINGS_SIZE
    except OSError as error:
        raise file_error(path, error.strerror) from None
    text = decode_text(read_limited(path)) if small else ""
    if re.search(_ID_SETTING, text):
        return _read_text(path, text, Hints())
    if text and len(path.name) >= 8 and meter_file.id_of_file(path) == path.name.upper():
        return Found([meter_file.parse_key_file(path, text)])
    return Found()


def _read_bytes(path: Path, data: bytes, hints: Hints) -> Found:
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_unpacked(path, data, hints)
    from wmbus.keys.importers import archive, workbook

    members = archive.unpack(path, data)
    if "[Content_Types].xml" in members:
        return workbook.read_workbook(path, members, hints)
    return _read_unpacked(path, archive.key_member(path, members), hints)


def _read_unpacked(path: Path, data: bytes, hints: Hints) -> Found:
    for start, cause in _UNREADABLE.items():
        if data.startswith(start):
            raise file_error(path, cause)
    found = _read_named(path, decode_text(data), hints)
    code_page = guessed_code_page(data)
    if code_page and any(meter.name and not meter.name.isascii() for meter in found.meters):
        remark = f"names were read as {code_page}; if they look wrong, save the file as UTF-8"
        found.notes.insert(0, located(path, remark))
    return found


def _read_named(path: Path, text: str, hints: Hints) -> Found:
    if path.suffix.lower() == ".toml":
        return Found([meter_file.parse_toml_file(path, text)])
    if path.suffix.lower() == ".key" and not re.search(_ID_SETTING, text):
        return Found([meter_file.parse_key_file(path, text)])
    return _read_text(path, text, hints)


def _read_text(path: Path, text: str, hints: Hints) -> Found:
    if re.match(r"\s*<", text):
        from wmbus.keys.importers.kem import read_kem

        return read_kem(path, text, hints)
    if re.match(r'\s*(?:\[\s*)?\{\s*"', text):
        from wmbus.keys.importers.wmbusmeters import read_options

        return read_options(path, text)
    if re.search(_ID_SETTING, text[:_MAX_SETTINGS_SIZE]):
        from wmbus.keys.importers.wmbusmeters import read_settings

        return read_settings(path, text)
    from wmbus.keys.importers.delimited import split_rows
    from wmbus.keys.importers.table import read_tables

    return read_tables(path, {"": split_rows(path, text)}, hints)
