"""Changing a folder of key files: saving and removing meters, and the two steps of a key change."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec.structs import replace

from wmbus.errors import Error, KeyFormatError
from wmbus.keys import disk, meter_file
from wmbus.keys.files import KeysPath, key_files, locate, read_key_file
from wmbus.keys.ring import Key, KeyRing, Meter, merge, unassigned_keys
from wmbus.keys.source import decode_text, file_error, located, read_limited
from wmbus.link.address import Address

OtherKey = Literal["refuse", "replace", "keep"]
"""What to do where a meter already has a different key. `keep` makes both candidates."""
Outcome = Literal["added", "changed", "unchanged"]


class KeyConflictError(Error):
    """Saving would overwrite different keys. Nothing was changed."""


class Entry(NamedTuple):
    file: Path
    meter: Meter
    readable: bool = True

    @property
    def is_ours(self) -> bool:
        """Whether the file is one meter's and in our format, so that we may rewrite it."""
        return _has_our_suffix(self.file)


def read_entries(path: KeysPath) -> tuple[list[Entry], list[str]]:
    """Every meter with its file, and why files could not be read."""
    location = locate(path)
    entries: list[Entry] = []
    problems = []
    for file in key_files(location):
        try:
            meters = read_key_file(file, in_folder=file != location)
            entries += (Entry(file, meter) for meter in meters)
        except KeyFormatError as error:
            problems.append(str(error))
            if _has_our_suffix(file):
                meter_id = meter_file.id_of_file(file)
                stand_in = Meter(meter_id) if meter_id else unassigned_keys(())
                if meter_id or file.stem == meter_file.UNASSIGNED:
                    entries.append(Entry(file, stand_in, readable=False))
    return entries, problems


def save_meters(
    path: KeysPath,
    meters: Iterable[Meter],
    other_key: OtherKey = "refuse",
    settings: Mapping[str, object] | None = None,
) -> Counter[Outcome]:
    """File all these meters, or none. What the files already say stays, but for `settings`."""
    with _editing(path) as edit:
        outcomes = Counter(edit.save(meter, other_key, settings or {}) for meter in KeyRing(meters))
        if edit.conflicts:
            raise KeyConflictError(_conflict_text(edit.conflicts))
    return outcomes


def remove_meter(path: KeysPath, wanted: Meter) -> list[Path]:
    """Delete a meter's files, and name them."""
    if not locate(path).exists():
        raise Error(located(locate(path), "no such folder"))
    with _editing(path) as edit:
        entries = edit.entries_of(wanted)
        if not entries:
            raise Error(located(edit.folder, f"no key file is for {_label(wanted)}"))
        _require_ours(entries)
        edit.obsolete += (entry.file for entry in entries)
    return edit.obsolete


def add_keys(path: KeysPath, address: Address, *keys: Key) -> None:
    """Give a meter further candidate keys and keep those it has. Durable on return.

    For a key change pass the key in use too: it may have come from somewhere other than a file.
    """
    with _editing(path) as edit:
        own = edit.own_entry(address)
        known = KeyRing(entry.meter for entry in edit.entries).find(address)
        # A meter that had only a wildcard's key stays under that wildcard's rule.
        rule = {"min_security": known.min_security} if known and not known.unassigned else {}
        meter = own or Meter(address.id.upper(), manufacturer=edit.needs_maker(address))
        edit.save(replace(meter, keys=keys), "keep", rule)
        if edit.conflicts:
            raise KeyConflictError(_conflict_text(edit.conflicts))


def drop_key(path: KeysPath, address: Address, secret: bytes) -> bool:
    """Take a key out of a meter's own file, but never its last. False if it was not there."""
    with _editing(path) as edit:
        own = edit.own_entry(address)
        entries = [entry for entry in edit.entries_of(own) if entry.is_ours] if own else []
        if not entries or not all(entry.readable for entry in entries):
            return False
        meter = merge([entry.meter for entry in entries])
        kept = tuple(key for key in meter.keys if key.secret != secret)
        if kept == meter.keys:
            return False
        if not kept:
            raise Error(f"this is the only key of {_label(meter)}, so it stays")
        edit.write(replace(meter, keys=kept), entries)
    return True


@contextmanager
def _editing(path: KeysPath) -> Iterator["_Edit"]:
    folder = locate(path)
    try:
        if folder.exists() and not folder.is_dir():
            raise file_error(folder, "keys are saved in a folder, and this is a file")
        with disk.locked(folder):
            edit = _Edit(folder)
            yield edit
            disk.commit(folder, edit.texts, edit.obsolete)
    except OSError as error:
        raise Error(located(folder, f"cannot write here: {error.strerror}")) from None


