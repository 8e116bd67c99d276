"""What a fuzz target is, and the parts that several of them use."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

KEY = bytes.fromhex("C7A15E39D08B64F2B3974A1DE86C05F9")
WATER = bytes.fromhex("0F44AE0C785634120107780B13436587")
GAS = bytes.fromhex(
    "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
)


class Target(NamedTuple):
    check: Callable[[bytes], None]
    """Raises if the product breaks a promise on this input."""
    seeds: Callable[[], Iterable[bytes]]
    words: tuple[bytes, ...] = ()
    """Worth inserting: coverage cannot see into a regular expression."""
    longest: int = 2048


def steps(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Any bytes as a script: each step is a byte that says what to do, a size, and its data."""
    at = 0
    while at + 1 < len(data):
        end = at + 2 + data[at + 1]
        yield data[at], data[at + 2 : end]
        at = end


def step(action: int, data: bytes = b"") -> bytes:
    """The reverse of `steps`. Long data becomes several steps."""
    pieces = [data[at : at + 255] for at in range(0, len(data) or 1, 255)]
    return b"".join(bytes([action, len(piece)]) + piece for piece in pieces)


def stretched(text: bytes, size: int) -> bytes:
    """Repeats what stands between the first two `~~`, to bring out work that grows too fast."""
    parts = text.split(b"~~", 2)
    if len(parts) < 3 or not parts[1]:
        return text
    return parts[0] + parts[1] * (size // len(parts[1])) + parts[2]


def saved_as(text: bytes, choice: int) -> bytes:
    """Mostly the bytes as they are, or else their text in a wide encoding."""
    encoding = {5: "utf-16", 6: "utf-16-be", 7: "utf-32"}.get(choice & 7)
    return text.decode(errors="replace").encode(encoding) if encoding else text


def outside(pattern: str = "*") -> Iterator[dict[str, Any]]:
    """The cases of the outside vectors, if `WMBUS_VECTORS` names their folder."""
    if folder := os.environ.get("WMBUS_VECTORS"):
        for path in sorted(Path(folder).glob(f"{pattern}.json")):
            yield from json.loads(path.read_text(encoding="utf-8"))


def held_bytes(part: object) -> int:
    """How much a parser and the parsers inside it hold in their buffers."""
    if isinstance(part, bytes | bytearray | str):
        return len(part)
    if isinstance(part, list):
        return sum(map(held_bytes, part))
    if type(part).__module__.startswith(("dongles.", "wmbus.")) and not isinstance(part, int):
        return sum(map(held_bytes, getattr(part, "__dict__", {}).values()))
    return 0


def check_line(text: str) -> None:
    assert text and text.isprintable(), "a message is not one printable line"


def check_no_key(text: str) -> None:
    """No large part of the key may show, however it is spaced."""
    digits = re.sub(r"[^0-9A-Z]", "", text.upper())
    assert KEY.hex().upper()[:20] not in digits and KEY.hex().upper()[-20:] not in digits, "a key"
