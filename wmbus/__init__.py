"""Wireless M-Bus (EN 13757, OMS): frames in, decrypted readings out."""

from wmbus.errors import DeviceError, Error, KeyFormatError, UsageError
from wmbus.link.address import Address
from wmbus.records.record import Record
from wmbus.telegram import Radio, Security, Telegram

__all__ = [
    "Address",
    "DeviceError",
    "Error",
    "KeyFormatError",
    "Radio",
    "Record",
    "Security",
    "Telegram",
    "UsageError",
]
