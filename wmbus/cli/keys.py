"""`wmbus keys`: the commands that change key files. Those that only look are in key_reports."""

import os
import sys
from collections import Counter
from functools import cache, partial
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import replace

from wmbus.cli.key_reports import check, list_meters, tell
from wmbus.errors import Error, KeyFormatError, UsageError
from wmbus.keys import meter_file
from wmbus.keys.files import key_files, locate
from wmbus.keys.folder import KeyConflictError, OtherKey, Outcome, remove_meter, save_meters
from wmbus.keys.ids import parse_id, parse_manufacturer
from wmbus.keys.importers import read_file
from wmbus.keys.ring import Key, Meter, MinSecurity, parse_key, select_meters, unassigned_keys
from wmbus.keys.source import Found, Hints, abridged, decode_text, located, meter_name, read_limited
from wmbus.keys.spelling import ShortKeys, parse_supplied_key, without_keys

_MAX_TYPED = 4096

folder_option = click.option(
    "--keys", "folder", metavar="DIR", help="The key folder.  [default: ~/.config/wmbus/keys]"
)
force_option = click.option(
    "--force", is_flag=True, help="Replace a different key that a meter already has."
)
keep_option = click.option(
    "--keep", is_flag=True, help="Keep a different key that a meter already has, and try both."
)
short_keys_option = click.option(
    "--short-keys",
    type=click.Choice(get_args(ShortKeys)),
    help="Read a key of 16 characters as 8 bytes of hex, or as 16 bytes of ASCII text.",
)


@click.group()
def command() -> None:
    """Add, import, list, remove and check meters' keys."""


command.add_command(list_meters)
command.add_command(check)


@command.command()
@click.argument("meter_id", metavar="ID")
@click.argument("key", nargs=-1, metavar="[KEY]")
@folder_option
@click.option("--name", help="What to call the meter, such as kitchen.")
@click.option("--manufacturer", metavar="ABC", help="Needed only if two meters share an id.")
@click.option("--model", help="The model profile to use.")
@click.option(
    "--min-security",
    type=click.Choice(get_args(MinSecurity)),
    help="The least protection that its readings must show.  [default: encrypted]",
)
@click.option("--key-id", type=click.IntRange(0, 255), help="Use the key only for this key id.")
@click.option("--key-version", type=click.IntRange(0, 255), help="Only for this key version.")
@click.option("--authentication", is_flag=True, help="KEY is a DLMS authentication key.")
@click.option("--no-key", is_flag=True, help="Only set the name or other options.")
@short_keys_option
@force_option
@keep_option
def add(meter_id: str, key: tuple[str, ...], folder: str | None, **options: Any) -> None:
    """Save a meter's key.

    ID is the meter's 8 digits, a wildcard such as '1234*', or a DLMS system title. Leave KEY out
    to type it unseen or to pipe it in, which keeps it out of your shell's history.
    """
    meters = select_meters(meter_id, ())
    if options["manufacturer"]:
        maker = parse_manufacturer(options["manufacturer"])
        meters = [replace(meter, manufacturer=maker) for meter in meters]
    settings = _settings(options)
    if options["no_key"] and key:
        raise UsageError("give either KEY or --no-key")
    if not options["no_key"]:
        secret = _secret(" ".join(key) if key else _ask_for_key(), options["short_keys"])
        new = Key(secret, options["key_id"], options["key_version"])
        fields = {"authentication_key": new} if options["authentication"] else {"keys": (new,)}
        meters = [replace(meter, **fields) for meter in meters]
    outcomes = _save(folder, meters, _other_key(options), settings)
    done = "already so" if set(outcomes) == {"unchanged"} else "saved"
    ids = ", ".join(str(meter.selector) for meter in meters)
    click.echo(f"meter {ids}: {done} in {without_keys(str(locate(folder)))}", err=True)


def _settings(options: dict[str, Any]) -> dict[str, object]:
    settings = {"min_security": options["min_security"]} if options["min_security"] else {}
    for field in ("name", "model"):
        if (text := options[field]) is not None:
            if text.strip() and not meter_name(text):
                raise UsageError(f"--{field} looks like a key, and would be shown to everyone")
            settings[field] = meter_name(text)
    return settings


def _secret(text: str, short_keys: ShortKeys | None) -> bytes:
    if short_keys == "text" and len(text) == 16:
        return parse_supplied_key(text, short_keys)
    try:
        return parse_key(text)
    except KeyFormatError as error:
        hint = "; if it is ASCII text, add --short-keys text" if len(text) == 16 else ""
        raise KeyFormatError(f"{error}{hint}") from None


def _ask_for_key() -> str:
    if typed := _ask_unseen("Key").strip():
        return typed
    raise UsageError("no key was given; type it, pipe it in, or use --no-key to set only a name")


def _ask_unseen(prompt: str) -> str:
    if os.isatty(0):
        return str(click.prompt(f"{prompt} (not shown)", hide_input=True, err=True))
    return decode_text(sys.stdin.buffer.read(_MAX_TYPED)).rstrip("\n") if sys.stdin else ""


