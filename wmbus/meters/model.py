"""What we know of one model of meter beyond the standard: its name, alarm bits and own records."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import msgspec

from wmbus.meters.names import describe
from wmbus.records.header import REAL, Header
from wmbus.records.numbers import EXACT, ONE, plain
from wmbus.records.record import Value


class Alarms(NamedTuple):
    """The alarms in one number: each a mask, what the number must be under it, and a name."""

    conditions: tuple[tuple[int, int, str], ...]

    def add_to(self, alarms: list[str], number: int) -> None:
        for mask, wanted, name in self.conditions:
            if number & mask == wanted and name not in alarms:
                alarms.append(name)


class Rule(NamedTuple):
    """A reading that a model makes from a record."""

    reading: str
    mask: int | None = None
    signed: bool = False
    scale: Decimal = ONE
    offset: Decimal = Decimal(0)

    def apply(self, value: Value | None) -> Value | None:
        if self.mask is not None:
            if not isinstance(value, int):
                return None
            value = (value & self.mask) // (self.mask & -self.mask)
            if self.signed and value.bit_length() == self.mask.bit_count():
                value -= 1 << self.mask.bit_count()
        description = describe(self.reading)
        is_bare = description.unit is None and self.scale == 1 and not self.offset
        if is_bare or not isinstance(value, int | Decimal):
            return value
        return plain(EXACT.fma(value, self.scale, self.offset))


class Model(msgspec.Struct, frozen=True, eq=False):
    """Records are selected by `VIB` or by `DIB VIB`, in upper-case hex."""

    id: str
    name: str
    medium: str | None = None
    status: Alarms | None = None
    alarms: dict[str, Alarms] = {}
    payload_alarms: tuple[str, ...] = ()
    """What the maker's own payload can raise."""
    rules: dict[str, tuple[Rule, ...]] = {}
    labels: dict[str, str] = {}
    storage_labels: tuple[tuple[range, str], ...] = ()
    monthly: tuple[int, ...] = ()
    """Storage numbers that hold month ends, newest first."""
    float_scales: dict[int, Decimal] = {}
    """By VIF: what its floating-point values are off by, as the meter names the wrong unit."""

    @property
    def alarm_names(self) -> list[str]:
        groups = (*self.alarms.values(), *([self.status] if self.status else []))
        return [
            *(name for group in groups for _, _, name in group.conditions),
            *self.payload_alarms,
        ]

    def label(self, header: Header) -> str | None:
        label = self.labels.get(f"{header.dib} {header.vib}") or self.labels.get(header.vib)
        stored = (text for numbers, text in self.storage_labels if header.storage in numbers)
        scale = self.correction(header)
        scaled = f"corrected by a factor of {scale:f}" if scale else None
        return ", ".join(filter(None, (label, next(stored, None), scaled))) or None

    def correction(self, header: Header) -> Decimal | None:
        """The factor that makes this record's value true, if it needs one."""
        vif = int(header.vib[:2], 16) & 0x7F
        return self.float_scales.get(vif) if header.coding == REAL else None

    def alarms_in(self, header: Header) -> Iterator[Alarms]:
        if alarms := self.alarms.get(f"{header.dib} {header.vib}"):
            yield alarms
        is_current = not (header.storage or header.tariff or header.subunit)
        if is_current and (alarms := self.alarms.get(header.vib)):
            yield alarms

    def rules_for(self, header: Header) -> Iterator[tuple[Rule, int]]:
        """Each with the storage number of its reading. One named by its DIB is a current value."""
        yield from ((rule, 0) for rule in self.rules.get(f"{header.dib} {header.vib}", ()))
        if header.function == "instantaneous" and not (header.tariff or header.subunit):
            yield from ((rule, header.storage) for rule in self.rules.get(header.vib, ()))


class Product(NamedTuple):
    """One line of a profile's `products`."""

    manufacturers: tuple[str, ...]
    versions: tuple[int, ...]
    """Empty for any version."""
    device_types: tuple[int, ...]
    model: Model
    """With alarm bits only if the versions are named: another version may use them differently."""
    profile: Model
    """With everything, for a user who says that this profile fits."""

    def covers(self, manufacturer: str, version: int, device_type: int) -> bool:
        return (
            manufacturer in self.manufacturers
            and device_type in self.device_types
            and (version in self.versions or not self.versions)
        )
