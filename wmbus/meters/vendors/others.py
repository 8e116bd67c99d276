"""Makers that keep to the standard, and of whom we know just a default key or a compact format."""

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.dialect import ZERO_KEY, Dialect, by_signature

_IPERL = Dialect(default_keys=(bytes.fromhex("E6C88800DEB868C0D6A84880CE982840"),))
_ENGELMANN_FAW = by_signature(
    "426C 4413 01FD17 840113 C40113 840213 C40213 840313 C40313 840413 C40413 840513 C40513"
    "840613 C40613 840713 C40713 840813 046D 0413"
)
_DIALECTS = {
    ("AMX", 0x01): Dialect(default_keys=(ZERO_KEY,)),
    ("EFE", 0x00): Dialect(formats=_ENGELMANN_FAW),
    ("SEN", 0x68): _IPERL,
    ("SEN", 0x7C): _IPERL,
}


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _DIALECTS.get((address.manufacturer, address.version))