def _other_key(options: dict[str, Any]) -> OtherKey:
    if options["force"] and options["keep"]:
        raise UsageError("give either --force or --keep")
    return "replace" if options["force"] else "keep" if options["keep"] else "refuse"


def _save(
    folder: str | None, meters: list[Meter], other_key: OtherKey, settings: dict[str, object]
) -> Counter[Outcome]:
    try:
        return save_meters(folder, meters, other_key, settings)
    except KeyConflictError as conflict:
        if os.isatty(0) and click.confirm(f"{conflict}. Replace?", err=True):
            return save_meters(folder, meters, "replace", settings)
        remedy = "nothing was changed; --force replaces it" + (
            ", and --keep tries both" if other_key == "refuse" else ""
        )
        raise Error(f"{conflict}\n{remedy}") from None


@command.command("import")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@folder_option
@click.option("--password", help="Of a KEM file. Asked for if it is needed and not given.")
@click.option("--password-file", metavar="FILE", help="A file that holds that password.")
@click.option("--id-column", metavar="COLUMN", help="Heading, number or letter of the ids' column.")
@click.option("--key-column", metavar="COLUMN", help="The same for the keys.")
@short_keys_option
@click.option("--skip-bad", is_flag=True, help="Import the good rows even if others are refused.")
@force_option
@keep_option
def import_files(files: tuple[str, ...], folder: str | None, **options: Any) -> None:
    """Save the keys of a supplier's file, or of wmbusmeters.

    FILE is a list in CSV, TXT or XLSX, a Kamstrup KEM or KEM2 file, a meter file of wmbusmeters
    or their folder, or the options of its add-on; - is standard input. If any row is refused,
    nothing is saved.
    """
    password = cache(partial(_password, options["password"], options["password_file"]))
    hints = Hints(password, options["id_column"], options["key_column"], options["short_keys"])
    other_key, found = _other_key(options), Found()
    for name in files:
        found.extend(_read(locate("/dev/stdin" if name == "-" else name), hints))
    if found.problems and not (options["skip_bad"] and found.meters):
        rest = "; correct that, or add --skip-bad for the rest" if found.meters else ""
        raise KeyFormatError("\n".join([*abridged(found.problems), f"nothing was imported{rest}"]))
    outcomes = _save(folder, found.meters, other_key, {})
    for line in abridged(found.problems) + abridged(found.notes):
        tell(line)
    click.echo(located(locate(folder), _summary(outcomes, found)), err=True)


def _read(location: Path, hints: Hints) -> Found:
    found = Found()
    for file in key_files(location):
        try:
            found.extend(read_file(file, hints, in_folder=file != location))
        except KeyFormatError as error:
            found.problems.append(str(error))
    if not (found.meters or found.problems):
        found.refuse(location, "", "no keys found in this folder")
    return found


def _password(given: str | None, file: str | None) -> str:
    if file:
        return decode_text(read_limited(Path(file))).split("\n")[0]
    if password := given or _ask_unseen("Password of the KEM file"):
        return password
    raise UsageError("a KEM file needs its password; give --password-file or WMBUS_PASSWORD")


def _summary(outcomes: Counter[Outcome], found: Found) -> str:
    parts = [f"{outcomes[outcome]} {outcome}" for outcome in get_args(Outcome) if outcomes[outcome]]
    if found.problems:
        parts.append(f"{len(found.problems)} refused")
    if bare := sum(len(meter.keys) for meter in found.meters if meter.unassigned):
        parts.append(f"keys without an id, to be tried on every encrypted meter: {bare}")
    return ", ".join(parts)


@command.command()
@click.argument("meter_id", metavar="ID")
@folder_option
@click.option("--manufacturer", metavar="ABC", help="Needed only if two meters share an id.")
@click.option("--yes", is_flag=True, help="Do not ask, even on a terminal.")
def remove(meter_id: str, folder: str | None, manufacturer: str | None, yes: bool) -> None:
    """Delete a meter's key file. The ID `unassigned` stands for the keys without an id."""
    bare = meter_id == meter_file.UNASSIGNED
    meters = [unassigned_keys(())] if bare else select_meters(meter_id, ())
    if len(meters) > 1:
        raise UsageError("remove one meter at a time")
    wanted = meters[0]
    if manufacturer:
        wanted = replace(wanted, manufacturer=parse_manufacturer(manufacturer))
    if os.isatty(0) and not yes:
        click.confirm("A supplier may not give out a key twice. Delete it?", abort=True, err=True)
    for file in remove_meter(folder, wanted):
        click.echo(located(file, "removed"), err=True)


@command.command("reset-counter")
@click.argument("meter_id", metavar="ID")
@click.option("--db", required=True, metavar="FILE", help="The listener's database.")
def reset_counter(meter_id: str, db: str) -> None:
    """Accept whatever counter a meter sends next.

    For a meter that was repaired or reset, and whose telegrams are now `replay`. Stop the
    listener first.
    """
    from wmbus.gateway.store.counters import reset_counter

    meter = parse_id(meter_id).id
    if not reset_counter(Path(db), meter):
        raise Error(located(Path(db), f"no counter is stored for meter {meter}"))
    click.echo(f"meter {meter}: counter forgotten", err=True)
