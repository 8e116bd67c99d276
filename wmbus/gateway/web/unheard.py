"""The meters that the user has named and that have never been heard, as with a mistyped id."""

from collections.abc import Iterable
from itertools import islice

from wmbus.gateway.heard import MOST_OURS
from wmbus.gateway.plain import printable
from wmbus.gateway.selection import Selection
from wmbus.gateway.web.roster import Entry, Json
from wmbus.keys.ring import KeyRing, Meter
from wmbus.link.address import Address
from wmbus.telegram import Telegram


def unheard(ring: KeyRing, selection: Selection, heard: Iterable[Entry]) -> list[Json]:
    """With more names than the roster holds, it may have forgotten some: then none is listed."""
    filed = list(islice((meter for meter in ring if meter.named), MOST_OURS + 1))
    names: dict[str, str | None] = dict.fromkeys(selection.ids)
    if max(len(filed), len(names)) > MOST_OURS:
        return []
    for meter in filed:
        if selection.admits(Telegram(address=_address(meter))):
            names[meter.id] = names.get(meter.id) or meter.name
    ids = {each.id for entry in heard for each in (entry.address, entry.last.sender) if each}
    return [
        {"id": meter_id, "name": name and printable(name)}
        for meter_id, name in sorted(names.items())
        if meter_id not in ids
    ]


def _address(meter: Meter) -> Address:
    """As much of one as a key file knows."""
    kind = meter.manufacturer or "", meter.version or 0, meter.device_type or 0
    return Address(meter.id, *kind, raw=bytes(8))