class _Edit:
    """The folder as it is, and the changes to make to it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.entries, _ = read_entries(folder)
        self.texts: dict[Path, str] = {}
        self.obsolete: list[Path] = []
        self.conflicts: list[Entry] = []
        self._stems = {file.stem.lower() for file in folder.iterdir() if _has_our_suffix(file)}
        self._unclaimed: dict[str, list[Entry]] = {}
        for entry in self.entries:
            self._unclaimed.setdefault(entry.meter.id, []).append(entry)

    def entries_of(self, meter: Meter) -> list[Entry]:
        """The entries that mean this meter, also where one side names no manufacturer."""
        alike = self._unclaimed.get(meter.id, [])
        alike = [entry for entry in alike if entry.meter.unassigned == meter.unassigned]
        same = [entry for entry in alike if entry.meter.selector == meter.selector]
        if same or not meter.named:
            return [entry for entry in same if entry.meter.exclude == meter.exclude] or same
        near = [entry for entry in alike if entry.meter.selector.overlaps(meter.selector)]
        selectors = sorted({str(entry.meter.selector) for entry in near})
        if len(selectors) > 1:
            raise KeyFormatError(f"there are {' and '.join(selectors)}; say which one you mean")
        return near

    def own_entry(self, address: Address) -> Meter | None:
        meters = (entry.meter for entry in self._unclaimed.get(address.id.upper(), []))
        matching = (meter for meter in meters if meter.matches(address))
        return min(matching, key=lambda meter: meter.selector.vagueness, default=None)

    def needs_maker(self, address: Address) -> str | None:
        """The manufacturer, if another one's meter is filed under the same id."""
        return address.manufacturer if address.id.upper() in self._unclaimed else None

    def save(self, new: Meter, other_key: OtherKey, settings: Mapping[str, object]) -> Outcome:
        entries = self.entries_of(new)
        for entry in entries:
            self._unclaimed[new.id].remove(entry)
        disputed = [entry for entry in entries if _disputes(entry, new, other_key)]
        if disputed and other_key != "replace":
            self.conflicts += disputed
            return "unchanged"
        _require_ours(disputed)
        ours = [entry for entry in entries if entry.is_ours]
        old = merge([entry.meter for entry in ours]) if ours else None
        meter = replace(_updated(old, new, bool(disputed)) if old else new, **settings)
        if meter == old and not disputed:
            return "unchanged"
        self.write(meter, ours)
        return "changed" if old else "added"

    def write(self, meter: Meter, before: list[Entry]) -> None:
        """Put a meter in one file, in place of those it had."""
        files = [entry.file for entry in before]
        plain = meter_file.fits_key_file(meter) and all(file.suffix == ".key" for file in files)
        suffix = ".key" if plain else ".toml"
        usable = [file for file in files if self._may_become(file, suffix, meter, files)]
        target = usable[-1].with_suffix(suffix) if usable else self._free_name(meter, suffix)
        text = (meter_file.format_key_file if plain else meter_file.format_toml_file)(meter)
        self.texts[target] = "".join(_comments(e.file) for e in before if e.readable) + text
        self.obsolete += (file for file in files if file != target)

    def _may_become(self, file: Path, suffix: str, meter: Meter, files: list[Path]) -> bool:
        target = file.with_suffix(suffix)
        says_id = meter.unassigned or meter_file.id_of_file(file) == meter.id
        return says_id and (target in files or not (target.exists() or target in self.texts))

    def _free_name(self, meter: Meter, suffix: str) -> Path:
        stem = meter_file.file_stem(meter)
        maker = meter.manufacturer if meter.manufacturer and meter.manufacturer.isalpha() else 2
        stems = chain((stem, f"{stem}-{maker}"), (f"{stem}-{number}" for number in count(2)))
        free = next(stem for stem in stems if stem.lower() not in self._stems)
        self._stems.add(free.lower())
        return self.folder / (free + suffix)


def _has_our_suffix(file: Path) -> bool:
    return file.suffix.lower() in meter_file.SUFFIXES


def _slot(key: Key) -> tuple[int | None, int | None]:
    return key.id, key.version


def _disputes(entry: Entry, new: Meter, other_key: OtherKey) -> bool:
    """Whether saving `new` as the meter's keys would cost a key that this entry has."""
    if not entry.readable:
        return True
    old, second = entry.meter, new.authentication_key
    if second and old.authentication_key not in (None, second):
        return True
    if other_key == "keep" or new.unassigned:
        return False
    # Being told a key that is already there changes nothing, unless it is to replace the others.
    fresh = {_slot(key) for key in new.keys if other_key == "replace" or key not in old.keys}
    return any(_slot(key) in fresh and key not in new.keys for key in old.keys)


def _updated(old: Meter, new: Meter, replacing: bool) -> Meter:
    if new.unassigned:
        return unassigned_keys(old.keys + new.keys)
    slots = set(map(_slot, new.keys)) if replacing else set()
    kept = replace(old, keys=tuple(key for key in old.keys if _slot(key) not in slots))
    return replace(
        merge([kept, new]),
        manufacturer=new.manufacturer or old.manufacturer,
        version=old.version if new.version is None else new.version,
        device_type=old.device_type if new.device_type is None else new.device_type,
        exclude=new.exclude or old.exclude,
        authentication_key=new.authentication_key or old.authentication_key,
    )


def _comments(file: Path) -> str:
    lines = decode_text(read_limited(file)).split("\n")
    return "".join(f"{line.strip()}\n" for line in lines if line.lstrip().startswith("#"))


def _require_ours(entries: list[Entry]) -> None:
    for entry in entries:
        if not entry.is_ours:
            cause = f"{_label(entry.meter)} is in this file, which is not ours to change; edit it"
            raise Error(located(entry.file, cause))


def _label(meter: Meter) -> str:
    return "keys without an id" if meter.unassigned else f"meter {meter.selector}"


def _conflict_text(conflicts: list[Entry]) -> str:
    first = conflicts[0]
    fault = "already has a different key" if first.readable else "has a file that cannot be read"
    more = f" (and so do {len(conflicts) - 1} more)" if len(conflicts) > 1 else ""
    return located(first.file, f"{_label(first.meter)} {fault}{more}")
