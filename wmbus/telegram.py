"""What decoding gives: one message of one meter, and its form as JSON."""

from __future__ import annotations

import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from wmbus.link.address import Address
from wmbus.link.frame import Framing
from wmbus.records.record import Record, Value

if TYPE_CHECKING:
    from wmbus.transport.message import Message

State = Literal[
    "ok",
    "partial",
    "no_key",
    "wrong_key",
    "unprotected",
    "replay",
    "duplicate",
    "waiting",
    "damaged",
    "unsupported",
]
Readings = dict[str, Value]


class Security(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """How a message was protected. `mode` and `counter` are the transport layer's."""

    mode: int
    encrypted: bool
    authenticated: bool
    counter: int | None = None


class Radio(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Where and how well a frame was heard."""

    receiver: str | None = None
    mode: str | None = None
    rssi_dbm: float | None = None


class Telegram(msgspec.Struct, repr_omit_defaults=True, gc=False):
    """One message, as far as it could be read. `state` says how far, and `problem` why."""

    state: State = "ok"
    problem: str | None = None
    time: datetime.datetime | None = None
    radio: Radio | None = None
    frames: tuple[bytes, ...] = ()
    """As received: one frame, or every fragment of the message."""
    framing: Framing | None = None
    address: Address | None = None
    """The meter's, whoever sent the frame."""
    sender: Address | None = None
    """The link address where it is not the meter's: a radio adapter or a gateway."""
    primary_address: int | None = None
    medium: str | None = None
    model: str | None = None
    name: str | None = None
    message: str | None = None
    ci: str | None = None
    access_number: int | None = None
    status: int | None = None
    alarms: list[str] = []
    security: Security | None = None
    readings: Readings = {}
    history: list[Readings] = []
    records: list[Record] = []
    manufacturer_data: bytes | None = None
    more_records: bool = False
    """The meter has further records for the next request (DIF 1F)."""
    details: dict[str, Any] | None = None
    """What a message without records says, such as an error code. Merged into the JSON."""
    payload: bytes | None = None
    layers: Message | None = None
    """Every header as parsed, for `encode` and `explain`. Not part of the public contract."""

    @property
    def id(self) -> str | None:
        return self.address.id if self.address else None

    @property
    def manufacturer(self) -> str | None:
        return self.address.manufacturer if self.address else None

    @property
    def version(self) -> int | None:
        return self.address.version if self.address else None

    @property
    def device_type(self) -> int | None:
        return self.address.device_type if self.address else None

    @property
    def frame(self) -> bytes:
        """The frame that completed the message."""
        return self.frames[-1] if self.frames else b""

    def obis(self, code: str) -> Record | None:
        """The record with this OBIS code, such as `1-0:1.8.0`. The current value wins."""
        wanted = code if "*" in code else f"{code}*255"
        matches = (record for record in self.records if record.obis == wanted)
        return min(matches, key=lambda record: record.storage, default=None)

    def to_json(self) -> str:
        """One line of JSON. Keys that do not apply are left out."""
        address = _NO_ADDRESS if self.address is None else self.address
        frames = self.frames or (b"",)
        fields = _Json(
            self.time and format_time(self.time),
            self.state,
            self.problem,
            address.id,
            address.manufacturer,
            address.version,
            address.device_type,
            self.medium,
            self.model,
            self.name,
            self.sender and _address_fields(self.sender),
            self.primary_address,
            self.message,
            self.ci,
            self.access_number,
            self.status,
            self.alarms,
            self.security,
            self.radio,
            self.readings,
            self.history,
            self.records,
            None if self.manufacturer_data is None else self.manufacturer_data.hex().upper(),
            self.more_records or None,
            None if self.payload is None else self.payload.hex().upper(),
            self.framing,
            frames[-1].hex().upper(),
            [frame.hex().upper() for frame in frames] if len(frames) > 1 else None,
        )
        return _encode(_with_details(fields, self.details) if self.details else fields).decode()


class _Json(msgspec.Struct, omit_defaults=True, gc=False):
    """The keys of a telegram's JSON, in the order in which `to_json` gives their values."""

    time: object = None
    state: object = None
    problem: object = None
    id: object = None
    manufacturer: object = None
    version: object = None
    device_type: object = None
    medium: object = None
    model: object = None
    name: object = None
    sender: object = None
    primary_address: object = None
    message: object = None
    ci: object = None
    access_number: object = None
    status: object = None
    alarms: object = None
    security: object = None
    radio: object = None
    readings: object = None
    history: object = None
    records: object = None
    manufacturer_data: object = None
    more_records: object = None
    payload: object = None
    framing: object = None
    frame: object = None
    frames: object = None


_NO_ADDRESS = _Json()
_DETAILS_AT = _Json.__struct_fields__.index("payload")


def _with_details(fields: _Json, details: dict[str, Any]) -> dict[str, object]:
    items = list(msgspec.structs.asdict(fields).items())
    items[_DETAILS_AT:_DETAILS_AT] = details.items()
    return {key: value for key, value in dict(items).items() if value is not None}


def _plain_digits(number: object) -> msgspec.Raw:
    """Numbers too small for `Decimal` to print without an exponent come as a subclass of it."""
    if not isinstance(number, Decimal):
        raise TypeError(f"{type(number).__name__} has no JSON form")
    return msgspec.Raw(f"{number:f}".encode())


_encode = msgspec.json.Encoder(decimal_format="number", enc_hook=_plain_digits).encode


def to_json(value: object) -> str:
    """JSON of readings, records or anything made of them, with exact numbers."""
    return _encode(value).decode()


def format_time(time: datetime.datetime) -> str:
    """A reception time as `2026-12-20T10:15:02.120Z`."""
    return time.astimezone(datetime.UTC).isoformat("T", "milliseconds")[:-6] + "Z"


def _address_fields(address: Address) -> dict[str, object]:
    return {
        "id": address.id,
        "manufacturer": address.manufacturer,
        "version": address.version,
        "device_type": address.device_type,
    }
