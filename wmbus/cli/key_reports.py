"""`wmbus keys list` and `wmbus keys check`: what is filed, and whether it fits. No key is shown."""

import csv
import io
import os
import sys
from pathlib import Path

import click
from msgspec.structs import replace

from dongles.events import Frame
from dongles.text import parse_message
from wmbus.cli.key_options import given_keys, key_options, key_ring
from wmbus.cli.printing import FORMATS
from wmbus.decoder import Decoder
from wmbus.errors import Error, KeyFormatError, UsageError
from wmbus.gateway.plain import csv_cell, printable
from wmbus.keys.files import locate
from wmbus.keys.folder import Entry, read_entries
from wmbus.keys.meter_file import UNASSIGNED
from wmbus.keys.ring import KeyRing
from wmbus.keys.source import abridged, located, read_limited
from wmbus.keys.spelling import without_keys
from wmbus.keys.watch import exposure_warning
from wmbus.link.address import Address
from wmbus.telegram import Telegram, to_json

_FIELDS = ("id", "manufacturer", "name", "model", "keys", "min_security", "file")
Listed = dict[str, str | int | None]


def tell(text: str) -> None:
    click.echo(f"wmbus: {text}", err=True)


@click.command("list")
@click.option(
    "--keys", metavar="PATH", help="A key folder or a list.  [default: ~/.config/wmbus/keys]"
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="[default: table on a terminal, else json]",
)
def list_meters(keys: str | None, output_format: str | None) -> None:
    """Show the meters on file, and how many keys each has."""
    absent = keys is None and not locate(None).exists()
    entries, problems = ([], []) if absent else read_entries(keys)
    entries = [entry for entry in entries if entry.readable]
    rows = sorted(map(_listed, entries), key=lambda row: str(row["id"]))
    printers = {"table": _print_table, "json": _print_json, "csv": _print_csv}
    printers[output_format or ("table" if sys.stdout.isatty() else "json")](rows)
    with_keys = dict.fromkeys(entry.file for entry in entries if entry.meter.keys)
    if warning := exposure_warning(list(with_keys)):
        tell(warning)
    if problems:
        raise KeyFormatError("\n".join(abridged(problems)))
    if not rows:
        tell(located(locate(keys), "no keys yet; use `wmbus keys add` or `wmbus keys import`"))


def _listed(entry: Entry) -> Listed:
    meter = entry.meter
    selection = [str(replace(meter.selector, manufacturer=None))]
    selection += (f"!{selector}" for selector in meter.exclude)
    return {
        "id": UNASSIGNED if meter.unassigned else ",".join(selection),
        "manufacturer": meter.manufacturer,
        "name": meter.name and printable(meter.name),
        "model": meter.model and printable(meter.model),
        "keys": len(meter.keys) + bool(meter.authentication_key),
        "min_security": meter.min_security if meter.keys else None,
        "file": without_keys(entry.file.name),
    }


def _print_json(rows: list[Listed]) -> None:
    for row in rows:
        click.echo(
            to_json({name: value for name, value in row.items() if value is not None}).encode()
        )


def _print_csv(rows: list[Listed]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_FIELDS)
    writer.writerows(map(csv_cell, row.values()) for row in rows)
    click.echo(text.getvalue().encode(), nl=False)


def _print_table(rows: list[Listed]) -> None:
    used = [field for field in _FIELDS if any(row[field] is not None for row in rows)]
    lines = [[field.upper() for field in used]] if rows else []
    lines += (["" if row[field] is None else str(row[field]) for field in used] for row in rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        text = "  ".join(map(str.ljust, line, widths)).rstrip()
        click.echo(text.encode(sys.stdout.encoding, "replace"))


@click.command()
@click.argument("telegrams", nargs=-1, required=True, metavar="HEX|FILE|-...")
@key_options
def check(telegrams: tuple[str, ...], keys: str | None, key: tuple[str, ...]) -> None:
    """Tell whether a key fits a telegram.

    It tries the key given as --key, or else those on file. The exit status is 0 if one fits, and
    1 if none does or the telegram cannot show it.

    \b
      wmbus keys check 2E4493157856... --key 0102030405060708090A0B0C0D0E0F11
    """
    ring = given_keys(key) if key and keys is None else key_ring(keys, key)
    frames = [frame for given in telegrams for frame in _frames(given)]
    decoder = Decoder(ring)
    decoded = [decoder.decode(frame.data, frame.framing, time=frame.time) for frame in frames]
    verdicts = [_verdict(telegram, ring) for telegram in decoded]
    for text in dict.fromkeys(text for _, text in verdicts):
        click.echo(text)
    outcomes = {fits for fits, _ in verdicts}
    if False in outcomes or True not in outcomes:
        raise click.exceptions.Exit(1)


def _frames(given: str) -> list[Frame]:
    is_file = given == "-" or os.path.exists(given)  # noqa: PTH110 (hex may be too long a name)
    path = Path("/dev/stdin" if given == "-" else given)
    events = parse_message(read_limited(path) if is_file else os.fsencode(given))
    frames = [event for event in events if isinstance(event, Frame)]
    if not is_file and len(given) == 32 and not any(f.data[0] == 15 for f in frames):
        raise UsageError("an argument looks like a key; give the telegram, and the key as --key")
    if not frames:
        cause = "holds no telegram" if is_file else "an argument is neither hex nor a file"
        raise Error(located(path, cause)) if is_file else UsageError(f"{cause}; see --help")
    return frames


def _verdict(telegram: Telegram, ring: KeyRing) -> tuple[bool | None, str]:
    """Whether the key fits, or None if this telegram cannot show it; and that in words."""
    address, security = telegram.address, telegram.security
    if address is None or telegram.state == "damaged":
        return None, f"cannot tell from this frame: {telegram.problem or 'it names no meter'}"
    meters = (ring.find(known) for known in (address, telegram.sender) if known)
    has_key = any(meter and meter.keys for meter in meters)
    if telegram.state in ("wrong_key", "no_key"):
        return False, f"{address}: {'the key does not fit' if has_key else _no_key(address, ring)}"
    if "default_key" in (telegram.details or ()):
        own = "the key does not fit" if has_key else "no key is on file"
        return False if has_key else None, f"{address}: {own}, but its maker's default key fits"
    # A payload that holds a secret is withheld, though it was read.
    was_opened = telegram.payload is not None or telegram.state in ("ok", "partial")
    if security and (security.encrypted or security.authenticated) and was_opened:
        return True, f"{address}: the key fits"
    if security and not security.encrypted and telegram.state != "waiting":
        return None, f"{address}: this telegram is not encrypted, so it cannot test a key"
    return None, f"{address}: cannot tell from this frame: {telegram.problem}"


def _no_key(address: Address, ring: KeyRing) -> str:
    others = [str(meter.selector) for meter in ring if meter.id == address.id and meter.keys]
    return "no key is on file" + (f", only one for {' and '.join(others)}" if others else "")
