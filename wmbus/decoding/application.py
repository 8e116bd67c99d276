"""Reads a message's application data as what its CI field says it is."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from wmbus.errors import DamagedError, UnsupportedError, WaitingError
from wmbus.keys.ring import KeyRing, Meter
from wmbus.memory import Memory
from wmbus.meters.reader import RecordReader
from wmbus.records import compact
from wmbus.security.envelope import CHECK_BYTES, FILLER
from wmbus.security.modes import TLS, UNREAD_MODES
from wmbus.telegram import Telegram
from wmbus.transport import notices
from wmbus.transport.message import Message, Opened

if TYPE_CHECKING:
    from wmbus.dlms.reader import DlmsReader
    from wmbus.meters.models import Models
    from wmbus.meters.vendors.dialect import Dialect


class Application:
    def __init__(self, memory: Memory, models: Models | None) -> None:
        self._memory = memory
        self.reader = RecordReader(models)

    def read(
        self,
        telegram: Telegram,
        message: Message,
        meter: Meter | None,
        keys: KeyRing,
        dialect: Dialect | None,
    ) -> bytes | None:
        """Fill in the telegram. Returns the record headers, if they can serve as a format."""
        header, context, opened = message.tpl, message.context, message.opened
        assert header is not None and context is not None and opened is not None
        if dialect is not None and dialect.replaces_records:
            return None
        ci, data = header.ci, opened.data
        match ci.content:
            case "records":
                return self.reader.read(
                    telegram,
                    data,
                    trusted=opened.trusted,
                    downlink=context.downlink,
                    msb_first=ci.msb_first,
                )
            case "compact":
                message.expanded = self._expand(opened, meter, dialect)
                trusted = None if opened.trusted is None else 0
                self.reader.read(telegram, message.expanded, trusted=trusted)
            case "format":
                return _read_format(_without_check_bytes(opened))
            case "fixed":
                self.reader.read_fixed(telegram, data, msb_first=ci.msb_first)
            case "dlms":
                source = telegram.radio and telegram.radio.receiver, telegram.id
                self._dlms.read(telegram, ci.code, data, keys, (*source, telegram.primary_address))
            case "sitp":
                from wmbus.decoding.secured_commands import read_blocks

                read_blocks(telegram, data, meter, self.reader)
            case _:
                _read_notice(telegram, message, _without_check_bytes(opened))
        return None

    def drop_unfinished(self) -> None:
        """Forget the DLMS segments that wait for their rest."""
        vars(self).pop("_dlms", None)

    def _expand(self, opened: Opened, meter: Meter | None, dialect: Dialect | None) -> bytes:
        """The records of a compact frame. Formats can share a signature; the CRC tells which."""
        data = _without_check_bytes(opened)
        if len(data) < 4:
            raise DamagedError("the compact frame ends inside its signature")
        signature, crc = int.from_bytes(data[:2], "little"), int.from_bytes(data[2:4], "little")
        # A lookalike can match the CRC too, so those that others cannot have sent come first.
        formats = self._memory.own_formats(meter.id, signature) if meter else []
        if dialect and signature in dialect.formats:
            formats.append(dialect.formats[signature])
        formats += self._memory.formats(signature, protected=True)
        if not opened.wholly_protected:
            formats += self._memory.formats(signature, protected=False)
        for heads in formats:
            records = compact.expand(heads, data[4:])
            if records is not None and compact.full_frame_crc(records) == crc:
                return records
        if formats:
            raise DamagedError(f"the values do not match their CRC under format {signature:04X}")
        raise WaitingError(f"a compact frame; waiting for a full one in format {signature:04X}")

    @cached_property
    def _dlms(self) -> DlmsReader:
        from wmbus.dlms.reader import DlmsReader

        return DlmsReader(self._memory)


def _without_check_bytes(opened: Opened) -> bytes:
    return opened.data.removeprefix(CHECK_BYTES) if opened.mode in (2, 3, 5, 7) else opened.data


def _read_format(data: bytes) -> bytes:
    heads = data[3 : 1 + data[0]] if data else b""
    if not heads or compact.signature(heads).to_bytes(2, "little") != data[1:3]:
        raise DamagedError("the format frame does not match its signature")
    return heads


def _read_notice(telegram: Telegram, message: Message, data: bytes) -> None:
    assert message.tpl is not None
    ci = message.tpl.ci
    match ci.content:
        case "error":
            telegram.details = notices.application_error(data.rstrip(FILLER))
            if "application_error" not in telegram.alarms:
                telegram.alarms.append("application_error")
        case "alarm":
            telegram.alarms.append("general_alarm")
        case "clock":
            telegram.details = {"clock": notices.clock_command(data)}
        case "tls":
            raise UnsupportedError(f"security mode {TLS} {UNREAD_MODES[TLS]}")
        case "vendor" | "unread":
            raise UnsupportedError(f"CI {ci.hex} ({ci.meaning}) is not supported")
