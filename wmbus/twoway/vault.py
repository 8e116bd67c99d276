"""What must outlast a crash: keys, and the counters used under them. In memory, or on disk."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from wmbus.errors import Error, UsageError
from wmbus.keys import disk, folder
from wmbus.keys.files import KeysPath, default_folder, load_keys, locate
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.keys.source import located
from wmbus.link.address import Address
from wmbus.security.secret import Secret
from wmbus.twoway.errors import SendError

LAST_COUNTER = 0xFFFFFFFF
COUNTERS_FOLDER = ".counters"  # hidden, so that it is never taken for a key file


class Vault:
    """Keeps everything in memory, which suits only a simulated meter."""

    def __init__(self, keys: KeyRing) -> None:
        self.keys = keys
        self._counters: dict[str, int] = {}

    def next_counter(self, meter: Address, key: Secret, at_least: int = 1) -> int:
        """A number that this key never had, and that is on record by the time it is returned."""
        return self._advance(f"{meter.id}-{key.label}", at_least)

    def add_keys(self, meter: Address, *keys: Key) -> None:
        self.keys = self.keys.merged(KeyRing([Meter(meter.id, keys)]))

    def drop_key(self, meter: Address, secret: bytes) -> None:
        self.keys = KeyRing(
            replace(entry, keys=tuple(key for key in entry.keys if key.secret != secret))
            if entry.id == meter.id
            else entry
            for entry in self.keys
        )

    @contextmanager
    def changing_key(self, meter_id: str) -> Iterator[None]:
        """Keep others from changing this meter's key meanwhile."""
        yield

    def _advance(self, name: str, at_least: int) -> int:
        self._counters[name] = _following(self._counters.get(name, 0), at_least)
        return self._counters[name]


class FolderVault(Vault):
    """Keys in their folder, and a file for each counter. Several processes may share it."""

    def __init__(self, path: KeysPath, given: KeyRing, counters: KeysPath = None) -> None:
        self._path, self._given = path, given
        location = locate(path)
        self._home = location if location.is_dir() else default_folder()
        self._folder = Path(counters).expanduser() if counters else self._home / COUNTERS_FOLDER
        self.problems: list[str] = []
        """Why files in the key folder were left out."""
        super().__init__(self._load())

    def add_keys(self, meter: Address, *keys: Key) -> None:
        folder.add_keys(self._path, meter, *keys)
        self.keys = self._load()

    def drop_key(self, meter: Address, secret: bytes) -> None:
        folder.drop_key(self._path, meter, secret)
        self.keys = self._load()

    @contextmanager
    def changing_key(self, meter_id: str) -> Iterator[None]:
        if self._home != locate(self._path):
            cause = "a new key is saved in a folder; make one with `wmbus keys import`"
            raise UsageError(located(locate(self._path), cause))
        with self._locked():
            descriptor = os.open(self._folder / f"{meter_id}.lock", os.O_CREAT | os.O_RDONLY, 0o644)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SendError(f"the key of {meter_id} is being changed already") from None
            self.keys = self._load()
            yield
        finally:
            os.close(descriptor)

    def _load(self) -> KeyRing:
        self.problems.clear()
        return self._given.merged(load_keys(self._path, on_error=self.problems.append))

    def _advance(self, name: str, at_least: int) -> int:
        file = self._folder / name
        with self._locked():
            counter = _following(_read_counter(file), at_least)
            disk.commit(self._folder, {file: f"{counter}\n"})
        return counter

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            if self._folder.parent == self._home and not self._home.exists():
                with disk.locked(self._home):  # makes it as private as any key folder
                    pass
            with disk.locked(self._folder):
                yield
        except OSError as error:
            cause = f"cannot keep counters here: {error.strerror}; name a folder with --counters"
            raise Error(located(self._folder, cause)) from None


def _read_counter(file: Path) -> int:
    if not file.exists():
        return 0
    digits = file.read_bytes().strip()
    if not digits.isdigit() or len(digits) > len(str(LAST_COUNTER)):
        raise Error(located(file, "this is no counter; write a number above the last one used"))
    return int(digits)


def _following(last: int, at_least: int) -> int:
    counter = max(last + 1, at_least)
    if counter > LAST_COUNTER:
        raise SendError("the counter of this key is used up; the meter needs a new key")
    return counter
