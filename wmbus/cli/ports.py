"""`wmbus ports`: which serial ports there are, and what is likely behind them."""

import sys

import click
import msgspec

from dongles.usb import PortInfo, serial_ports
from wmbus.gateway.plain import printable

NO_PORTS = (
    "No serial port found. Plug in a stick; in a container or virtual machine, pass it through.\n"
    "Without hardware, try: wmbus listen --device demo"
)


@click.command("ports")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "json"], case_sensitive=False),
    help="How to print the ports.  [default: table on a terminal, else json]",
)
def command(output_format: str | None) -> None:
    """List serial ports and their likely receivers.

    No port is opened, so Zigbee and other sticks are left undisturbed, and the kind is a guess.
    A by-id name stays the same when the stick is plugged in again: give that to --device.
    """
    ports = serial_ports()
    if not ports:
        click.echo(NO_PORTS, err=True)
    elif output_format == "table" or (output_format is None and sys.stdout.isatty()):
        _print_table(ports)
    else:
        click.echo(msgspec.json.Encoder().encode_lines(ports).decode(), nl=False)


def _print_table(ports: list[PortInfo]) -> None:
    """Long names get a line of their own, so that they can be copied whole."""
    width = max(len(port.device) for port in ports)
    click.secho(f"{'Port':{width}}  {'USB id':9}  {'Kind':7}  Likely", bold=True)
    for port in ports:
        likely = port.hint or port.product or "unknown"
        row = f"{port.device:{width}}  {port.usb_id or '-':9}  {port.kind or '-':7}  {likely}"
        click.echo(printable(row))
        if port.by_id:
            click.echo(f"  {printable(port.by_id)}")
