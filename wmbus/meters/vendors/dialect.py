"""How a maker's message departs from the standard, and where its own bytes join the telegram."""

from collections.abc import Callable, Mapping

import msgspec

from wmbus.errors import UnsupportedError
from wmbus.keys.ring import Meter
from wmbus.link.address import Address
from wmbus.link.crc import crc16
from wmbus.link.frame import Link
from wmbus.meters.history import History, Storage
from wmbus.meters.plan import may_be_clear
from wmbus.meters.reader import RecordReader
from wmbus.meters.vendors.block import Block, Entry, LayoutError, note
from wmbus.security.envelope import FILLER
from wmbus.security.secret import Secret
from wmbus.telegram import Readings, Telegram

Span = tuple[int, int]
Formats = Mapping[int, bytes]

ZERO_KEY = bytes(16)


class Dialect(msgspec.Struct, frozen=True):
    read: Callable[[Block], None] | None = None
    """Reads the maker's own bytes."""
    locate: Callable[[Telegram, bytes], Span | None] | None = None
    """Finds them among standard records. Without it, they are the whole payload."""
    annotate: Callable[[Telegram], None] | None = None
    """Says more about standard records that have been read."""
    addresses: tuple[Address, Address | None] | None = None
    """The meter and the sender, where the headers do not name them in the standard's way."""
    own_config: bool = False
    """The configuration field does not hold a security mode."""
    default_keys: tuple[bytes, ...] = ()
    """What the factory sets for security mode 5."""
    formats: Formats = {}
    """Compact formats, by signature."""

    @property
    def replaces_records(self) -> bool:
        return self.read is not None and self.locate is None

    def keys_for(self, meter: Meter | None) -> tuple[bytes, ...]:
        return self.default_keys if lacks_own_key(meter) else ()

    def complete(
        self,
        telegram: Telegram,
        meter: Meter | None,
        reader: RecordReader,
        secret: Callable[[bytes], Secret],
    ) -> None:
        """Add the maker's own to a telegram whose standard records have been read."""
        message = telegram.layers
        assert message and message.tpl and message.opened
        if message.opened.by_default_key:
            note(telegram, "default_key", True)
        if self.annotate:
            self.annotate(telegram)
        if self.read is None:
            return
        data = message.opened.data
        span: Span | None = (0, len(data))
        if self.locate:
            span = self.locate(telegram, data) if message.tpl.ci.content == "records" else None
        else:
            reader.read(telegram, b"")  # No records, but it names the model.
        if span:
            _read(self.read, Block(telegram, span, meter, secret), reader)


Selector = Callable[[Address, Link, bytes], Dialect | None]
"""From the meter's address, the link layer, and the bytes from the transport layer's CI on."""


def lacks_own_key(meter: Meter | None) -> bool:
    """Only then are a factory's AES keys tried."""
    return meter is None or not meter.keys or meter.unassigned


def after_records(telegram: Telegram, data: bytes) -> Span | None:
    """The manufacturer's data behind DIF 0F, unless it is only fillers."""
    tail = telegram.manufacturer_data
    return (len(data) - len(tail), len(data)) if tail and tail.strip(FILLER) else None


def by_signature(*formats: str) -> Formats:
    return {crc16(heads): heads for heads in map(bytes.fromhex, formats)}


def _read(read: Callable[[Block], None], block: Block, reader: RecordReader) -> None:
    telegram, message = block.telegram, block.message
    assert message.opened is not None
    trusted, error = message.opened.trusted, None
    try:
        read(block)
    except LayoutError as cause:
        error = f"the manufacturer's data is not in a layout that we know: {cause}"
    if block.by_own_key and telegram.records and not message.opened.wholly_protected:
        # Only the block was encrypted, so anyone could have written the records around it.
        telegram.history = []
        reader.read(telegram, message.opened.data, trusted=trusted or 0)
    if error is None:
        if block.holds_records:
            reader.read(telegram, block.rest)
        message.vendor = block.described(first_record=len(telegram.records))
        _merge(block, telegram, None if block.by_own_key else trusted)
    elif telegram.readings or telegram.history:
        telegram.state, telegram.problem = "partial", error
    else:
        raise UnsupportedError(error)


def _merge(block: Block, telegram: Telegram, trusted: int | None) -> None:
    for name, end, record in block.entries:
        telegram.records.append(record)
        record.unprotected = trusted is not None and end > trusted
        is_believed = not record.unprotected or may_be_clear(name)
        if is_believed and not record.storage and record.value is not None:
            telegram.readings.setdefault(name, record.value)
    telegram.history += _history(block.entries)
    telegram.alarms += [name for name in block.alarms if name not in telegram.alarms]
    if block.problem and telegram.state == "ok":
        telegram.state, telegram.problem = "partial", block.problem


def _history(entries: list[Entry]) -> list[Readings]:
    storages: dict[int, Storage] = {}
    for index, (name, _, record) in enumerate(entries):
        if record.storage and not record.unprotected:
            storage = storages.setdefault(record.storage, Storage(record.storage))
            if record.quantity in ("date", "time"):
                storage.time = index
            else:
                storage.members[name] = index
    records = [entry.record for entry in entries]
    history = History(tuple(storage for _, storage in sorted(storages.items())), ())
    return history.read(b"", records, [record.value for record in records], None, None)
