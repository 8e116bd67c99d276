"""`wmbus explain`: every byte of a frame with its meaning."""

import textwrap
from collections.abc import Iterator

import click

from dongles import DongleError
from dongles.text import parse_hex
from dongles.text.errors import UnknownLineError
from wmbus.cli.key_options import key_options, key_ring
from wmbus.decoder import Decoder
from wmbus.errors import UsageError
from wmbus.explain import Field, explain
from wmbus.gateway.plain import csv_cell, printable
from wmbus.link.framing import FRAMINGS
from wmbus.telegram import Telegram, to_json

BYTES_PER_LINE = 8
SHORTEST_ARGUMENT = 10  # hex digits; anything shorter is a part of a frame typed with spaces
COLOURS = {
    "link": "cyan",
    "ell": "blue",
    "afl": "magenta",
    "tpl": "yellow",
    "record": "green",
    "unread": "red",
}


@click.command("explain")
@click.argument("frames", metavar="HEX...", nargs=-1, required=True)
@key_options
@click.option("--framing", type=click.Choice(FRAMINGS, case_sensitive=False), default="auto")
@click.option("--json", "as_json", is_flag=True, help="Print the fields as JSON.")
def command(
    frames: tuple[str, ...], keys: str | None, key: tuple[str, ...], framing: str, as_json: bool
) -> None:
    """Show every byte of a frame with its meaning.

    Of several frames the last is explained, so put earlier fragments, or the full frame that a
    compact one needs, before it. The output holds no key and is safe to share, but it does show
    what was decrypted.
    """
    if any(len(frame) < SHORTEST_ARGUMENT for frame in frames):
        frames = (" ".join(frames),)
    decoder = Decoder(key_ring(keys, key))
    try:
        *_, telegram = (decoder.decode(parse_hex(frame), framing) for frame in frames)
    except UnknownLineError:
        raise UsageError("a frame is an even number of hex digits, and this is not") from None
    except DongleError as error:
        raise UsageError(str(error)) from None
    sections = explain(telegram)
    if as_json:
        outcome = {"state": telegram.state, "problem": telegram.problem}
        click.echo(to_json(outcome | {"sections": sections}))
        return
    for section in sections:
        click.secho(section.title, bold=True)
        for field in section.fields:
            click.echo("\n".join(_lines(field)))
        click.echo()
    click.echo("\n".join(_outcome(telegram)))


def _lines(field: Field) -> Iterator[str]:
    first, *further = textwrap.wrap(" ".join(textwrap.wrap(field.hex, 2)), 3 * BYTES_PER_LINE)
    layer = click.style(f"{field.layer:<9}", fg=COLOURS.get(field.layer))
    text = f"{field.meaning:<24} {printable(field.value)}".rstrip()
    yield f"{field.offset:5}  {first:<{3 * BYTES_PER_LINE}} {layer} {text}"
    yield from (f"{'':5}  {line}" for line in further)


def _outcome(telegram: Telegram) -> Iterator[str]:
    if telegram.state == "ok":
        yield click.style("Read to the end.", bold=True)
    else:
        stop = click.style(f"Reading stopped ({telegram.state}):", bold=True)
        yield f"{stop} {printable(telegram.problem or '')}"
    for name, value in telegram.readings.items():
        yield f"  {name} = {printable(value) if isinstance(value, str) else csv_cell(value)}"
    if telegram.alarms:
        yield f"  alarms: {', '.join(telegram.alarms)}"
