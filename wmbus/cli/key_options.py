"""`--keys` and `--key`, as every command that decodes takes them."""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click
from msgspec.structs import replace

from wmbus.errors import KeyFormatError
from wmbus.keys.files import KeysPath, load_keys
from wmbus.keys.ids import EVERY_METER
from wmbus.keys.ring import Key, KeyRing, Meter, parse_key, select_meters

Command = TypeVar("Command", bound=Callable[..., Any])

# The `=` between id and key is the first that neither follows `.M`, `.V` or `.T` nor ends base64.
_BETWEEN_ID_AND_KEY = r"(?i)(?<!\.[MVT])=(?!=?$)"


def key_options(command: Command) -> Command:
    """Add `--keys` and `--key`, which arrive as the parameters `keys` and `key`."""
    one_key = click.option(
        "--key",
        multiple=True,
        metavar="[ID=]KEY",
        help="A key for one meter, or without ID for every meter. May be repeated.",
    )
    files = click.option(
        "--keys",
        metavar="PATH",
        help="A folder of key files, or a list of keys.  [default: ~/.config/wmbus/keys]",
    )
    return files(one_key(command))


def key_ring(keys: KeysPath, key: Iterable[str] = ()) -> KeyRing:
    """The ring for both options. A bad file in a folder costs a warning, not the other meters."""
    given = given_keys(key)
    stored = load_keys(keys, on_error=_warn)
    return given.merged(stored) if any(given) else stored


def given_keys(key: Iterable[str]) -> KeyRing:
    """The ring for `--key` alone."""
    return KeyRing(meter for text in key for meter in _parse(text))


def _parse(text: str) -> list[Meter]:
    *ids, written = re.split(_BETWEEN_ID_AND_KEY, text, maxsplit=1) if "=" in text else [text]
    try:
        if not ids:
            return [Meter(EVERY_METER, (Key(parse_key(written)),))]
        meters = select_meters(ids[0], ())  # first, so that KEY=ID is called a swap
        return [replace(meter, keys=(Key(parse_key(written)),)) for meter in meters]
    except KeyFormatError as error:
        raise KeyFormatError(f"--key: {error}") from None


def _warn(problem: str) -> None:
    click.echo(f"wmbus: {problem} (this file is left out)", err=True)
