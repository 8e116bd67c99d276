"""What a VIB says: the code from its table, with every VIFE after it applied."""

from collections.abc import Iterator
from decimal import Decimal

import msgspec

from wmbus.records import vif_tables as tables
from wmbus.records.numbers import EXACT, ONE, plain
from wmbus.records.vif_tables import Code, Kind

PLAIN_TEXT, MANUFACTURER = 0x7C, 0x7F
_FB, _FC, _FD = 0xFB, 0xFC, 0xFD
_NO_ERROR, _STANDARD_CONTENT, _NON_METRIC = 0x00, 0x1D, 0x3D
_OFFSETS = range(0x78, 0x7C)
_FC_KINDS: dict[int, Kind] = {0x11: "unsigned", 0x12: "flags"}
_UNKNOWN = Code("unknown")


class Meaning(msgspec.Struct, gc=False):
    """What the value of a record is, and how its number becomes one in `unit`."""

    quantity: str
    unit: str | None
    factor: Decimal
    kind: Kind
    qualifiers: tuple[str, ...] = ()
    per: str = ""
    """What VIFEs append to the unit, such as `/pulse`."""
    profile: str | None = None
    """Which compact profile the data is."""
    tag: str | None = None
    """The manufacturer's own VIFEs in hex; empty if only their escape code was sent."""
    error: str | None = None
    understood: bool = True
    """False if a code that we cannot apply may change what the number means."""

    @property
    def is_number(self) -> bool:
        return self.kind in ("signed", "unsigned", "count", "flags")


def interpret(codes: bytes, text: str | None, downlink: bool) -> Meaning:
    """Read a VIF and its VIFEs. `text` is that of a plain-text VIF, which `codes` leaves out."""
    if codes[0] & 0x7F == MANUFACTURER:
        tag = codes[1:].hex().upper()
        return Meaning("manufacturer_specific", None, ONE, "count", tag=tag, understood=False)
    rest = iter(codes)
    code = _look_up(rest)
    understood = code is not _UNKNOWN
    if text is not None:
        code = tables.TEXTS.get(text) or Code("plain_text", text)
        understood = text in tables.TEXTS
    meaning = Meaning(*code, understood=understood)
    for vife in rest:
        if vife & 0x7F == MANUFACTURER:
            meaning.tag = bytes(rest).hex().upper()
        elif vife == _FC:
            _apply_extension(meaning, next(rest) & 0x7F)
        elif downlink and vife & 0x7F in tables.ACTIONS:
            meaning.qualifiers += (tables.ACTIONS[vife & 0x7F],)
        else:
            _apply(meaning, vife & 0x7F)
    if code.kind == "secret":  # No VIFE turns a secret into something to show.
        meaning.kind = "secret"
    return meaning


def _look_up(codes: Iterator[int]) -> Code:
    table, code = tables.PRIMARY, next(codes)
    if code == _FB:
        table, code = tables.FB, next(codes)
    elif code == _FD:
        table, code = tables.FD, next(codes)
        if code == _FD:
            table, code = tables.FD_FD, next(codes)
    return table.get(code & 0x7F, _UNKNOWN)


def _apply(meaning: Meaning, vife: int) -> None:
    if vife in tables.QUALIFIERS:
        meaning.qualifiers += (tables.QUALIFIERS[vife],)
    elif vife in tables.FACTORS:
        factor = EXACT.multiply(meaning.factor, tables.FACTORS[vife])
        meaning.factor = plain(EXACT.normalize(factor))
    elif vife in tables.PROFILES:
        meaning.profile = tables.PROFILES[vife]
    elif vife in tables.UNIT_CHANGES:
        qualifier, per = tables.UNIT_CHANGES[vife]
        meaning.qualifiers += (qualifier,)
        meaning.per += per
    elif vife in tables.REPLACEMENTS:
        qualifier, meaning.unit, meaning.factor, meaning.kind = tables.REPLACEMENTS[vife]
        meaning.qualifiers += (qualifier,)
        meaning.per = ""
    elif vife in tables.RECORD_ERRORS:
        meaning.error = f"the meter reports {tables.RECORD_ERRORS[vife]}"
    elif vife == _NON_METRIC:
        _give_up(meaning, "non_metric")
    elif vife in _OFFSETS:
        _give_up(meaning, "additive_correction")
    elif vife not in (_NO_ERROR, _STANDARD_CONTENT):
        _give_up(meaning, f"vife_{vife:02x}")


def _apply_extension(meaning: Meaning, code: int) -> None:
    if code in tables.FC_QUALIFIERS:
        meaning.qualifiers += (tables.FC_QUALIFIERS[code],)
    elif code not in _FC_KINDS:
        _give_up(meaning, f"vife_fc{code:02x}")
    elif meaning.kind in ("signed", "unsigned"):
        meaning.kind = _FC_KINDS[code]
        if meaning.kind == "flags":
            meaning.qualifiers += ("flags",)
            meaning.unit, meaning.factor = None, ONE


def _give_up(meaning: Meaning, qualifier: str) -> None:
    """Keep the bare number: with a unit it could be taken for a measurement."""
    meaning.qualifiers += (qualifier,)
    meaning.unit, meaning.factor, meaning.understood = None, ONE, False
