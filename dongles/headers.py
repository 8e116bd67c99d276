"""How much some bytes look like the start of a frame, for sticks whose output has no checksum.

Each field that has a usual value adds points, roughly by how rare that value is in noise.
"""

import re

from dongles.framing import SHORTEST_FRAME

HEADER_SIZE = 11
"""L, C, manufacturer, address and CI."""

POSSIBLE = 6
"""A known C field and a manufacturer."""
PLAUSIBLE = 9
LIKELY = 14
TYPICAL = 17
"""All that an ordinary meter's frame has, or all but the device type."""

_SEND_NO_REPLY = 0x44
_C_FIELDS = bytes.fromhex("44 46 47 48 40 43 53 73 5A 7A 5B 7B 00 06 08 18 28 38 C4")
_USUAL_CI = bytes.fromhex("5B 72 73 78 79 7A 7B 80 8A 8B 8C 8D 8E 8F 90 A0 A1 A2")

LENGTH_AND_C = rb"[\x09-\xff](?:[" + re.escape(_C_FIELDS) + rb"]|\Z)"
"""A pattern for where a frame could start."""


def header_score(header: bytes | bytearray) -> int | None:
    """0 if no frame starts like this, up to 18; None until enough bytes are there to tell."""
    if len(header) < 2:
        return None
    if header[0] < SHORTEST_FRAME - 1 or header[1] not in _C_FIELDS:
        return 0
    if len(header) < min(HEADER_SIZE, header[0] + 1):
        return None
    maker = header[2] | header[3] << 8
    return (
        (7 if header[1] == _SEND_NO_REPLY else 4)
        + 2 * all(1 <= maker >> shift & 31 <= 26 for shift in (0, 5, 10))
        + 3 * header[4:8].hex().isdigit()
        + (header[9] < 0x40)
        + 5 * (len(header) >= HEADER_SIZE and header[10] in _USUAL_CI)
    )
