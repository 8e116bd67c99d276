"""What makers send beyond the standard. A maker's module is imported when it is first heard.

Each module has `select(address, link, tpdu)`, which gives the `Dialect` of one message, or None
where the standard says it all.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from wmbus.link.frame import TO_THE_METER

if TYPE_CHECKING:
    from wmbus.meters.vendors.dialect import Dialect, Selector
    from wmbus.transport.message import Message

MODULES = {
    **dict.fromkeys(("APA", "APT"), "apator"),
    "BFW": "bfw",
    **dict.fromkeys(("BMP", "BMT"), "bmeters"),
    **dict.fromkeys(("DME", "EWT", "HYD", "SAP", "SPL"), "diehl"),
    "GWF": "gwf",
    **dict.fromkeys(("GAV", "KAM", "KAW"), "kamstrup"),
    **dict.fromkeys(("AMX", "EFE", "SEN"), "others"),
    **dict.fromkeys(("LSE", "QDS"), "qundis"),
    "TCH": "techem",
    "ZRI": "zenner",
}


def find_dialect(message: Message) -> Dialect | None:
    """How this message from a meter departs from the standard, if it does."""
    link = message.parts[0].link
    address = (message.tpl and message.tpl.address) or link.address
    if address is None or (module := MODULES.get(address.manufacturer)) is None:
        return None
    tpdu = message.tpdu
    if not tpdu or link.message in TO_THE_METER:
        return None
    return _selector(module)(address, link, tpdu)


@cache
def _selector(module: str) -> Selector:
    select: Selector = import_module(f"{__name__}.{module}").select
    return select
