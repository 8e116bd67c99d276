"""Kamstrup's KEM and KEM2 files: XML under a password, or that XML already decrypted."""

import binascii
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from wmbus.errors import KeyFormatError
from wmbus.keys.ids import parse_id
from wmbus.keys.ring import Key, Meter
from wmbus.keys.source import Found, Hints, decode_text, file_error, located
from wmbus.keys.spelling import AES_SIZE, parse_key

MAX_TAGS = 1_000_000

_ROOTS = ("MetersInOrder", "Devices")
# Two tools disagree on which number a KEM meter transmits, so the key is filed under both.
_ID_ELEMENTS = ("SerialNo", "MeterNo", "SerialNumber")
# What follows the closing tag is padding, in which any byte may occur.
_DOCUMENT = re.compile(rb"(?s).{0,200}?(<(MetersInOrder|Devices)\b.*</\2\s*>)")


def read_kem(path: Path, text: str, hints: Hints) -> Found:
    root = _parse(path, text)
    if _name(root) == "OMSKeyExchange":
        raise file_error(path, "OMS key exchange files are not supported; ask for a CSV list")
    if _name(root) not in _ROOTS:
        root = _parse(path, _decrypt(path, root, hints))
    found = Found()
    for number, device in enumerate(_outermost(root, "Meter", "Device"), 1):
        try:
            meters = _meters(device)
        except KeyFormatError as error:
            found.refuse(path, f"meter {number}", error)
            continue
        found.meters += meters
        if not meters:
            found.notes.append(located(path, "has no key", f"meter {number}"))
    return found


def _parse(path: Path, text: str) -> Element:
    if text.count("<") > MAX_TAGS:
        raise file_error(path, f"an XML file may have {MAX_TAGS:,} tags at most; export less")
    try:
        return fromstring(text.strip(), forbid_dtd=True)
    except DefusedXmlException:
        raise file_error(path, "XML with a DOCTYPE or entities is not allowed") from None
    except ParseError as error:
        place = f"line {error.position[0]}"
        raise file_error(path, "this XML is damaged or cut short; get it again", place) from None


def _decrypt(path: Path, root: Element, hints: Hints) -> str:
    encoded = _text(root, "CipherValue")
    if not encoded:
        raise file_error(path, "this XML is neither a KEM nor a KEM2 file")
    try:
        ciphertext = binascii.a2b_base64(encoded)
    except ValueError:
        ciphertext = b""
    if not ciphertext or len(ciphertext) % AES_SIZE:
        raise file_error(path, "the encrypted part of this KEM file is damaged; get it again")
    if hints.password is None:
        raise file_error(path, "a KEM file needs its password; use `wmbus keys import`")
    for key in _keys_from(hints.password()):
        plaintext = Cipher(algorithms.AES(key), modes.CBC(key)).decryptor().update(ciphertext)
        if document := _DOCUMENT.match(plaintext):
            return decode_text(document[1])
    cause = "wrong password; it was chosen at the export, or is the customer number"
    raise file_error(path, cause)


def _keys_from(password: str) -> Iterator[bytes]:
    """The key, which is also the IV. How letters beyond ASCII are encoded is not documented."""
    for typed in (password, password.strip()):
        for encoding in ("utf-8", "cp1252"):
            yield typed.encode(encoding, "replace")[:AES_SIZE].ljust(AES_SIZE, b"\0")


def _meters(device: Element) -> list[Meter]:
    written = _text(device, "DEK") or next(
        (_text(key, "Value") for key in _outermost(device, "Key") if _text(key, "Name") == "DEK"),
        "",
    )
    if not written:
        return []
    keys = (Key(parse_key(written)),)
    ids = dict.fromkeys(filter(None, (_radio_id(_text(device, name)) for name in _ID_ELEMENTS)))
    if not ids:
        raise KeyFormatError("it has a key, but no serial number of up to 8 digits")
    # No manufacturer is set: the file says KAM, whatever the meter transmits.
    return [Meter(meter_id, keys) for meter_id in ids]


def _radio_id(text: str) -> str | None:
    """None for a meter number that a utility made up and no radio could send."""
    try:
        meter_id = parse_id(text).id
    except KeyFormatError:
        return None
    return meter_id if len(meter_id) == 8 and "*" not in meter_id else None


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _outermost(root: Element, *names: str) -> Iterator[Element]:
    """The elements of these local names, in order, without those inside them."""
    pending = [root]
    while pending:
        element = pending.pop()
        if _name(element) in names:
            yield element
        else:
            pending += reversed(element)


def _text(parent: Element, name: str) -> str:
    return next(((element.text or "").strip() for element in _outermost(parent, name)), "")
