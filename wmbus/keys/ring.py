"""The key ring: what we know about each meter, found by its address. No I/O."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal

import msgspec
from msgspec.structs import replace

from wmbus.errors import KeyFormatError
from wmbus.keys.ids import EVERY_METER, ID_DIGITS, Selector, parse_selection
from wmbus.keys.spelling import KeyLike, parse_key
from wmbus.link.address import REMEMBERED_ADDRESSES, Address

__all__ = [
    "Key",
    "KeyLike",
    "KeyRing",
    "Keys",
    "Meter",
    "MinSecurity",
    "as_key_ring",
    "merge",
    "parse_key",
    "select_meters",
    "unassigned_keys",
]

MinSecurity = Literal["none", "encrypted", "authenticated"]
KeyFunction = Callable[[Address], KeyLike | Iterable[KeyLike] | None]

# Each is tried on every stranger's telegram, and one in 65,536 passes mode 5's check by chance.
MAX_UNASSIGNED_KEYS = 1000
MOST_KEYS_REMEMBERED = 8
"""For one address. Keys without ids apply to every stranger, and a copy for each would add up."""


class Key(msgspec.Struct, frozen=True, gc=False):
    """A secret, and the key id and version it answers to. None answers to any."""

    secret: bytes
    id: int | None = None
    version: int | None = None

    def __repr__(self) -> str:
        return f"Key(<hidden>, id={self.id}, version={self.version})"

    def __rich_repr__(self) -> list[tuple[str, int | None]]:
        return [("id", self.id), ("version", self.version)]


class Meter(msgspec.Struct, frozen=True, gc=False, repr_omit_defaults=True):
    """What a key file says about one meter, or about all whose id starts like `1234*`."""

    id: str
    keys: tuple[Key, ...] = ()
    name: str | None = None
    manufacturer: str | None = None
    model: str | None = None
    min_security: MinSecurity = "encrypted"
    """The least protection its measurements must show. It binds only a meter that has keys."""
    authentication_key: Key | None = None
    """DLMS only."""
    version: int | None = None
    device_type: int | None = None
    exclude: tuple[Selector, ...] = ()
    unassigned: bool = False
    """The keys came without ids: worth a try, but nobody said that one is this meter's."""

    @property
    def named(self) -> bool:
        """Whether the user gave this very id, and not a wildcard that happens to match."""
        return not self.id.endswith("*")

    @property
    def selector(self) -> Selector:
        return Selector(self.id, self.manufacturer, self.version, self.device_type)

    def candidates(self, key_id: int = 0, version: int | None = None) -> list[bytes]:
        """The secrets worth trying on a message that names this key id and version."""
        return [
            key.secret
            for key in self.keys
            if key.id in (None, key_id) and (version is None or key.version in (None, version))
        ]

    def matches(self, address: Address) -> bool:
        excluded = self.exclude and any(selector.matches(address) for selector in self.exclude)
        return not excluded and self.selector.matches(address)

    def same_entry(self, other: "Meter") -> bool:
        """Whether both speak of exactly the same meters."""
        mine = (self.selector, self.exclude, self.unassigned)
        return mine == (other.selector, other.exclude, other.unassigned)


class KeyRing:
    """Meters by id. It never changes: a reload makes a new ring."""

    def __init__(self, meters: Iterable[Meter] = (), functions: Iterable[KeyFunction] = ()) -> None:
        self._functions = tuple(functions)
        self.is_fixed = not self._functions
        """Whether its answers may be remembered. A function may learn a key later."""
        self._by_id: dict[str, tuple[Meter, ...]] = {}
        self._found: dict[Address, Meter | None] = {}
        for meter in meters:
            self._add(meter)
        starts = {len(meter_id) - 1 for meter_id in self._by_id if meter_id.endswith("*")}
        self._wildcard_lengths = sorted(starts.intersection(range(ID_DIGITS)), reverse=True)

    def _add(self, meter: Meter) -> None:
        entries = self._by_id.get(meter.id, ())
        for index, entry in enumerate(entries):
            if entry.same_entry(meter):
                joined = merge([entry, meter])
                self._by_id[meter.id] = (*entries[:index], joined, *entries[index + 1 :])
                return
        self._by_id[meter.id] = (*entries, meter)

    def __iter__(self) -> Iterator[Meter]:
        return (meter for entries in self._by_id.values() for meter in entries)

    def __repr__(self) -> str:
        return f"<KeyRing of {sum(1 for _ in self)} entries>"

    def merged(self, *others: "KeyRing") -> "KeyRing":
        """A ring with the keys of all. Where they overlap, this ring's keys and names are first."""
        rings = (self, *others)
        return KeyRing(
            (meter for ring in rings for meter in ring),
            (function for ring in rings for function in ring._functions),
        )

    def find(self, address: Address) -> Meter | None:
        """All that applies to this address as one Meter, with the closest match's keys first."""
        if not self.is_fixed:
            return _combine(self._ask_functions(address) + self._matches(address))
        try:
            return self._found[address]
        except KeyError:
            found = _combine(self._matches(address))
        if found is None or len(found.keys) <= MOST_KEYS_REMEMBERED:
            if len(self._found) >= REMEMBERED_ADDRESSES:
                self._found.clear()
            self._found[address] = found
        return found

    def _matches(self, address: Address) -> list[Meter]:
        heard = address.id.upper()
        matches: list[Meter] = []
        for meter_id in (heard, *[f"{heard[:length]}*" for length in self._wildcard_lengths]):
            found = [meter for meter in self._by_id.get(meter_id, ()) if meter.matches(address)]
            if len(found) > 1:
                found.sort(key=lambda entry: entry.selector.vagueness)
            matches += found
        return matches

    def _ask_functions(self, address: Address) -> list[Meter]:
        answers = (_keys(function(address)) for function in self._functions)
        return [Meter(address.id, keys) for keys in answers if keys]


