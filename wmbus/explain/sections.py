"""Lays the layers' pieces over the bytes: each frame as received, then what was decrypted."""

import msgspec

from wmbus.explain import headers
from wmbus.explain.payload import payload_pieces, record_pieces, vendor_pieces
from wmbus.explain.piece import Layer, Piece, cut
from wmbus.link import ell, radio, wired
from wmbus.link.address import ADDRESS_SIZE, Address, parse_address
from wmbus.link.crc import crc16
from wmbus.link.frame import MESSAGE_NAMES, Framing
from wmbus.telegram import Telegram
from wmbus.transport import afl
from wmbus.transport.message import Message, Part

_FRAMINGS = {"A": "format A", "B": "format B", "stripped": "without CRCs", "wired": "wired"}


class Field(msgspec.Struct, frozen=True):
    offset: int
    hex: str
    """`??` for each byte of a key or password."""
    layer: Layer
    meaning: str
    value: str


class Section(msgspec.Struct, frozen=True):
    """A run of bytes, each of which lies in exactly one field."""

    title: str
    fields: list[Field]


def explain(telegram: Telegram) -> list[Section]:
    framing = telegram.framing or "stripped"
    message = telegram.layers
    if message is None or message.joined:
        pieces = _frame_pieces(telegram.frame, framing, [])
        return [_section(f"Frame, {_FRAMINGS[framing]}", telegram.frame, pieces)]
    sections, tpdu = [], _tpdu_pieces(telegram, message)
    for number, part in enumerate(message.parts, 1):
        own, tpdu = cut(tpdu, len(part.data))
        title = f"Fragment {number}" if len(message.parts) > 1 else "Frame"
        sections += _part_sections(
            title, part, own, message.mac_checked, _reordered(telegram, part)
        )
    if message.opened and message.plaintext:
        pieces = payload_pieces(telegram, message)
        sections.append(_section("Decrypted application data", message.opened.payload, pieces))
    if (vendor := message.vendor) and vendor.encrypted_from is not None:
        pieces = vendor_pieces(vendor, telegram.records)
        sections.append(_section("Decrypted manufacturer's data", vendor.data, pieces))
    if message.expanded:
        pieces = record_pieces(message.expanded, telegram.records)
        sections.append(_section("Records, rebuilt from their format", message.expanded, pieces))
    return sections


def _reordered(telegram: Telegram, part: Part) -> Address | None:
    """The meter's address, if the link layer has it in an order of the maker's own."""
    meter, sent = telegram.address, part.link.address
    return meter if sent and telegram.sender is None and meter != sent else None


def _tpdu_pieces(telegram: Telegram, message: Message) -> list[Piece]:
    if message.tpl is None:
        return []
    pieces, envelope, opened = headers.tpl_pieces(message.tpl), message.envelope, message.opened
    if envelope is None:
        return pieces
    pieces += headers.security_pieces(envelope)
    if opened and not message.plaintext:
        pieces += payload_pieces(telegram, message)
    else:
        clear = payload_pieces(telegram, message) if opened else []
        clear = cut(clear, len(envelope.ciphertext))[1]
        pieces.append(Piece("encrypted", len(envelope.ciphertext), "encrypted data"))
        pieces += clear or [Piece("other", len(envelope.clear), "clear data")]
    verdict = "correct" if opened and opened.proof else "not confirmed"
    pieces.append(Piece("tpl", len(envelope.tag), "authentication tag", verdict))
    return [*pieces, Piece("tpl", len(envelope.trailer), "trailer")]


def _part_sections(
    title: str, part: Part, tpdu: list[Piece], mac_checked: bool, reordered: Address | None
) -> list[Section]:
    inner = [*(headers.afl_pieces(part.afl, mac_checked) if part.afl else []), *tpdu]
    plaintext = (afl.build(part.afl) if part.afl else b"") + part.data
    body, decrypted = inner, []
    if part.ell:
        body = headers.ell_pieces(part.ell)
        checked = [Piece("ell", 2, "payload CRC", "correct"), *inner]
        after_header = part.link.body[sum(piece.size for piece in body) :]
        if part.ell.session is None:
            body += inner
        elif ell.with_crc(plaintext) == after_header:
            body += checked
        elif part.ell.encryption:
            body.append(Piece("encrypted", len(after_header), "encrypted data"))
        if part.ell.frame_number is not None:
            decrypted = [_section(f"{title}, decrypted", ell.with_crc(plaintext), checked)]
    pieces = _frame_pieces(part.frame, part.link.framing, body, reordered)
    return [_section(f"{title}, {_FRAMINGS[part.link.framing]}", part.frame, pieces), *decrypted]


def _frame_pieces(
    frame: bytes, framing: Framing, body: list[Piece], reordered: Address | None = None
) -> list[Piece]:
    if framing == "wired":
        pieces = _wired_pieces(frame, body)
    elif len(frame) >= radio.HEADER_SIZE:
        pieces = _radio_pieces(frame, framing, body, reordered)
    else:
        return []
    return [*pieces, Piece("other", len(frame), "surplus, after the announced length")]


def _radio_pieces(
    frame: bytes, framing: Framing, body: list[Piece], reordered: Address | None
) -> list[Piece]:
    address = headers.address_pieces("link", parse_address(frame[2 : radio.HEADER_SIZE]))
    if reordered:
        value = f"{reordered}, version {reordered.version}, {reordered.medium}"
        address = [Piece("link", ADDRESS_SIZE, "address, maker's order", value)]
    size = radio.size_on_air(frame[0], framing)
    left = [
        Piece("link", 1, "length", f"{frame[0]}, so {size} bytes in all"),
        _control(frame[1]),
        *address,
        *body,
    ]
    pieces = []
    for start, end in radio.blocks(size, framing):
        block, left = cut(left, end - start)
        due = crc16(frame[start:end]).to_bytes(2)
        verdict = "correct" if frame[end : end + 2] == due else f"wrong: {due.hex().upper()} is due"
        pieces += [*block, Piece("crc", 2, "CRC", verdict)]
    return pieces or cut(left, size)[0]


def _wired_pieces(frame: bytes, body: list[Piece]) -> list[Piece]:
    if frame[:1] == bytes((wired.ACKNOWLEDGE,)):
        return [Piece("link", 1, "acknowledgement")]
    span = wired.checked_span(frame)
    if span is None or len(frame) < span[0] + 2:
        return [Piece("unread", len(frame), "not read")]
    start, end = span
    due = wired.checksum(frame[start:end])
    verdict = "correct" if frame[end : end + 1] == bytes((due,)) else f"wrong: {due:02X} is due"
    return [
        Piece(
            "link", start, "start", f"long frame of {end - start} bytes" if start > 1 else "short"
        ),
        _control(frame[start]),
        Piece("link", 1, "primary address", str(frame[start + 1])),
        *cut(body, end - start - 2)[0],
        Piece("crc", 1, "checksum", verdict),
        Piece("link", 1, "stop"),
    ]


def _control(control: int) -> Piece:
    return Piece("link", 1, "control", MESSAGE_NAMES[control] or "unknown")


def _section(title: str, data: bytes, pieces: list[Piece]) -> Section:
    fields, offset = [], 0
    for piece in cut(pieces, len(data))[0]:
        shown = data[offset : offset + piece.size].hex().upper()
        shown = "??" * piece.size if piece.hidden else shown
        fields.append(Field(offset, shown, piece.layer, piece.meaning, piece.value))
        offset += piece.size
    return Section(title, fields)
