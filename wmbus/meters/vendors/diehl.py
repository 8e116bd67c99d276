"""Diehl, Hydrometer and Sappel: their address order, and PRIOS and "real data" under an LFSR."""

from functools import partial
from typing import NamedTuple

from wmbus.link.address import Address, parse_address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import BILLING, Block, LayoutError, note
from wmbus.meters.vendors.codings import HALF, bcd, bits, standard_date
from wmbus.meters.vendors.dialect import Dialect
from wmbus.records.layout import Field, parse_layout
from wmbus.records.vif_tables import PRIMARY
from wmbus.security.secret import Secret
from wmbus.telegram import Telegram

_LFSR_KEYS = (bytes.fromhex("39BC8A10E66D83F8"), bytes.fromhex("51728910E66D83F8"))
_STANDARD = Dialect(default_keys=(_LFSR_KEYS[1] * 2,))

_CONTROLS = (0x44, 0x46)
_PRIOS, _UNKNOWN_PRIOS = range(0xA0, 0xA8), range(0xB1, 0xB4)
_SHORT_HEADER, _ALARM = 0x7A, 0x71
_REAL_DATA = 0x10  # In the byte whose other bits are its checksum.
_WATER = b"\x00\x07"  # The version and device type of a Sappel meter, which sends neither.

_MARKER = b"\x4b"
_NO_DATES = (b"\0\0", b"\xff\xff")
_NO_COUNT = 0xFFFFFFFF
_LARGEST_COUNT, _EIGHT_DIGITS, _SIX_DIGITS = 10**9, 10**8, 10**6
_CONVINCING_RECORDS = 4
_ALARMS = (
    bits(general_alarm=7),
    bits(blocked=5, leak_earlier=6, leak=7),
    bits(
        tamper_earlier=0,
        tamper=1,
        sensor_fault_earlier=2,
        sensor_fault=3,
        submerged=4,
        flow_high=5,
        flow_low=6,
        backflow=7,
    ),
)


class Lfsr(NamedTuple):
    """A keystream from a shift register of 32 bits. It obscures, and is no real cipher."""

    header: bytes
    """Twelve bytes as received, from the manufacturer on."""
    key_sizes: tuple[int, ...] = (8, 16)

    def decrypt(self, key: Secret, data: bytes) -> bytes:
        state, seed, stream = 0, key.key[:8] + self.header, bytearray()
        for at in range(0, len(seed), 4):
            state ^= int.from_bytes(seed[at : at + 4])
        for _ in data:
            for _ in range(4):  # No tap is on bit 0, so two steps can be made at once.
                incoming = state ^ state >> 1 ^ state >> 10 ^ state >> 30
                state = state << 2 & 0xFFFFFFFF | incoming & 3
            stream.append(state & 0xFF)
        return (int.from_bytes(data) ^ int.from_bytes(stream)).to_bytes(len(data))

    def encrypt(self, key: Secret, data: bytes) -> bytes:
        return self.decrypt(key, data)


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    if link.address is None or link.control not in _CONTROLS:
        return _STANDARD
    raw, ci = link.address.raw, link.body[0]
    if ci in _PRIOS and address.manufacturer == "SAP":
        meter = parse_address(raw[:6] + _WATER)
        return Dialect(
            _read_prios, annotate=partial(_add_serial_number, raw), addresses=(meter, None)
        )
    is_real_data = ci in (_SHORT_HEADER, _ALARM) and len(tpdu) > 4 and tpdu[4] & _REAL_DATA
    if not (is_real_data or ci in _PRIOS or ci in _UNKNOWN_PRIOS):
        return _STANDARD
    addresses = parse_address(raw[:2] + raw[4:] + raw[2:4]), None
    if is_real_data:
        return Dialect(_read_real_data, addresses=addresses, own_config=True)
    return Dialect(_read_prios if ci in _PRIOS else None, addresses=addresses)


def _lfsr(block: Block) -> Lfsr:
    link = block.message.parts[0].link
    assert link.address is not None
    return Lfsr(link.address.raw + link.body[:4])