Keys = (
    KeyLike
    | KeyRing
    | Sequence[KeyLike]
    | Mapping[str, KeyLike | Iterable[KeyLike] | None]
    | KeyFunction
    | None
)


def merge(meters: Sequence[Meter]) -> Meter:
    """Join entries: all their keys, and of everything else the first that is stated."""
    stated = {meter.min_security for meter in meters} - {"encrypted"}
    return replace(
        meters[0],
        keys=tuple(dict.fromkeys(key for meter in meters for key in meter.keys)),
        name=next((meter.name for meter in meters if meter.name), None),
        model=next((meter.model for meter in meters if meter.model), None),
        min_security="authenticated" if "authenticated" in stated else min(stated or {"encrypted"}),
        authentication_key=next(filter(None, (meter.authentication_key for meter in meters)), None),
    )


def _combine(matches: list[Meter]) -> Meter | None:
    """What several matching entries, closest first, mean for one meter."""
    if not matches:
        return None
    if len(matches) == 1 and (matches[0].named or not matches[0].name):
        return matches[0]
    assigned = [meter for meter in matches if not meter.unassigned]
    has_own_key = any(meter.keys and meter.named for meter in assigned)
    combined = merge(assigned if has_own_key else sorted(matches, key=lambda m: m.unassigned))
    deciding = (meter for meter in matches if meter.keys or meter.min_security != "encrypted")
    decider = min(deciding, key=lambda meter: meter.unassigned, default=combined)
    return replace(
        combined,
        name=next((meter.name for meter in matches if meter.named and meter.name), None),
        min_security=decider.min_security,
        unassigned=bool(combined.keys) and not any(meter.keys for meter in assigned),
    )


def unassigned_keys(keys: Iterable[Key]) -> Meter:
    """The entry for keys that came without ids. It binds nobody to encrypt."""
    distinct = tuple(dict.fromkeys(keys))
    if len(distinct) > MAX_UNASSIGNED_KEYS:
        raise KeyFormatError(
            f"{len(distinct)} keys have no id, and the limit is {MAX_UNASSIGNED_KEYS}; "
            "put each meter's id beside its key"
        )
    return Meter(EVERY_METER, distinct, min_security="none", unassigned=True)


def select_meters(selection: str, keys: tuple[Key, ...], name: str | None = None) -> list[Meter]:
    """An entry with these keys for each id of a list such as `12345678,2222*,!22220001`."""
    wanted, excluded = parse_selection(selection)
    return [
        Meter(
            selector.id,
            keys,
            name,
            selector.manufacturer,
            version=selector.version,
            device_type=selector.device_type,
            exclude=excluded,
        )
        for selector in wanted
    ]


def as_key_ring(keys: Keys) -> KeyRing:
    """Turn whatever a caller may pass as `keys` into a ring."""
    if isinstance(keys, KeyRing):
        return keys
    if isinstance(keys, os.PathLike) or (isinstance(keys, str) and keys.endswith("/")):
        raise KeyFormatError("keys is a path; pass wmbus.load_keys(path) instead")
    if isinstance(keys, Mapping):
        return KeyRing(
            meter for ids, given in keys.items() for meter in select_meters(str(ids), _keys(given))
        )
    if callable(keys):
        return KeyRing(functions=[keys])
    for_all = _keys(keys)
    return KeyRing([Meter(EVERY_METER, for_all)] if for_all else [])


def _keys(given: KeyLike | Iterable[KeyLike] | None) -> tuple[Key, ...]:
    if given is None:
        return ()
    if isinstance(given, str | bytes | bytearray | memoryview) or not isinstance(given, Iterable):
        return (Key(parse_key(given)),)
    return tuple(Key(parse_key(key)) for key in given)
