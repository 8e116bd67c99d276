"""Keeping a running listener's keys in step with their files."""

import logging
import os
import stat
from pathlib import Path
from typing import NamedTuple

from wmbus.errors import KeyFormatError
from wmbus.keys.files import KeysPath, is_key_file, key_files, locate, read_key_file
from wmbus.keys.ring import KeyRing, Meter
from wmbus.keys.source import located

log = logging.getLogger(__name__)


class _Stamp(NamedTuple):
    """What changes when a file is written, replaced, or given other permissions."""

    inode: int
    size: int
    modified: int
    changed: int
    mode: int


def _stamp(status: os.stat_result) -> _Stamp:
    times = (status.st_mtime_ns, status.st_ctime_ns)
    return _Stamp(status.st_ino, status.st_size, *times, status.st_mode)


class KeyWatcher:
    """`ring` holds the keys at `path`, and `poll` renews it. Problems are logged, once each.

    Starting raises KeyFormatError if a path was given and nothing there can be read. Later, a
    file that turns bad keeps the keys it had, and so does a folder or list that goes missing.
    """

    def __init__(self, path: KeysPath = None) -> None:
        self._location = locate(path)
        self._stamps: dict[str, _Stamp] = {}
        self._meters: dict[str, list[Meter]] = {}
        self._unreachable = False
        self.ring = KeyRing()
        if path is not None:
            key_files(self._location)  # raises if there is no such place
        errors = self._read(self._scan() or {})
        if errors and path is not None and not any(self._meters.values()):
            raise errors[0]
        for error in errors:
            log.warning("%s (this file is left out)", error)

    def poll(self) -> bool:
        """Read the files that changed. True if `ring` is now another one. Blocks, never raises."""
        stamps = self._scan()
        if stamps is None or stamps == self._stamps:
            return False
        before = self.ring
        for error in self._read(stamps):
            log.warning("%s (the keys in use stay as they were)", error)
        return self.ring is not before

    def _scan(self) -> dict[str, _Stamp] | None:
        try:
            stamps = _stamps(self._location)
        except OSError as error:
            if self._meters and not self._unreachable:
                cause = f"{error.strerror} (the keys in use stay as they were)"
                log.warning("%s", located(self._location, cause))
            self._unreachable = True
            return None
        self._unreachable = False
        return stamps

    def _read(self, stamps: dict[str, _Stamp]) -> list[KeyFormatError]:
        meters = {name: self._meters.get(name, []) for name in sorted(stamps)}
        changed = [name for name in meters if stamps[name] != self._stamps.get(name)]
        errors = []
        for name in changed:
            file = Path(name)
            # A file that had keys must still have some: it may be caught half written.
            optional = file != self._location and not meters[name]
            try:
                meters[name] = read_key_file(file, in_folder=optional)
            except KeyFormatError as error:
                errors.append(error)
        with_keys = [Path(name) for name in changed if any(meter.keys for meter in meters[name])]
        if warning := exposure_warning(with_keys):
            log.warning("%s", warning)
        meters = {name: found for name, found in meters.items() if found}
        if meters != self._meters:
            self.ring = KeyRing(meter for found in meters.values() for meter in found)
        self._stamps, self._meters = stamps, meters
        return errors


def _stamps(location: Path) -> dict[str, _Stamp]:
    status = location.stat()
    if stat.S_ISREG(status.st_mode):
        return {str(location): _stamp(status)}
    if not stat.S_ISDIR(status.st_mode):  # a pipe can be read only once
        return {str(location): _Stamp(0, 0, 0, 0, 0)}
    stamps = {}
    with os.scandir(location) as entries:
        for entry in entries:
            try:
                if is_key_file(entry):
                    stamps[entry.path] = _stamp(entry.stat())
            except FileNotFoundError:  # removed while we look
                continue
    return stamps


def exposure_warning(files: list[Path]) -> str | None:
    """One line about those of these files that other users may read."""
    exposed = [file for file in files if _readable_by_others(file)]
    if not exposed:
        return None
    more = f" and {len(exposed) - 1} more beside it" if len(exposed) > 1 else ""
    return located(exposed[0], f"other users can read this key file{more}; run chmod 600")


def _readable_by_others(file: Path) -> bool:
    try:
        mode = file.stat().st_mode
    except OSError:
        return False
    return stat.S_ISREG(mode) and bool(mode & (stat.S_IRGRP | stat.S_IROTH))
