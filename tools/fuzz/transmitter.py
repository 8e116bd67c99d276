"""Turns any bytes into frames that pass the CRCs, ciphers and MACs, so that they reach the parsers.

A step's data is a frame from its C field on, with plaintext where the ciphertext belongs.
"""

import contextlib
import datetime

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec.structs import replace

import wmbus
from tools.fuzz.target import KEY
from wmbus.builder import split_message
from wmbus.encoder import encode_message
from wmbus.errors import FrameError
from wmbus.link import ell, framing
from wmbus.link.address import parse_address
from wmbus.link.crc import crc16
from wmbus.link.frame import Framing, Link
from wmbus.records.layout import parse_layout
from wmbus.security.modes import MODES
from wmbus.security.secret import Secret
from wmbus.transport import link_cipher
from wmbus.transport.message import Message

# An action's low three bits say what becomes of the data,
RAW, PLAIN, SEALED, FRAGMENTED, LINK_CIPHER, COMPACT, DLMS, PATCH = range(8)
# the next two choose the framing,
FRAMINGS: tuple[Framing, ...] = ("stripped", "A", "B", "wired")
WIRED = 3 << 3
# and these leave it to be detected, and lose the second frame.
AUTO, LOSSY = 0x20, 0x40

DES_KEY, AUTHENTICATION_KEY = KEY[4:12], KEY[::-1]
TITLE = b"KFMgP\0\0\1"
HEAD_SIZE = 9


def transmit(action: int, data: bytes, time: datetime.datetime | None) -> list[bytes]:
    """No frames if the data does not fit into any."""
    if action & 7 == RAW or len(data) < HEAD_SIZE:
        return [data]
    form = FRAMINGS[action >> 3 & 3]
    address = None if form == "wired" else parse_address(data[1:HEAD_SIZE])
    link = Link(form, data[0], address, data[HEAD_SIZE:], primary_address=data[1])
    try:
        frames = _frames(action & 7, link, time)
    except wmbus.UsageError:
        return []
    return frames[:1] + frames[2:] if action & LOSSY else frames


def _frames(kind: int, link: Link, time: datetime.datetime | None) -> list[bytes]:
    if kind in (SEALED, FRAGMENTED):
        return _sealed(link, time, fragmented=kind == FRAGMENTED)
    bodies = [link.body]
    if kind == COMPACT:
        bodies = _full_and_compact(link.body)
    elif kind == DLMS:
        bodies = _segments(link.body)
    elif kind == LINK_CIPHER:
        header = ell.Ell(0x20, 1, session=ell.AES_CTR << 29, frame_number=0)
        bodies = [ell.build(header) + link_cipher.seal_payload(link, header, link.body, _SECRET)]
    return [framing.build(replace(link, body=body)) for body in bodies]


def _sealed(link: Link, time: datetime.datetime | None, *, fragmented: bool) -> list[bytes]:
    """Encrypted and signed as its own headers ask, however odd they are."""
    frame = framing.build(link)
    message = _READER.decode(frame, link.framing, time=time).layers
    if not (message and message.tpl and message.envelope and message.context):
        return [frame]
    first, mode = message.parts[0], MODES.get(message.tpl.mode)
    message.mac_checked = bool(first.afl and first.afl.mac)
    message.plaintext = message.envelope.ciphertext if mode else None
    message.vendor = None
    if fragmented:
        with_mac = message.mac_checked and message.context.counter is not None
        split_message(message, first, 24, with_mac=with_mac)
    # Headers may ask for what no meter could send.
    with contextlib.suppress(wmbus.Error, FrameError, ValueError, AssertionError):
        return encode_message(message, _DES_SECRET if mode and mode.KEY_SIZE == 8 else _SECRET)
    return [frame]


def _full_and_compact(records: bytes) -> list[bytes]:
    layout = parse_layout(records)
    whole = b"".join(records[field.start : field.end] for field in layout.fields)
    values = b"".join(records[field.data_start : field.end] for field in layout.fields)
    heads = layout.format(records)
    signature, crc = (crc16(part).to_bytes(2, "little") for part in (heads, whole))
    compact = b"\x79" + signature + crc + values
    announcement = b"\x69" + bytes([len(heads) + 2 & 0xFF]) + signature + heads
    return [compact, announcement, compact, b"\x78" + records, compact]


def _segments(data: bytes) -> list[bytes]:
    """The first byte is the security control, the second the counter, and the rest the APDU."""
    control, counter, apdu = data[0] if data else 0, data[1:2].rjust(4, b"\0"), data[2:]
    if control:
        clear, secret = (b"", apdu) if control & 0x20 else (apdu, b"")
        covered = bytes([control]) + AUTHENTICATION_KEY + clear
        sealed = AESGCM(KEY).encrypt(TITLE + counter, secret, covered)
        content = bytes([control]) + counter + clear + sealed[: -4 if control & 0x10 else -16]
        apdu = b"\xdb\x08" + TITLE + b"\x82" + len(content).to_bytes(2) + content
    pieces = [apdu[start : start + 150] for start in range(0, len(apdu), 150)]
    return [
        bytes([number | 0x10 * (number == len(pieces) - 1), 0x01, 0x67]) + piece
        for number, piece in enumerate(pieces)
    ]


def unsealed(message: Message) -> bytes:
    """A step's data for a message of one frame that has been decrypted."""
    (part,), header, envelope = message.parts, message.tpl, message.envelope
    if header and envelope and message.plaintext is not None:
        body = envelope.head + message.plaintext + envelope.clear + envelope.tag + envelope.trailer
        message = replace(message, tpl=replace(header, body=body))
    (frame,) = encode_message(message, None)
    link = framing.parse(frame, part.link.framing)
    return bytes([link.control or 0]) + (link.address.raw if link.address else bytes(8)) + link.body


_READER, _SECRET, _DES_SECRET = wmbus.Decoder(), Secret(KEY), Secret(DES_KEY)
