"""The serial ports of this machine and what is likely behind them, found without opening any."""

import re
from pathlib import Path

import msgspec
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

BY_ID = Path("/dev/serial/by-id")

# What a device calls itself says more than its USB id. A kind of None is no receiver of ours.
_BY_NAME = (
    ("zigbee|z-?wave|conbee|sonoff|skyconnect|zbt-|slzb", None, "Zigbee or Z-Wave: leave it alone"),
    ("i[um]89[13]a", "iu891a", "IMST iU891A"),
    ("im871a|wimod", "im871a", "IMST iM871A"),
    ("amb3665", "amb3665", "Amber AMB3665"),
    ("amb8[46]65|metis", "amb8465", "Amber AMB8465 or Metis"),
    (r"cul(\b|\d|_)", "cul", "CUL or nanoCUL"),
    ("rc1180|radiocrafts", "rc1180", "Radiocrafts RC1180"),
)
_BY_USB_ID = {
    "04B4:0003": ("iu891a", "IMST iU891A"),
    "03EB:204B": ("cul", "CUL"),
    "10C4:87ED": ("im871a", "IMST iM871A"),
    "10C4:EA60": ("im871a", "iM871A, or anything else with a CP210x chip"),
    "0403:6001": ("amb8465", "Amber, nanoCUL, or anything else with an FTDI chip"),
    "1A86:7523": ("cul", "nanoCUL, or anything else with a CH340 chip"),
}


class PortInfo(msgspec.Struct, frozen=True):
    device: str
    by_id: str | None
    """A name that stays the same when the stick is plugged in again."""
    usb_id: str | None
    product: str | None
    kind: str | None
    """A guess: most sticks use a USB chip that other devices use too."""
    hint: str | None


def serial_ports() -> list[PortInfo]:
    stable_names = {link.resolve(): str(link) for link in sorted(BY_ID.glob("*"))}
    return [
        _describe(port, stable_names.get(Path(port.device).resolve()))
        for port in sorted(list_ports.comports())
    ]


def likely_kind(path: str) -> str | None:
    device = Path(path).resolve()
    return next((port.kind for port in serial_ports() if Path(port.device) == device), None)


def _describe(port: ListPortInfo, by_id: str | None) -> PortInfo:
    usb_id = None if port.vid is None else f"{port.vid:04X}:{port.pid:04X}"
    product = " ".join(filter(None, (port.manufacturer, port.product))) or None
    names = f"{product} {by_id}".lower()
    named = ((kind, hint) for pattern, kind, hint in _BY_NAME if re.search(pattern, names))
    kind, hint = next(named, _BY_USB_ID.get(usb_id or "", (None, None)))
    return PortInfo(port.device, by_id, usb_id, product, kind, hint)
