"""The line formats of rtl_wmbus, of the ESPHome bridges that imitate it, and of wmbusmeters."""

import re

from dongles.events import Frame
from dongles.text.errors import BadLineError, DamagedFrameError
from dongles.text.fields import parse_dbm, parse_mode, parse_time, split_time
from dongles.text.hexes import to_bytes

# mode;crc_ok;3of6_ok;time;packet_rssi;current_rssi;id;0xhex
RTL_WMBUS = r"(?i)\b([STC][12]);([01]);[01];([^;]*);([^;]*);([^;]*);[^;]*;(?:0x)?(.*)"
WMBUSMETERS = "telegram="


def parse_rtl_wmbus(found: re.Match[str]) -> Frame:
    mode, crc_ok, time, rssi, second_rssi, digits = found.groups()
    if crc_ok == "0":
        raise DamagedFrameError("the receiver heard a frame with a bad CRC")
    data = to_bytes(digits)
    # Builds before 2021 take the CRCs out of format B, but leave them counted in L.
    crc_bytes = 2 if data[0] < 128 else 4
    if mode[0] in "Cc" and data[0] + 1 - len(data) == crc_bytes:
        data = bytes([len(data) - 1]) + data[1:]
    # Bridges write dBm and no second value; rtl_wmbus writes two magnitudes.
    dbm = None if second_rssi.strip() else parse_dbm(rssi)
    return Frame(data, "stripped", parse_mode(mode), dbm, parse_time(time))


def parse_wmbusmeters(line: str) -> Frame:
    """`telegram=|header_content|+seconds`. Simulation files may keep the CRCs, or be wired."""
    digits = line.partition(WMBUSMETERS)[2].partition("+")[0]
    try:
        data = to_bytes(digits.replace("|", "").replace("_", "").replace("#", ""))
    except BadLineError:
        raise BadLineError("what follows `telegram=` is not the hex of a frame") from None
    return Frame(data, "auto", time=split_time(line)[0])
