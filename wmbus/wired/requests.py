"""The frames that a master sends."""

from wmbus.errors import UsageError
from wmbus.link import wired
from wmbus.link.frame import SND_UD, Link
from wmbus.wired.addresses import SELECTED, Secondary

SND_NKE = 0x40
REQ_SKE = 0x49
REQ_UD1 = 0x5A
REQ_UD2 = 0x5B
FROM_MASTER = 0x40
FRAME_COUNT_BIT = 0x20
ALARM_WAITING = 0x20  # the same bit, in an answer

APPLICATION_RESET = 0x50
DATA = 0x51
SELECTION = 0x52
BAUD_RATE_CIS = {300 << step: 0xB8 + step for step in range(8)}
BUS_ADDRESS_RECORD = b"\x01\x7a"
MAX_DATA_SIZE = 252


def request(control: int, address: int, body: bytes = b"", *, frame_count: bool = False) -> bytes:
    """A short frame, or a long one where there is a `body`, which starts with its CI field."""
    control |= FRAME_COUNT_BIT * frame_count
    return wired.build(Link("wired", control, body=body, primary_address=address))


def selection(meters: Secondary) -> bytes:
    return request(SND_UD, SELECTED, bytes((SELECTION,)) + meters.build())


def check_baud(baud: int) -> None:
    if baud not in BAUD_RATE_CIS:
        rates = ", ".join(map(str, BAUD_RATE_CIS))
        raise UsageError(f"M-Bus does not run at {baud} baud; choose from {rates}")
