"""Hex as people and programs spell it, and whether some bytes have the shape of a frame."""

import re

from dongles.framing import SHORTEST_FRAME, size_on_air
from dongles.text.errors import BadLineError, UnknownLineError

KEY_SIZE = 16
# The longest frame has 290 bytes. The margin is for receivers that append to it.
SIZE_LIMIT = 512
_WIRED_START = 0x68

# A key alone, after a meter's id or a system title, or with a second key.
_KEY_LIKE_SIZES = (KEY_SIZE, 4 + KEY_SIZE, 8 + KEY_SIZE, 2 * KEY_SIZE)
# The C field with its two flag bits cleared, for every message that the standard defines.
_CONTROLS = frozenset(b"\x00\x01\x06\x08\x40\x43\x44\x46\x47\x48\x4a\x4b")
# Patterns stay text until used: plain hex needs none, and `re` remembers them.
_WRAPPING = r"""(?x) ^b(?=['"]) | \s\(\d+\)$ | \s(?:\#|//).* """
_SEPARATORS = r"""(?:0[xX]|\\x|[-\s:,;._|$'"\[\]{}\u2018\u2019\u201c\u201d])+"""


def parse_hex(text: str) -> bytes:
    """Bare hex that is meant to be a frame. A damaged frame is printed, so a key is refused."""
    data = to_bytes(text)
    if is_whole(data):
        return data
    groups = hex_groups(text)
    has_key_group = len(groups) > 1 and any(len(group) == 2 * KEY_SIZE for group in groups)
    if has_key_group or (len(data) in _KEY_LIKE_SIZES and not _begins_like_a_meter(data)):
        raise BadLineError("this looks like a key, not a frame; give keys with --key or --keys")
    return data


def split_wired(data: bytes) -> list[bytes]:
    """The frames, if the bytes are several whole wired ones, as DLMS pushes are published."""
    frames, start = [], 0
    while start + 1 < len(data) and data[start] == _WIRED_START:
        length = data[start + 1]
        end = start + 6 + (length if length >= 3 else length + 256)  # some meters let L overflow
        if end > len(data) or not _has_wired_ends(data[start:end]):
            return []
        frames.append(data[start:end])
        start = end
    return frames if start == len(data) and len(frames) > 1 else []


def _has_wired_ends(data: bytes) -> bool:
    return data[0] == data[3] == _WIRED_START and data[1] == data[2] and data[-1] == 0x16


def _begins_like_a_meter(data: bytes) -> bool:
    return data[0] >= SHORTEST_FRAME and data[1] == 0x44 and data[4:8].hex().isdigit()


def to_bytes(text: str) -> bytes:
    """`2E4493`, `2e 44 93`, `0x2E, 0x44`, `2E:44:93`, `\\x2e\\x44` and the like."""
    groups = hex_groups(text)
    if not groups:
        raise UnknownLineError
    if all(len(group) <= 2 for group in groups):
        padded = bytes(int(group, 16) for group in groups)
        if is_whole(padded):
            return padded
    digits = "".join(groups)
    if len(digits) % 2:
        raise BadLineError("an odd number of hex digits; copy the whole frame")
    data = bytes.fromhex(digits)
    if len(data) > SIZE_LIMIT:
        raise BadLineError(f"{len(data)} bytes are more than any frame has; give one frame a line")
    return data


def hex_groups(text: str) -> list[str]:
    """The runs of digits between the separators; none if the text is anything but hex."""
    if text and not text.strip("0123456789ABCDEFabcdef"):
        return [text]
    groups = [g for g in re.split(_SEPARATORS, re.sub(_WRAPPING, "", text.strip())) if g]
    return groups if re.fullmatch("[0-9A-Fa-f]+", "".join(groups)) else []


def is_whole(data: bytes) -> bool:
    """Whether the bytes begin like a frame, radio or wired, and are as many as it announces."""
    size = len(data)
    if size < SHORTEST_FRAME - 1:
        return data == b"\xe5" or (size == 5 and data[0] == 0x10 and data[4] == 0x16)
    if data[0] == _WIRED_START and _has_wired_ends(data):
        return (size - 6) % 256 == data[1]
    if data[1] & 0xCF not in _CONTROLS or data[0] < SHORTEST_FRAME - 1:
        return False
    return size == data[0] + 1 or size == size_on_air(data[0], "A")


def find_frame(text: str) -> bytes | None:
    """The one whole frame in a line that also has a time, a topic or a remark."""
    runs = re.findall(r"(?<![0-9A-Za-z])(?:0x)?((?:[0-9A-Fa-f]{2}){10,})(?![0-9A-Za-z])", text)
    frames = [data for data in map(bytes.fromhex, runs) if is_whole(data)]
    return frames[0] if len(frames) == 1 else None
