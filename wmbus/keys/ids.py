"""The ways people write which meters they mean: ids, labels, wildcards and exclusions.

No error here repeats its input, which is a key whenever two arguments were swapped.
"""

import re
from functools import cache

import msgspec
from msgspec.structs import astuple, replace

from wmbus.errors import KeyFormatError
from wmbus.keys.spelling import is_hex, resembles_key
from wmbus.link.address import Address, manufacturer_letters

ID_DIGITS = 8
EVERY_METER = "*"

# Kamstrup's lists and labels say KAM, also for the meters that transmit as KAW.
_ALSO_TRANSMITS_AS = {"KAM": "KAW"}

# Each has two groups: the manufacturer, which may be empty, and the id.
_SPELLINGS = (
    r"[0-9A-F]-?([A-Z]{3})-?[0-9A-F]{2}-?([0-9]{8})",  # DIN 43863-5
    r"()([0-9]{1,8})(?:[.,]00?)?",  # as a spreadsheet leaves it
    r"()(?:0X)?([0-9A-F]{8}|[0-9A-F]{16})",
    r"()0X([0-9A-F]{1,7})",
    r"()([0-9A-F]{0,7}\*)",
    r"([A-Z]{3})[-_:]?([0-9]{8})",
    r"()([0-9]{8})/\w\w/[0-9]{2}",  # a Kamstrup label
)
_GROUPED_THOUSANDS = r"[0-9]{1,2}([.,'])[0-9]{3}\1[0-9]{3}"


class Selector(msgspec.Struct, frozen=True, gc=False):
    """An id, or its first digits and a `*`, and whatever else an address must show."""

    id: str
    manufacturer: str | None = None
    version: int | None = None
    device_type: int | None = None

    def __str__(self) -> str:
        maker = f".M={self.manufacturer}" if self.manufacturer else ""
        version = "" if self.version is None else f".V={self.version:02X}"
        device_type = "" if self.device_type is None else f".T={self.device_type:02X}"
        return self.id + maker + version + device_type

    @property
    def vagueness(self) -> int:
        """How much of an address it leaves open, beside the id."""
        return astuple(self).count(None)

    def overlaps(self, other: "Selector") -> bool:
        """Whether they agree in all that both state."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return all(mine == theirs or None in (mine, theirs) for mine, theirs in pairs)

    def matches(self, address: Address) -> bool:
        maker, heard = self.manufacturer, address.id.upper()
        return (
            (heard.startswith(self.id[:-1]) if self.id.endswith("*") else heard == self.id)
            and (maker is None or address.manufacturer in (maker, _ALSO_TRANSMITS_AS.get(maker)))
            and self.version in (None, address.version)
            and self.device_type in (None, address.device_type)
        )


def parse_id(text: str) -> Selector:
    """Read one id in any usual spelling, with optional `.M=KAM`, `.V=1B` and `.T=16`."""
    if len(text) <= ID_DIGITS and text.isascii() and text.isdigit():
        return Selector(text.zfill(ID_DIGITS))
    if not (text.isascii() and text.isprintable()):
        from unicodedata import normalize

        text = "".join(filter(str.isprintable, normalize("NFKC", text)))
    compact = text.replace(" ", "").upper().strip("='\"")
    if "=" not in compact:
        return _parse_spelling(compact)
    spelling, *qualifiers = re.split(r"\.(?=[MVT]=)", compact)
    selector = _parse_spelling(spelling)
    for qualifier in qualifiers:
        selector = _qualified(selector, qualifier[0], qualifier[2:])
    return selector


@cache
def _spellings() -> list[re.Pattern[str]]:
    return [re.compile(pattern) for pattern in _SPELLINGS]


def _parse_spelling(text: str) -> Selector:
    for pattern in _spellings():
        if match := pattern.fullmatch(text):
            maker, digits = match.groups()
            return Selector(digits if "*" in digits else digits.zfill(ID_DIGITS), maker or None)
    if text == "ANYID":
        return Selector(EVERY_METER)
    if re.fullmatch(_GROUPED_THOUSANDS, text):
        return parse_id(re.sub(r"\D", "", text))
    if resembles_key(text):
        raise KeyFormatError("this looks like a key where the meter's id belongs; the id is first")
    if re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]+", text):
        raise KeyFormatError("a spreadsheet rounded this id; open its column as text")
    raise KeyFormatError("a meter's id is 8 digits, such as 12345678, or starts one, as in 1234*")


def _qualified(selector: Selector, letter: str, value: str) -> Selector:
    if letter == "M":
        return replace(selector, manufacturer=parse_manufacturer(value))
    if len(value) != 2 or not is_hex(value):
        raise KeyFormatError(f"after .{letter}= come two hex digits")
    if letter == "V":
        return replace(selector, version=int(value, 16))
    return replace(selector, device_type=int(value, 16))


def parse_manufacturer(text: str) -> str:
    """Three letters, or the four hex digits in the order they are sent."""
    text = text.strip().upper()
    if len(text) == 4 and is_hex(text):
        return manufacturer_letters(int.from_bytes(bytes.fromhex(text), "little"))
    if len(text) == 3 and all("@" <= letter <= "_" for letter in text):
        return text
    raise KeyFormatError("a manufacturer is the three letters that a meter sends, such as KAM")


def parse_selection(text: str) -> tuple[list[Selector], tuple[Selector, ...]]:
    """Read a list such as `1234*,!12340001` into what it takes in and what it leaves out."""
    items = [item.strip() for item in text.split(",") if item.strip()]
    wanted = [parse_id(item) for item in items if not item.startswith("!")]
    excluded = tuple(parse_id(item[1:]) for item in items if item.startswith("!"))
    if not wanted:
        raise KeyFormatError("no meter is named; write an id, or exclusions as in *,!12345678")
    return wanted, excluded
