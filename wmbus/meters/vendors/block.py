"""A maker's own bytes, read field by field into records that have the usual reading names."""

import datetime
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from wmbus.errors import NoKeyError, WrongKeyError
from wmbus.keys.ring import Meter
from wmbus.meters.model import Alarms
from wmbus.meters.names import describe
from wmbus.records.dates import UNSET
from wmbus.records.numbers import EXACT, MARKED_INVALID, ONE
from wmbus.records.record import Record, Value
from wmbus.security.secret import Secret
from wmbus.telegram import Security, Telegram
from wmbus.transport.message import Reseal, VendorData, VendorField

BILLING, FIRST_MONTH = 1, 2
"""Storage numbers: of the last billing date, and of the newest of a run of stored values."""


class LayoutError(Exception):
    """The bytes are not what the layout says, so none of them is believed."""


class Cipher(Protocol):
    @property
    def key_sizes(self) -> tuple[int, ...]: ...

    def decrypt(self, key: Secret, data: bytes) -> bytes: ...

    def encrypt(self, key: Secret, data: bytes) -> bytes: ...


class Entry(NamedTuple):
    name: str
    end: int
    """How many bytes of the application data had been read when the value was known."""
    record: Record


class Block:
    """A cursor that notes what each field means. Nothing reaches the telegram until the end."""

    def __init__(
        self,
        telegram: Telegram,
        span: tuple[int, int],
        meter: Meter | None,
        secret: Callable[[bytes], Secret],
    ) -> None:
        assert telegram.layers and telegram.layers.opened
        self.telegram, self.message, self.meter = telegram, telegram.layers, meter
        self.payload = telegram.layers.opened.data
        """All of the application data, as it was before the block was decrypted."""
        self.start, self.data = span[0], self.payload[span[0] : span[1]]
        self.offset = 0
        self.entries: list[Entry] = []
        self.alarms: list[str] = []
        self.problem: str | None = None
        """Why the rest could not be read, when what has been read is sound."""
        self.holds_records = False
        """The rest is standard records."""
        self.reseal: Reseal | None = None
        self.by_own_key = False
        """A key of the user's has decrypted the block."""
        self._secret = secret
        self._fields: list[VendorField] = []
        self._first_entries: list[int] = []
        self._encrypted_from: int | None = None

    @property
    def rest(self) -> bytes:
        return self.data[self.offset :]

    def take(self, size: int, meaning: str = "not decoded") -> bytes:
        field = self.data[self.offset : self.offset + size]
        if len(field) != size:
            raise LayoutError(f"it ends after {len(self.data)} bytes")
        self.offset += size
        self._fields.append(VendorField(size, meaning, range(0), []))
        self._first_entries.append(len(self.entries))
        return field

    def number(self, size: int, meaning: str) -> int:
        return int.from_bytes(self.take(size, meaning), "little")

    def count(self, size: int, meaning: str) -> int | None:
        """An unsigned measurement. All ones is erased memory."""
        number = self.number(size, meaning)
        return None if number == (1 << 8 * size) - 1 else number

    def expect(self, marker: bytes, meaning: str) -> None:
        if (found := self.take(len(marker), meaning)) != marker:
            raise LayoutError(f"its {meaning} is {found.hex().upper()}")

    def add(self, name: str, value: Value | None, storage: int = 0) -> None:
        """A record under a reading's name. None is a value that the meter does not have."""
        record = replace(_blank(name), value=value, storage=storage)
        if value is None:
            record.problem = UNSET if record.quantity in ("date", "time") else MARKED_INVALID
        self.entries.append(Entry(name, self.start + self.offset, record))

    def measure(self, name: str, count: int | None, step: Decimal = ONE, storage: int = 0) -> None:
        self.add(name, None if count is None else EXACT.multiply(count, step), storage)

    def date(self, when: datetime.date | None, storage: int = 0) -> None:
        """The meter's clock, or the time of the values that are stored under a number."""
        is_time = isinstance(when, datetime.datetime)
        self.add("meter_time" if is_time else "meter_date", when, storage)

    def flags(self, size: int, meaning: str, alarms: Alarms) -> int:
        number = self.number(size, meaning)
        alarms.add_to(self.alarms, number)
        alarms.add_to(self._fields[-1].alarms, number)
        return number

    def decrypt(
        self,
        cipher: Cipher,
        fits: Callable[[bytes], bool],
        default_keys: Iterable[bytes] = (),
        *,
        try_unassigned: bool = False,
    ) -> None:
        """Decrypt the rest with the first key whose plaintext fits, or raise why not.

        Only a check of many bits may `try_unassigned` keys, of which there can be a thousand.
        """
        head, sealed = self.data[: self.offset], self.rest
        keys = self.meter.candidates() if self.meter else []
        if self.meter and self.meter.unassigned and not try_unassigned:
            keys = []
        keys = [key for key in keys if len(key) in cipher.key_sizes]
        security = self.telegram.security or Security(0, False, False)
        for key in (*keys, *default_keys):
            if fits(plaintext := cipher.decrypt(self._secret(key), sealed)):
                break
        else:
            if fits(sealed):  # Other programs log the plaintext.
                return
            self.telegram.security = replace(security, encrypted=True)
            if keys:
                raise WrongKeyError("the key does not fit the manufacturer's encrypted data")
            raise NoKeyError("encrypted in the manufacturer's own way, and no key is known")
        self.data, self._encrypted_from = head + plaintext, self.offset
        at = self.start + self.offset
        self.telegram.payload = self.payload[:at] + plaintext + self.payload[at + len(sealed) :]
        self.by_own_key = key in keys
        if self.by_own_key or not keys:  # Else the meter's key would not give this frame back.
            self.reseal = Reseal(at, cipher.key_sizes, partial(cipher.encrypt, data=plaintext))
        if self.by_own_key:
            self.telegram.security = replace(security, encrypted=True)
        else:
            note(self.telegram, "default_key", True)

    def described(self, first_record: int) -> VendorData:
        """For `explain` and `encode`. A field's records are those added before the next field."""
        firsts = [first_record + first for first in (*self._first_entries, len(self.entries))]
        fields = [
            field._replace(records=range(*span))
            for field, span in zip(self._fields, pairwise(firsts), strict=True)
        ]
        return VendorData(
            self.start, self.data, fields, self.holds_records, self._encrypted_from, self.reseal
        )


def note(telegram: Telegram, key: str, value: str | bool) -> None:
    """Say something that is no reading. It becomes a key of the telegram's JSON."""
    telegram.details = (telegram.details or {}) | {key: value}


@lru_cache(maxsize=256)
def _blank(name: str) -> Record:
    """The record that a reading's name stands for. The meter sent no DIB or VIB."""
    meaning = describe(name)
    if meaning.kind == "time":
        label = None if name.startswith("meter_") else meaning.label.lower()
        return Record("", "", name.rpartition("_")[2], None, label=label)
    record = Record("", "", meaning.quantity, None, meaning.unit)
    if meaning.qualifier == "max":
        record.function = "maximum"
    elif meaning.qualifier:
        record.qualifiers = (meaning.qualifier,)
    return record
