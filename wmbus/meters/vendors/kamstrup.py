"""Kamstrup: the usual compact formats, and the durations in a water meter's info code.

Seven frames in eight are compact, so without these a meter would be silent for a few minutes.
"""

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import note
from wmbus.meters.vendors.dialect import Dialect, by_signature
from wmbus.telegram import Telegram

KNOWN_FORMATS = by_signature(
    # MULTICAL 21 and 62, flowIQ
    "02FF20 0413 4413",
    "02FF20 0413 523B",
    "02FF20 0413 4413 615B 5167",
    "02FF20 0413 4413 615B 6167",
    "02FF20 0413 4413 A1015B 8101E7FF0F",
    "02FF20 0413 92013B A1015B 8101E7FF0F",
    "02FF20 0413 4413 426C 523B 615B 6167 5167 8101E7FF0F 06FF1B",
    "04FF23 4413 523B 06FF1B 426C 6167 5167 023B 0413 8101E7FF0F",
    "04FF23 0413 4413 426C 023B 92013B A2013B 06FF1B A1015B 91015B A10167",
    "0414 02FD17 043B 0259",
    # MULTICAL 302 and 303
    "0306 4306 0314 426C 022D 01FF21",
    "030E 430E 0313 426C 022D 01FF21",
    "030F 430F 0314 426C 022D 01FF21",
    "0406 0414 04FF07 04FF08 0259 025D 023B 02FF22 026C 4406 4414 426C",
    # MULTICAL 402 to 803
    "040F 04FF07 04FF08 0414 02FD17 043B 0259 025D",
    "0406 04FF07 04FF08 0414 043B 0259 025D 04FF22",
    "0406 04FF07 04FF08 0414 043B 0259 025D 04FF22 026C 4406 4414 426C",
    "040E 04FF07 04FF08 0413 844014 84804014 043B 0259 025D 142D 84100E 84200E 04FF22 026C"
    "440E 4413 C44014 C4804014 426C",
    "040F 04FF07 04FF08 0414 844014 84804014 043B 0259 025D 142D 84100F 84200F 04FF22 026C"
    "440F 4414 C44014 C4804014 426C",
    "02F9FF15 0406 04EEFF07 04EEFF08 0414 844014 84804014 02FD17 026C 426C 4406 4414 C44014"
    "C4804014 043B 0259 025D",
    # OMNIPOWER, the pressure sensor and Carlo Gavazzi's EM24
    "0404 04843C 042B 04AB3C",
    "2269 1269 0269 05FF09 05FF0A 02FD17",
    "0405 04FB8275 04853C 04FB82F53C 01FD17",
)

_WATER_METERS = (0x06, 0x07, 0x16)
_FIRST_BITS = {"dry": 4, "backflow": 7, "leak": 10, "burst": 13}
_DURATIONS = ("", "1-8 h", "9-24 h", "2-3 d", "4-7 d", "8-14 d", "15-21 d", "22-31 d")


def _add_durations(telegram: Telegram) -> None:
    """They are ranges, so they cannot be readings."""
    for record in telegram.records:
        if record.vib == "FF20" and not record.storage and isinstance(record.value, int):
            for name, bit in _FIRST_BITS.items():
                if duration := _DURATIONS[record.value >> bit & 7]:
                    note(telegram, f"{name}_duration", duration)
            return


_WATER = Dialect(annotate=_add_durations, formats=KNOWN_FORMATS)
_OTHER = Dialect(formats=KNOWN_FORMATS)


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _WATER if address.device_type in _WATER_METERS else _OTHER
