"""One file of keys on its way in: its bytes within a limit, its text, and what was found in it."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import msgspec

from wmbus.errors import KeyFormatError
from wmbus.keys.ring import Meter
from wmbus.keys.spelling import ShortKeys, without_keys

if TYPE_CHECKING:
    from pathlib import Path

MEGABYTE = 1 << 20
MAX_FILE_SIZE = 32 * MEGABYTE
MAX_NAME_LENGTH = 100
MAX_DOTS = 200
PROBLEMS_SHOWN = 10

_PIECE_OF_A_KEY = re.compile("[0-9A-Fa-f]{12}")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Code pages do not mark themselves. They matter only to names: ids and keys are ASCII.
_CENTRAL_EUROPEAN_WORDS = (b"klucz", b"licznik", b"numer ", b"nazwa", b"kl\xed\xe8", b"kulcs")


class Hints(msgspec.Struct, frozen=True):
    """What a user says about a file that does not explain itself."""

    password: Callable[[], str] | None = None
    """Asked only if the file needs one."""
    id_column: str | None = None
    """A heading, a number from 1 or a spreadsheet's letter."""
    key_column: str | None = None
    short_keys: ShortKeys | None = None


class Found(msgspec.Struct):
    """The meters of a file, the places in it that were refused, and remarks for the user."""

    meters: list[Meter] = []
    problems: list[str] = []
    notes: list[str] = []

    def extend(self, other: Found) -> None:
        self.meters += other.meters
        self.problems += other.problems
        self.notes += other.notes

    def refuse(self, path: Path, place: str, cause: object) -> None:
        self.problems.append(located(path, cause, place))

    def all_or_nothing(self) -> list[Meter]:
        if self.problems:
            raise KeyFormatError("\n".join(abridged(self.problems)))
        return self.meters


def abridged(lines: list[str]) -> list[str]:
    more = len(lines) - PROBLEMS_SHOWN
    return [*lines[:PROBLEMS_SHOWN], f"and {more} more"] if more > 0 else lines


def located(path: Path, text: object, place: str = "") -> str:
    """A message that starts with the file and the place in it, and is safe to show."""
    return without_keys(f"{path}, {place}: {text}" if place else f"{path}: {text}")


def file_error(path: Path, cause: object, place: str = "") -> KeyFormatError:
    return KeyFormatError(located(path, cause, place))


def meter_name(text: str) -> str | None:
    """A name from a file, as one short line. One that may hold a key is dropped."""
    name = text[: 2 * MAX_NAME_LENGTH]
    if not name.isprintable():
        name = "".join(filter(str.isprintable, " ".join(name.split())))
    if _PIECE_OF_A_KEY.search(name) or (len(name) >= 20 and without_keys(name) != name):
        return None
    return name[:MAX_NAME_LENGTH].strip() or None


def read_limited(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(1 << 16)  # asking for the limit at once would allocate it
            if len(data) == 1 << 16:
                data += file.read(MAX_FILE_SIZE)
    except OSError as error:
        raise file_error(path, error.strerror) from None
    if len(data) > MAX_FILE_SIZE:
        limit = MAX_FILE_SIZE // MEGABYTE
        raise file_error(path, f"a key file may have {limit} MB at most; split it")
    return data


def decode_text(data: bytes) -> str:
    """The text in whichever encoding it was saved, with plain line ends."""
    try:
        text = data.decode(_unicode_encoding(data))
    except UnicodeDecodeError:
        text = data.decode(guessed_code_page(data) or _unicode_encoding(data), "replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_toml(text: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    """Raises ValueError or RecursionError. A name of many parts would cost tomllib gigabytes."""
    import tomllib

    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MAX_DOTS and not re.match(r"\s*#", line):
            raise ValueError(f"a line may have {MAX_DOTS} dots at most (at line {number})")
    return tomllib.loads(text, parse_float=parse_float)


def guessed_code_page(data: bytes) -> str | None:
    """None if the data is Unicode, apart from a stray byte or so."""
    encoding = _unicode_encoding(data)
    if encoding != "utf-8" or data.isascii():
        return None
    text = data.decode(encoding, "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if 2 * text.count("\ufffd") <= beyond_ascii:
        return None
    start = data[:4096].lower()
    return "cp1250" if any(word in start for word in _CENTRAL_EUROPEAN_WORDS) else "cp1252"


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:256]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
