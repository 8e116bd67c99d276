"""What a decoder learns and must not forget in a restart: counters and compact formats."""

from collections.abc import Iterable

from wmbus.errors import DuplicateError, ReplayError
from wmbus.link.crc import crc16

Row = tuple[str, str, bytes | None]
"""Kind, key and value, for a store to keep. A value of None deletes the row."""

COUNTER, PROTECTED_FORMAT, OPEN_FORMAT = "counter", "format", "open format"
MAX_UNNAMED_COUNTERS = 100_000
MAX_FORMATS = 4096  # of each kind
MAX_FORMAT_SIZE = 512
MAX_FORMATS_PER_SIGNATURE = 8
MAX_OWN_FORMATS, MAX_OWNERS = 8, 250_000
_NEAR_THE_END, _NEAR_THE_START = 0xFFFF0000, 0x00010000


class Memory:
    """Only an authentic message adds a counter, and formats heard in the clear are kept apart,
    so a stranger's transmitter can neither push out nor spoil what keyed meters have taught us.

    A CRC is easily matched, so one leaked key could still put a lookalike in place of a shared
    format. Each meter that a key file names therefore keeps its own formats as well.
    """

    def __init__(
        self, rows: Iterable[Row] = (), *, journal: bool = True, allow_repeats: bool = False
    ) -> None:
        """`journal` keeps changes for `take_changes`. `allow_repeats` reads a message again."""
        self._allow_repeats = allow_repeats
        self._counters: dict[str, bytes] = {}
        self._unnamed: dict[str, None] = {}
        self._formats: dict[str, dict[bytes, int]] = {PROTECTED_FORMAT: {}, OPEN_FORMAT: {}}
        self._by_signature: dict[tuple[str, int], list[bytes]] = {}
        self._own: dict[str, tuple[bytes, ...]] = {}
        self._changes: dict[tuple[str, str], bytes | None] | None = None
        for kind, key, value in rows:
            if kind == COUNTER and value:
                self._counters[key] = value
            elif kind == PROTECTED_FORMAT and ":" in key:
                owner, _, heads = key.partition(":")
                self._keep_own(owner, bytes.fromhex(heads))
            elif kind in self._formats:
                self.learn_format(bytes.fromhex(key), protected=kind == PROTECTED_FORMAT)
        self._changes = {} if journal else None

    def advance_counter(self, key: str, counter: int, proof: bytes, *, named: bool = True) -> None:
        """Accept the counter of an authentic message, or raise because it is not new.

        `key` starts with the meter's id and a colon. `proof` is the message's MAC or tag.
        Meters that only a wildcard has `named` share a limited room.
        """
        seen = counter.to_bytes(4) + proof
        last = self._counters.get(key)
        if last == seen:
            if self._allow_repeats:
                return
            raise DuplicateError(f"the message with counter {counter} has been read before")
        if last is not None:
            previous = int.from_bytes(last[:4])
            if counter <= previous and not (
                previous >= _NEAR_THE_END and counter < _NEAR_THE_START
            ):
                raise ReplayError(
                    f"counter {counter} is not above {previous}: an old message, "
                    "or a meter that was reset (then reset its counter here too)"
                )
        self._counters[key] = seen
        self._note(COUNTER, key, seen)
        self._unnamed.pop(key, None)
        if not named:
            self._unnamed[key] = None
            if len(self._unnamed) > MAX_UNNAMED_COUNTERS:
                self._forget_counter(next(iter(self._unnamed)))

    def reset_counter(self, meter_id: str) -> None:
        for key in [key for key in self._counters if key.startswith(f"{meter_id}:")]:
            self._forget_counter(key)

    def learn_format(self, heads: bytes, *, protected: bool, owner: str | None = None) -> None:
        """Remember the record headers of a full frame, to expand later compact frames."""
        if protected and owner and heads not in self._own.get(owner, ()):
            self._keep_own(owner, heads)
        kind = PROTECTED_FORMAT if protected else OPEN_FORMAT
        known = self._formats[kind]
        if heads in known or not 0 < len(heads) <= MAX_FORMAT_SIZE:
            return
        known[heads] = signature = crc16(heads)
        alike = self._by_signature.setdefault((kind, signature), [])
        alike.append(heads)
        self._note(kind, heads.hex(), b"\1")
        if len(alike) > MAX_FORMATS_PER_SIGNATURE:
            self._forget_format(kind, alike[0])
        elif len(known) > MAX_FORMATS:
            self._forget_format(kind, next(iter(known)))

    def formats(self, signature: int, *, protected: bool) -> list[bytes]:
        return self._by_signature.get(
            (PROTECTED_FORMAT if protected else OPEN_FORMAT, signature), []
        )

    def own_formats(self, owner: str, signature: int) -> list[bytes]:
        return [heads for heads in self._own.get(owner, ()) if crc16(heads) == signature]

    def take_changes(self) -> list[Row]:
        """What has changed since the last call."""
        if not self._changes:
            return []
        changes, self._changes = self._changes, {}
        return [(kind, key, value) for (kind, key), value in changes.items()]

    def _keep_own(self, owner: str, heads: bytes) -> None:
        own = self._own.get(owner, ())
        if len(heads) > MAX_FORMAT_SIZE or (not own and len(self._own) >= MAX_OWNERS):
            return
        self._own[owner] = (heads, *own[: MAX_OWN_FORMATS - 1])
        self._note(PROTECTED_FORMAT, f"{owner}:{heads.hex()}", b"\1")
        if len(own) == MAX_OWN_FORMATS:
            self._note(PROTECTED_FORMAT, f"{owner}:{own[-1].hex()}", None)

    def _forget_counter(self, key: str) -> None:
        del self._counters[key]
        self._unnamed.pop(key, None)
        self._note(COUNTER, key, None)

    def _forget_format(self, kind: str, heads: bytes) -> None:
        place = kind, self._formats[kind].pop(heads)
        self._by_signature[place].remove(heads)
        if not self._by_signature[place]:
            del self._by_signature[place]
        self._note(kind, heads.hex(), None)

    def _note(self, kind: str, key: str, value: bytes | None) -> None:
        if self._changes is not None:
            self._changes[kind, key] = value
