"""Qundis's walk-by record, plain or encrypted, and the meter's address behind a radio module."""

from decimal import Decimal

from msgspec.structs import replace

from wmbus.link.address import ADDRESS_SIZE, Address, parse_id_first
from wmbus.link.frame import Link
from wmbus.meters.names import Name
from wmbus.meters.vendors.block import BILLING, Block, LayoutError
from wmbus.meters.vendors.codings import Cbc, bcd, month_end, standard_date
from wmbus.meters.vendors.dialect import Dialect, Span
from wmbus.records.layout import parse_layout
from wmbus.records.numbers import EXACT
from wmbus.records.vif_tables import PRIMARY
from wmbus.security.envelope import FILLER
from wmbus.telegram import Telegram

_RECORD_HEAD, _SIZE = b"\x0d\xff\x5f", 53
_RADIO_MODULE, _ADDRESS_FIRST = 0x37, b"\x78\x07\x79"  # CI, DIF and VIF
_PLAIN, _ENCRYPTED = 0x00, 0x35
_MARKER = 0x07
_LAST_MONTH, _MONTHS = 17, 12  # The storage number is that of the ordinary frames.
_NO_DATA = -0x8000
_MONTHLY_FACTORS = {0xB0: 1, 0xC0: 1, 0xC1: 10}
_COUNTERS = {
    vif: (Name(code.quantity, unit=code.unit or "units"), code.factor)
    for vif, code in PRIMARY.items()
    if code.quantity in ("energy", "volume", "heat_cost")
}


def _locate(telegram: Telegram, data: bytes) -> Span | None:
    if _RECORD_HEAD not in data:
        return None
    fields = (f for f in parse_layout(data).fields if data[f.start : f.data_start] == _RECORD_HEAD)
    return next(((field.value_start, field.end) for field in fields), None)


def _read(block: Block) -> None:
    if len(block.data) != _SIZE:
        raise LayoutError(f"the walk-by record has {len(block.data)} bytes")
    _open(block)
    block.take(2)
    block.take(1, "marker")
    factor = _MONTHLY_FACTORS.get(block.number(1, "scale of the monthly values"))
    name, step = _COUNTERS[block.number(1, "VIF")]
    block.add("error_date", standard_date(block.take(2, "date of an error")))
    block.measure(str(name), bcd(block.take(4, "current reading")), step)
    for storage, what in ((BILLING, "billing date"), (_LAST_MONTH, "end of last month")):
        date = standard_date(block.take(2, what))
        block.date(date, storage)
        block.measure(str(name), bcd(block.take(4, "reading on that date")), step, storage)
    if factor is None:
        block.problem = "the scale of the walk-by record's monthly values is unknown"
        return
    for back in reversed(range(_MONTHS)):
        if _read_month(block, name, EXACT.multiply(step, factor), back) and back and date:
            block.date(month_end(date, back), _LAST_MONTH + back)
    block.take(1, "filler")


def _open(block: Block) -> None:
    block.take(1)
    block.expect(b"\x82", "type")
    access_number = block.number(1, "access number")
    block.take(1)
    protection = block.number(1, "encryption")
    sender = block.message.parts[0].link.address
    if protection == _ENCRYPTED and sender:
        block.decrypt(Cbc(sender.raw, access_number), _is_sound, try_unassigned=True)
    elif protection != _PLAIN or not _has_markers(block.rest):
        raise LayoutError("the walk-by record lacks its markers")


def _has_markers(values: bytes) -> bool:
    return values[2] == _MARKER and values[4] in _COUNTERS and values.endswith(FILLER)


def _is_sound(values: bytes) -> bool:
    return _has_markers(values) and bcd(values[7:11]) is not None


def _read_month(block: Block, name: Name, step: Decimal, back: int) -> bool:
    """Whether the month has a value. An allocator's restart shows as a negative one."""
    use = int.from_bytes(block.take(2, "use in a month"), "little", signed=True)
    if use == _NO_DATA or (use < 0 and name.quantity == "heat_cost"):
        return False
    block.measure(str(name._replace(qualifiers=("per_month",))), use, step, _LAST_MONTH + back)
    return True


WALK_BY = Dialect(_read, _locate)


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    if address.device_type == _RADIO_MODULE and tpdu.startswith(_ADDRESS_FIRST):
        raw = tpdu[len(_ADDRESS_FIRST) :][:ADDRESS_SIZE]
        if len(raw) == ADDRESS_SIZE:
            return replace(WALK_BY, addresses=(parse_id_first(raw), address))
    return WALK_BY
