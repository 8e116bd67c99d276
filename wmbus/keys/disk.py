"""Changing files of secrets so that a crash or power cut leaves each one whole: old or new."""

import fcntl
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX, _SUFFIX = ".wmbus-", ".tmp"
# Beyond this, one flush of everything is much quicker on an SD card than one for each file.
_FLUSHED_SINGLY = 200


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other writers out of it."""
    _make(folder)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        for left_by_a_crash in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
            left_by_a_crash.unlink()
        yield
    finally:
        os.close(descriptor)


def _make(folder: Path) -> None:
    for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
        missing.mkdir(mode=0o700 if missing == folder else 0o755, exist_ok=True)
        _flush(missing.parent)


def commit(folder: Path, texts: Mapping[Path, str], obsolete: Iterable[Path] = ()) -> None:
    """Write files with mode 0600, then remove others. All is on disk when this returns.

    No file is replaced until all are written, so a full disk changes nothing.
    """
    staged: dict[Path, Path] = {}
    singly = len(texts) <= _FLUSHED_SINGLY
    try:
        for path, text in texts.items():
            descriptor, name = tempfile.mkstemp(_SUFFIX, _PREFIX, folder)
            staged[path] = Path(name)
            _write(descriptor, text, folder, flush=singly)
        if not singly:
            os.sync()
        for path in texts:
            staged[path].replace(path)
            del staged[path]
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
    _flush(folder)
    for path in obsolete:
        path.unlink(missing_ok=True)
        _flush(folder)


def _write(descriptor: int, text: str, folder: Path, *, flush: bool) -> None:
    with os.fdopen(descriptor, "wb") as file:
        if os.geteuid() == 0:  # under sudo, the service that owns the folder must still read it
            owner = folder.stat()
            with suppress(PermissionError):
                os.fchown(descriptor, owner.st_uid, owner.st_gid)
        file.write(text.encode())
        file.flush()
        if flush:
            os.fsync(descriptor)


def _flush(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
