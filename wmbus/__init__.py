"""Wireless M-Bus (EN 13757, OMS): frames in, decrypted readings out."""

import importlib
from typing import TYPE_CHECKING

from wmbus.decoder import Decoder
from wmbus.errors import DeviceError, Error, KeyFormatError, UsageError
from wmbus.keys.files import load_keys
from wmbus.keys.ring import KeyRing
from wmbus.link.address import Address
from wmbus.one_shot import decode
from wmbus.records.record import Record
from wmbus.telegram import Radio, Security, Telegram

if TYPE_CHECKING:
    from wmbus import twoway, wired
    from wmbus.builder import build_frames
    from wmbus.encoder import encode
    from wmbus.gateway.listener import listen
    from wmbus.meters.models import load_models
    from wmbus.records.build import build_record

__all__ = [
    "Address",
    "Decoder",
    "DeviceError",
    "Error",
    "KeyFormatError",
    "KeyRing",
    "Radio",
    "Record",
    "Security",
    "Telegram",
    "UsageError",
    "build_frames",
    "build_record",
    "decode",
    "encode",
    "listen",
    "load_keys",
    "load_models",
    "twoway",
    "wired",
]

# Imported on first use, so that a program that only decodes starts quickly.
_SUBPACKAGES = ("twoway", "wired")
_MODULES = {
    "build_frames": "builder",
    "build_record": "records.build",
    "encode": "encoder",
    "listen": "gateway.listener",
    "load_models": "meters.models",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return importlib.import_module(f"wmbus.{name}")
        if name in _MODULES:
            return getattr(importlib.import_module(f"wmbus.{_MODULES[name]}"), name)
        raise AttributeError(f"module 'wmbus' has no attribute {name!r}")
