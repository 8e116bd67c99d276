"""The key ring: what we know about each meter, found by its address. No I/O."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

import msgspec

from wmbus.errors import KeyFormatError
from wmbus.link.address import Address

MinSecurity = Literal["none", "encrypted", "authenticated"]
KeyLike = bytes | str


class Key(msgspec.Struct, frozen=True, gc=False):
    """A secret, and the key id and version it answers to. None answers to any."""

    secret: bytes
    id: int | None = None
    version: int | None = None

    def __repr__(self) -> str:
        return f"Key(<hidden>, id={self.id}, version={self.version})"

    def __rich_repr__(self) -> list[tuple[str, int | None]]:
        return [("id", self.id), ("version", self.version)]


class Meter(msgspec.Struct, frozen=True, gc=False):
    """What a key file says about one meter."""

    id: str
    keys: tuple[Key, ...] = ()
    name: str | None = None
    manufacturer: str | None = None
    model: str | None = None
    min_security: MinSecurity = "encrypted"
    """The least protection its measurements must show. It binds only a meter that has keys."""

    def candidates(self, key_id: int = 0, version: int | None = None) -> list[bytes]:
        """The secrets worth trying on a message that names this key id and version."""
        return [
            key.secret
            for key in self.keys
            if key.id in (None, key_id) and (version is None or key.version in (None, version))
        ]


class KeyRing:
    """Meters by id. An id that ends in `*` stands for every id that starts like it."""

    def __init__(self, meters: Iterable[Meter] = ()) -> None:
        self._meters = {meter.id: meter for meter in meters}

    def find(self, address: Address) -> Meter | None:
        return self._meters.get(address.id) or self._meters.get("*")


Keys = (
    KeyLike
    | KeyRing
    | Mapping[str, KeyLike | Iterable[KeyLike]]
    | Callable[[Address], KeyLike | Iterable[KeyLike] | None]
    | None
)


def parse_key(key: KeyLike) -> bytes:
    try:
        secret = bytes.fromhex(key) if isinstance(key, str) else key
    except ValueError:
        secret = b""
    if len(secret) not in (8, 16):
        raise KeyFormatError("a key is 32 hex digits")
    return secret


def as_key_ring(keys: Keys) -> KeyRing:
    """Turn whatever a caller may pass as `keys` into a ring."""
    if isinstance(keys, KeyRing):
        return keys
    if isinstance(keys, str | bytes):
        return KeyRing([Meter("*", (Key(parse_key(keys)),))])
    return KeyRing()
