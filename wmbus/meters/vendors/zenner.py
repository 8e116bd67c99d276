"""Zenner's water meter of version 0B, which sends no records, and the Q caloric that it sells."""

from wmbus.link.address import Address
from wmbus.link.frame import Link
from wmbus.meters.vendors.block import FIRST_MONTH, Block, LayoutError
from wmbus.meters.vendors.codings import fraction
from wmbus.meters.vendors.dialect import Dialect, after_records
from wmbus.meters.vendors.qundis import WALK_BY
from wmbus.security.envelope import FILLER
from wmbus.security.secret import BLOCK

_COUNTS_PER_M3 = 256_000


def _read(block: Block) -> None:
    block.add("error_flags", block.number(4, "status"))
    for storage, meaning in ((FIRST_MONTH, "monthly reading"), (0, "volume")):
        block.add("volume_m3", fraction(block.count(4, meaning), _COUNTS_PER_M3), storage)
    # Its length is all that tells this layout. Some receivers add bytes after the cipher block.
    envelope = block.message.envelope
    is_one_block = envelope is not None and len(envelope.ciphertext) == BLOCK
    if not is_one_block and len(block.rest.rstrip(FILLER)) > 1:
        raise LayoutError(f"it has {len(block.data)} bytes")


_DIALECTS = {(0x0B, 0x16): Dialect(_read, after_records), (0xFD, 0x08): WALK_BY}


def select(address: Address, link: Link, tpdu: bytes) -> Dialect | None:
    return _DIALECTS.get((address.version, address.device_type))
