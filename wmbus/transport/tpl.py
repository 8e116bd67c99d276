"""The transport header: none, short (access number, status, configuration) or long (address)."""

from struct import Struct

import msgspec

from wmbus.errors import DamagedError
from wmbus.link.address import Address, parse_id_first
from wmbus.transport.ci import LONG, NONE, ON_THE_AIR, SHORT, Ci, look_up

_APPLICATION_STATES = ((), ("busy",), ("application_error",), ("abnormal_state",))
_STATUS_FLAGS = {0x04: "power_low", 0x08: "permanent_error", 0x10: "temporary_error"}
STANDARD_STATUS_BITS = 0x1F
ALARMS = [
    (*_APPLICATION_STATES[status & 3], *(n for bit, n in _STATUS_FLAGS.items() if status & bit))
    for status in range(STANDARD_STATUS_BITS + 1)
]
_unpack_short_header = Struct("<BBH").unpack_from


class Tpl(msgspec.Struct, gc=False):
    ci: Ci
    body: bytes
    """What follows the header, as sent."""
    access_number: int | None = None
    status: int | None = None
    config: int = 0
    address: Address | None = None

    @property
    def mode(self) -> int:
        return self.config >> 8 & 0x1F


def parse(tpdu: bytes, wired: bool = False) -> Tpl:
    ci = look_up(tpdu[0], wired, len(tpdu) - 1) if wired else ON_THE_AIR[tpdu[0]]
    end = 1 + ci.header_size
    if ci.header_size == NONE:
        return Tpl(ci, tpdu[1:])
    if len(tpdu) < end:
        raise DamagedError("the frame ends inside its transport header")
    if ci.msb_first:
        tpdu = tpdu[:1] + _in_usual_order(tpdu[1:end]) + tpdu[end:]
    address = parse_id_first(tpdu[1:end]) if ci.header_size == LONG else None
    access_number, status, config = _unpack_short_header(tpdu, end - SHORT)
    return Tpl(ci, tpdu[end:], access_number, status, config, address)


def build(tpl: Tpl) -> bytes:
    header = b""
    if tpl.ci.header_size != NONE:
        header = tpl.address.id_first if tpl.address else b""
        header += bytes(
            (tpl.access_number or 0, tpl.status or 0, tpl.config & 0xFF, tpl.config >> 8)
        )
        header = _in_usual_order(header) if tpl.ci.msb_first else header
    return bytes((tpl.ci.code,)) + header + tpl.body


def reception_level_dbm(status: int) -> int | None:
    """Towards a meter, the status byte says how well the gateway hears it."""
    return 2 * (status & 0x3F) - 130 if status & 0x3F else None


def _in_usual_order(header: bytes) -> bytes:
    """Turn round id, manufacturer and configuration. Doing it twice undoes it."""
    return header[3::-1] + header[5:3:-1] + header[6:10] + header[:9:-1]