def _read_prios(block: Block) -> None:
    period = block.flags(1, "alarm and period", _ALARMS[0]) & 15
    block.measure("transmission_period_s", 4 << period)
    block.measure("battery_life_years", block.flags(1, "alarms and battery", _ALARMS[1]) & 31, HALF)
    block.flags(1, "alarms", _ALARMS[2])
    code = PRIMARY.get(vif := block.number(1, "unit"))
    if code is None or code.quantity != "volume":
        raise LayoutError(f"its unit is {vif:02X}")
    if len(block.rest) < 5:
        raise LayoutError("it ends before the volume")
    block.decrypt(_lfsr(block), _is_prios, _LFSR_KEYS)
    block.take(1, "marker")
    block.measure("volume_m3", block.count(4, "volume"), code.factor)
    if len(block.rest) >= 6:
        billed = block.count(4, "volume on the billing date")
        block.measure("volume_m3", billed, code.factor, BILLING)
        block.date(standard_date(block.take(2, "billing date")), BILLING)


def _is_prios(plaintext: bytes) -> bool:
    """One wrong key in 256 gives the marker in every frame, so the values must make sense too."""
    total, billed = (int.from_bytes(plaintext[at : at + 4], "little") for at in (1, 5))
    if not plaintext.startswith(_MARKER) or total >= _LARGEST_COUNT:
        return False
    date = plaintext[9:11]
    if len(date) < 2:
        return total < _EIGHT_DIGITS
    if date in _NO_DATES or standard_date(date) is not None:
        return billed == _NO_COUNT or abs(total - billed) < _EIGHT_DIGITS
    return abs(total - billed) < _SIX_DIGITS


def _read_real_data(block: Block) -> None:
    tpdu = block.message.tpdu
    if tpdu[0] == _ALARM:
        block.take(4, "header")

    def fits(plaintext: bytes) -> bool:
        return sum(plaintext) & 0xFF | _REAL_DATA == tpdu[4] and _are_records(plaintext)

    if not block.rest:
        raise LayoutError("it is empty")
    block.decrypt(_lfsr(block), fits, _LFSR_KEYS)
    block.holds_records = True


def _are_records(plaintext: bytes) -> bool:
    """The checksum passes one wrong key in 128, so this must also look like a meter's records."""
    layout = parse_layout(plaintext)
    fields = layout.fields
    if sum(map(_is_simple, fields[:_CONVINCING_RECORDS])) == _CONVINCING_RECORDS:
        return True
    if layout.stop is not None or not any(_is_main_counter(plaintext, f) for f in fields):
        return False
    if layout.manufacturer_start is not None and len(fields) < 3:
        return False
    return all(map(_is_usual, fields))


def _is_main_counter(plaintext: bytes, field: Field) -> bool:
    """A current volume or energy of eight digits, as on the meter's display."""
    header, raw = field.header, plaintext[field.data_start : field.end]
    if header.meaning.quantity not in ("volume", "energy") or header.meaning.profile:
        return False
    if header.dib == "0C":
        return bcd(raw) is not None
    return header.dib == "04" and int.from_bytes(raw, "little") < _EIGHT_DIGITS


def _is_simple(field: Field) -> bool:
    header = field.header
    is_short = len(header.dib) <= 4 and len(header.vib) == 2
    return is_short and header.function == "instantaneous" and header.meaning.understood


def _is_usual(field: Field) -> bool:
    header, meaning = field.header, field.header.meaning
    is_known = meaning.understood or meaning.quantity == "manufacturer_specific"
    return is_known and len(header.dib) <= 6 and len(header.vib) <= 6


def _add_serial_number(raw: bytes, telegram: Telegram) -> None:
    """What is printed on a Sappel meter: supplier, year, type, diameter and six digits."""
    packed = int.from_bytes(raw[2:], "little")
    supplier, kind, diameter = letters = [chr(64 + (packed >> at & 31)) for at in (39, 34, 29)]
    digits = f"{packed & 0x3FFFFFF:08}"
    if all(map(str.isalpha, letters)):
        note(telegram, "serial_number", f"{supplier}{digits[:2]}{kind}{diameter}{digits[2:]}")
