"""Loading keys from where `--keys` points: a folder with a file per meter, or a single list.

Every command imports this, so pathlib and the readers are imported only once there are files.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from wmbus.errors import KeyFormatError
from wmbus.keys.ring import KeyRing, Meter

if TYPE_CHECKING:
    from pathlib import Path

KeysPath = str | os.PathLike[str] | None

_LEFT_BY_EDITORS = ("~", "#", ".bak", ".old", ".orig", ".swp", ".tmp", ".save")
_WMBUSMETERS_FOLDERS = ("wmbusmeters.d", "etc/wmbusmeters.d")


def default_folder() -> Path:
    """`wmbus/keys` in the user's config folder."""
    from pathlib import Path

    return Path(_default_name())


def _default_name() -> str:
    config = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")  # noqa: PTH111
    return f"{config}/wmbus/keys"


def load_keys(path: KeysPath = None, *, on_error: Callable[[str], None] | None = None) -> KeyRing:
    """Read a folder of key files, or one list. Without a path, read the default folder, if any.

    A bad file raises KeyFormatError. With `on_error`, that function is told instead, and the
    other files of the folder count; only if none of them can be read is the error raised.
    """
    if path is None and not os.path.isdir(_default_name()):  # noqa: PTH112
        return KeyRing()
    location = locate(path)
    meters: list[Meter] = []
    errors: list[KeyFormatError] = []
    for file in key_files(location):
        try:
            meters += read_key_file(file, in_folder=file != location)
        except KeyFormatError as error:
            errors.append(error)
    for skipped in errors:
        if on_error is None or (path is not None and not meters):
            raise skipped
        on_error(str(skipped))
    return KeyRing(meters)


def locate(path: KeysPath) -> Path:
    """The file or folder to read. wmbusmeters keeps its meters in a folder beside its settings."""
    from pathlib import Path

    if path is None:
        return default_folder()
    if not os.fspath(path):  # an unset shell variable must not come to mean the current folder
        raise KeyFormatError("the path of the keys is empty; name a folder or a list")
    location = Path(os.path.expanduser(path))  # noqa: PTH111
    parent = location.parent if location.name == "wmbusmeters.conf" else location
    inner = (parent / name for name in _WMBUSMETERS_FOLDERS)
    return next(filter(os.path.isdir, inner), location)


def key_files(location: Path) -> list[Path]:
    """The files to read at a location, in the order of their names."""
    from wmbus.keys.source import file_error

    try:
        with os.scandir(location) as entries:
            names = [entry.name for entry in entries if is_key_file(entry)]
    except NotADirectoryError:
        return [location]
    except FileNotFoundError:
        cause = "no such file or folder; `wmbus keys add` makes a folder, and --key takes a key"
        raise file_error(location, cause) from None
    except OSError as error:
        raise file_error(location, error.strerror) from None
    return [location / name for name in sorted(names)]


def is_key_file(entry: os.DirEntry[str]) -> bool:
    name = entry.name
    return not name.startswith(".") and not name.endswith(_LEFT_BY_EDITORS) and entry.is_file()


def read_key_file(file: Path, *, in_folder: bool) -> list[Meter]:
    """All of one file, or KeyFormatError. In a folder, a file may be about something else."""
    from wmbus.keys.importers import read_file

    return read_file(file, in_folder=in_folder).all_or_nothing()
