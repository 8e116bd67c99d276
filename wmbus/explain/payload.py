"""The pieces of application data: records, fillers, and the payloads that are not records."""

import datetime
from decimal import Decimal
from itertools import groupby

from wmbus.explain.piece import Piece, cut
from wmbus.records.layout import Field, parse_layout
from wmbus.records.record import Record
from wmbus.security.envelope import CHECK_BYTES, FILLER
from wmbus.telegram import Telegram
from wmbus.transport.message import Message, VendorData

MAX_VALUES_SHOWN = 2


def payload_pieces(telegram: Telegram, message: Message) -> list[Piece]:
    assert message.opened and message.tpl and message.context
    data, ci = message.opened.data, message.tpl.ci
    if (vendor := message.vendor) and len(vendor.data) == len(data):
        pieces = _as_sent(vendor, telegram.records)
    elif ci.content == "records":
        pieces = record_pieces(data, telegram.records, message.context.downlink)
        if vendor:
            before, rest = cut(pieces, vendor.start)
            pieces = [*before, *_as_sent(vendor, telegram.records), *cut(rest, len(vendor.data))[1]]
    elif ci.content == "compact":
        pieces = [
            Piece("other", 2 if data.startswith(CHECK_BYTES) else 0, "check bytes"),
            Piece("record", 2, "format signature"),
            Piece("record", 2, "CRC of the full frame", "correct" if message.expanded else ""),
            Piece("record", len(data), "values, without their headers"),
        ]
    else:
        summary = ", ".join(_flattened(telegram.details))
        hidden = ci.content == "sitp" and telegram.payload is None
        pieces = [Piece("other", len(data), ci.meaning, summary, hidden)]
    pieces = cut(pieces, len(data))[0]
    if padding := len(message.opened.payload) - len(data):
        encrypted, clear = cut(pieces, len(message.plaintext or b"") - padding)
        return [*encrypted, Piece("other", padding, "padding"), *clear]
    return pieces


def vendor_pieces(vendor: VendorData, records: list[Record]) -> list[Piece]:
    pieces = []
    for field in vendor.fields:
        values = [_describe(records[number])[2] for number in field.records[:MAX_VALUES_SHOWN]]
        values += ["..."] * (len(field.records) > MAX_VALUES_SHOWN)
        pieces.append(Piece("record", field.size, field.meaning, ", ".join(values + field.alarms)))
    rest = vendor.data[sum(piece.size for piece in pieces) :]
    if vendor.holds_records:
        return pieces + record_pieces(rest, records)
    return [*pieces, Piece("other", len(rest), "not decoded" if rest.strip(FILLER) else "filler")]


def _as_sent(vendor: VendorData, records: list[Record]) -> list[Piece]:
    pieces, clear = vendor_pieces(vendor, records), vendor.encrypted_from
    if clear is None:
        return pieces
    return [*cut(pieces, clear)[0], Piece("encrypted", len(vendor.data) - clear, "encrypted data")]


def record_pieces(data: bytes, records: list[Record], downlink: bool = False) -> list[Piece]:
    layout = parse_layout(data, downlink)
    placed: list[tuple[int, Piece]] = []
    for _, run in groupby(enumerate(layout.fillers), lambda pair: pair[1] - pair[0]):
        offsets = [offset for _, offset in run]
        meaning = "check bytes" if offsets[:2] == [0, 1] and len(offsets) == 2 else "filler"
        placed.append((offsets[0], Piece("other", len(offsets), meaning)))
    for number, field in enumerate(layout.fields):
        record = records[number] if number < len(records) else None
        placed += _record(number + 1, field, record)
    if (start := layout.manufacturer_start) is not None:
        more = "more records wait in the meter" if layout.more_records else ""
        placed.append((start - 1, Piece("other", 1, "end of the records", more)))
        placed.append((start, Piece("other", len(data) - start, "manufacturer's data")))
    if layout.stop is not None:
        size = len(data) - layout.stop
        placed.append((layout.stop, Piece("unread", size, "not read", layout.problem or "")))
    return [piece for _, piece in sorted(placed, key=lambda pair: pair[0])]


def _record(number: int, field: Field, record: Record | None) -> list[tuple[int, Piece]]:
    where, what, value = _describe(record) if record else ("", "", "")
    parts = (
        (field.start, field.vib_start, "DIB", where),
        (field.vib_start, field.data_start, "VIB", what),
        (field.data_start, field.end, "value", value),
    )
    pieces = []
    for start, end, name, text in parts:
        hidden = field.secret and name == "value"
        pieces.append(
            (start, Piece("record", end - start, f"record {number} {name}", text, hidden))
        )
    return pieces


def _describe(record: Record) -> tuple[str, str, str]:
    numbers = {"storage": record.storage, "tariff": record.tariff, "subunit": record.subunit}
    where = [record.function, *(f"{name} {number}" for name, number in numbers.items() if number)]
    what = record.quantity + (f", OBIS {record.obis}" if record.obis else "")
    match record.value:
        case None:
            value = record.problem or "no single value"
        case Decimal():
            value = f"{record.value:f} {record.unit or ''}"
        case datetime.date() | datetime.time():
            value = record.value.isoformat()
        case _:
            value = f"{record.value} {record.unit or ''}"
    return ", ".join(where), what, value.strip()


def _flattened(details: object) -> list[str]:
    if isinstance(details, Record):
        return [f"{details.quantity} {_describe(details)[2]}"]
    if isinstance(details, list):
        return [text for item in details for text in _flattened(item)]
    if not isinstance(details, dict):
        return []
    return [
        text
        for name, value in details.items()
        for text in _flattened(value) or [f"{name.replace('_', ' ')} {value}"]
    ]
