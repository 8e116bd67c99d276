"""The key importers: lists, our own files, wmbusmeters' settings, KEM, ZIP and XLSX.

Three bytes lead an input: the kind of file, its encoding, and the user's hints. The rest goes
inside the archive or the cipher, so that a CRC or a password does not stop the fuzzer.
"""

import base64
import functools
import io
import json
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tools.fuzz.target import KEY, Target, check_line, check_no_key, saved_as, stretched
from wmbus import Address, KeyRing
from wmbus.errors import Error
from wmbus.keys.importers import read_file
from wmbus.keys.source import Hints

_PASSWORD = "a password of 16"
_STRETCH = 30_000
_SHEET = "xl/worksheets/sheet1.xml"
_HINTS = (
    Hints(lambda: _PASSWORD),
    Hints(lambda: _PASSWORD, short_keys="hex"),
    Hints(lambda: "wrong", short_keys="text"),
    Hints(id_column="A", key_column="2"),
    Hints(id_column="serial"),
    Hints(key_column="key"),
)


def zipped(members: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def kem(xml: bytes) -> bytes:
    key = _PASSWORD.encode()
    cipher = Cipher(algorithms.AES(key), modes.CBC(key)).encryptor()
    sealed = base64.encodebytes(cipher.update(xml + bytes(-len(xml) % 16)))
    return b"<EncryptedData><CipherValue>%s</CipherValue></EncryptedData>" % sealed


def workbook(rows: bytes) -> bytes:
    main = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = b'<worksheet xmlns="%s"><sheetData>%s</sheetData></worksheet>' % (main, rows)
    return zipped(_empty_workbook() | {_SHEET: sheet})


@functools.cache
def _empty_workbook() -> dict[str, bytes]:
    import openpyxl

    saved = io.BytesIO()
    openpyxl.Workbook().save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "theme" not in name}


_KINDS: list[tuple[str, Callable[[bytes], bytes]]] = [
    ("list.csv", bytes),
    ("12345678.key", bytes),
    ("12345678.toml", bytes),
    ("unassigned.key", bytes),
    ("gas", bytes),
    ("order.kem", kem),
    ("order.zip", lambda data: zipped({"order.kem2": data})),
    ("list.xlsx", workbook),
]


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="wmbus-fuzz-")


def check(data: bytes) -> None:
    if len(data) < 3:
        return
    name, wrap = _KINDS[data[0] % len(_KINDS)]
    path = Path(_folder().name, name)
    path.write_bytes(wrap(saved_as(stretched(data[3:], _STRETCH), data[1])))
    try:
        found = read_file(path, _HINTS[data[2] % 8 % len(_HINTS)], in_folder=data[2] >= 0xC0)
        ring = KeyRing(found.meters)
    except Error as error:
        check_line(str(error))
        check_no_key(str(error))
        return
    ring.find(Address("12345678", "ELS", 0x33, 3))
    secrets = {key.secret for meter in found.meters for key in meter.keys}
    assert all(len(secret) in (8, 16) for secret in secrets)
    names = [meter.name for meter in found.meters if meter.name and name != "12345678.toml"]
    for text in found.problems + found.notes + names:
        check_line(text)
        check_no_key(text)


def _samples() -> Iterator[tuple[int, str]]:
    key, other = KEY.hex().upper(), KEY[::-1].hex(" ")
    meter = f"<Meter><MeterNo>1</MeterNo><SerialNo>12345678</SerialNo><DEK>{key}</DEK></Meter>"
    device = f"<SerialNumber>1234567</SerialNumber><Key><Name>DEK</Name><Value>{key}</Value></Key>"
    text = '<c t="inlineStr"><is><t>{}</t></is></c>'.format
    yield (
        0,
        f"Order 7\nSerial;Name;Manufacturer;AES key\n12345678;Küche;ELS;{key}\n2345678;;;{other}",
    )
    yield (
        0,
        f'id,key,key version\n"7 ELS 00 1234 5678",{base64.b64encode(KEY).decode()},1\n1,1E+31,',
    )
    yield 0, f"12345678 {key} cellar\n1234*  0x{key}\n# remark\n87654321={key[:16]}"
    yield 0, f"12345678\t87654321\n{key}\t{other}"
    yield 0, json.dumps({"meters": [{"name": "gas", "id": 12345678, "key": key}, "id=1*\nkey="]})
    yield 0, f"meters:\n  - name: gas\n    id: '12345678' # cellar\n    key: \"{key}\"\nmqtt: {{}}"
    yield 1, f"# gas\n{key}\n"
    yield (
        2,
        f'key = "{key}"\nname = "gas"\nmanufacturer = "ELS"\nmin_security = "none"\nmodel = "x"',
    )
    yield 2, f'format = 1\nauthentication_key = "{key}"\n[[keys]]\nkey = "{other}"\nkey_id = 1'
    yield 3, f"{key}\n{other}"
    yield 4, f"name=gas\nid=1*.M=ELS.V=33.T=03,!1111*,222222222D2C1B16\nkey={key}\ndriver=auto:t1"
    yield from ((kind, f"<MetersInOrder>{meter}</MetersInOrder>") for kind in (0, 5))
    yield from ((kind, f"<Devices><Device>{device}</Device></Devices>") for kind in (5, 6))
    yield (
        7,
        f'<row>{text("id")}{text("key")}</row><row r="5"><c><v>2345678</v></c>{text(key)}</row>',
    )


def seeds() -> Iterator[bytes]:
    for number, (kind, sample) in enumerate(_samples()):
        yield bytes([kind, 0, 0]) + sample.encode()
        yield bytes([kind, number, number * 17 % 256]) + sample.encode()
        if kind == 0:
            yield bytes(3) + zipped({"list.csv": sample.encode()})
    yield bytes(3) + kem(b"<Devices></Devices>")


_WORDS = (
    *(KEY.hex(), "12345678", "id", "key", "name", "serial", "id=", "key=", "  - ", "[[keys]]"),
    *("<!DOCTYPE a>", "<CipherValue>", "<Meter>", "</Meter>", "1,2E+31", "1e999", "null", "*", "!"),
    *("\\ud800", "\u0663", "\xb2", "\ufeff", "\u2028", "\xa0", "\r\n", '""', "0x", "~~"),
)
TARGETS = {"keys": Target(check, seeds, tuple(word.encode() for word in _WORDS))}
