"""The CI field: which header follows it, which way it travels, and what the payload is."""

from typing import Literal

import msgspec

Content = Literal[
    "records",
    "compact",
    "format",
    "fixed",
    "error",
    "alarm",
    "clock",
    "sitp",
    "dlms",
    "tls",
    "vendor",
    "control",
    "unread",
]
NONE, SHORT, LONG = 0, 4, 12  # header sizes


class Ci(msgspec.Struct, frozen=True, gc=False):
    code: int
    hex: str
    header_size: int
    downlink: bool | None
    """None where the code serves both ways."""
    content: Content
    meaning: str
    msb_first: bool = False


UP, DOWN, BOTH = False, True, None
_ROWS: list[tuple[bool | None, Content, str, dict[int, int]]] = [
    (UP, "records", "data records", {0x78: NONE, 0x7A: SHORT, 0x72: LONG}),
    (UP, "compact", "compact frame", {0x79: NONE, 0x7B: SHORT, 0x73: LONG}),
    (UP, "format", "format frame", {0x69: NONE, 0x6A: SHORT, 0x6B: LONG}),
    (UP, "error", "application error", {0x70: NONE, 0x6E: SHORT, 0x6F: LONG}),
    (UP, "alarm", "alarm", {0x71: NONE, 0x74: SHORT, 0x75: LONG}),
    (UP, "control", "selected application", {0x66: NONE, 0x67: SHORT, 0x68: LONG}),
    (UP, "control", "header only", {0x8A: SHORT, 0x8B: LONG}),
    (UP, "dlms", "DLMS/COSEM", {0x7D: SHORT, 0x7C: LONG}),
    (UP, "sitp", "security information", {0xC4: SHORT, 0xC5: LONG}),
    (UP, "tls", "TLS handshake", {0x9E: SHORT, 0x9F: LONG}),
    (UP, "unread", "OBIS-based data", {0x7F: SHORT, 0x7E: LONG}),
    (UP, "unread", "network management", {0x89: NONE, 0x88: SHORT, 0x87: LONG}),
    (UP, "unread", "image transfer", {0xC1: SHORT, 0xC2: LONG}),
    (DOWN, "records", "command records", {0x51: NONE, 0x5A: SHORT, 0x5B: LONG}),
    (DOWN, "clock", "clock command", {0x62: SHORT, 0x6C: LONG, 0x6D: LONG}),
    (DOWN, "control", "application select or reset", {0x50: NONE, 0x57: SHORT, 0x53: LONG}),
    (DOWN, "control", "selection by secondary address", {0x52: NONE}),
    (DOWN, "control", "request for the selected application", {0x54: NONE, 0x55: LONG}),
    (DOWN, "control", "synchronise action", {0x5C: NONE}),
    (DOWN, "control", "header only", {0x93: SHORT, 0x80: LONG}),
    (DOWN, "control", "request for a compact frame", {0x94: SHORT, 0x84: LONG}),
    (DOWN, "control", "request for a format frame", {0x95: SHORT, 0x85: LONG}),
    *((DOWN, "control", f"switch to {300 << n} baud", {0xB8 + n: NONE}) for n in range(8)),
    (DOWN, "sitp", "security information", {0xC6: SHORT, 0xC3: LONG}),
    (DOWN, "tls", "TLS handshake", {0x5F: LONG}),
    (DOWN, "unread", "DLMS/COSEM command", {0x61: SHORT, 0x60: LONG}),
    (DOWN, "unread", "OBIS-based command", {0x65: SHORT, 0x64: LONG}),
    (DOWN, "unread", "network management", {0x83: NONE, 0x82: LONG}),
    (DOWN, "unread", "image transfer", {0xC7: SHORT, 0xC0: LONG}),
    (BOTH, "dlms", "DLMS/COSEM segment", dict.fromkeys(range(0x20), NONE)),
    (BOTH, "vendor", "manufacturer's own format", dict.fromkeys(range(0xA0, 0xB8), NONE)),
    (BOTH, "unread", "relayed by a mesh network", {0x81: NONE}),
    (BOTH, "unread", "extended link layer of variable length", {0x86: NONE}),
]
_LISTED = {
    code: Ci(code, f"{code:02X}", header_size, downlink, content, meaning)
    for downlink, content, meaning, codes in _ROWS
    for code, header_size in codes.items()
}
ON_THE_AIR = [
    _LISTED.get(code) or Ci(code, f"{code:02X}", NONE, BOTH, "unread", "reserved")
    for code in range(256)
]

FIXED_STRUCTURE_SIZE = 16
# Older wired meters use these codes in another sense.
_FIXED = {
    0x73: Ci(0x73, "73", NONE, UP, "fixed", "fixed data structure"),
    0x77: Ci(0x77, "77", NONE, UP, "fixed", "fixed data structure, high byte first", True),
}
_MSB_FIRST = Ci(0x76, "76", LONG, UP, "records", "data records, high byte first", True)


def look_up(code: int, wired: bool = False, size: int = 0) -> Ci:
    """`size` is the number of bytes after the CI field."""
    if wired and code in _FIXED and size == FIXED_STRUCTURE_SIZE:
        return _FIXED[code]
    if wired and code == _MSB_FIRST.code:
        return _MSB_FIRST
    return ON_THE_AIR[code]
