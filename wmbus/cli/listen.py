"""`wmbus listen`: the main job."""

from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from dongles import KINDS
from wmbus.cli.key_options import Command
from wmbus.cli.service import serve, service_options
from wmbus.errors import UsageError
from wmbus.gateway.config import Config, load_config, pair_up

NO_DEVICE = (
    "no receiver is named; add --device /dev/ttyUSB0 (`wmbus ports` lists them), "
    "or try --device demo"
)

meter_option = click.option(
    "--meter",
    multiple=True,
    metavar="ID",
    help="Only this meter, or those like '1234*'. May be repeated.",
)


def device_options(command: Command) -> Command:
    """Add `--device` and `--dongle`, which arrive as tuples."""
    device = click.option(
        "--device",
        multiple=True,
        metavar="DEV",
        help="A serial port, socket://HOST:PORT, rtl_wmbus, a file, - or demo. May be repeated.",
    )
    dongle = click.option(
        "--dongle",
        multiple=True,
        metavar="KIND",
        help=f"The kind of receiver: {', '.join(KINDS)} or wired.  [default: auto]",
    )
    return device(dongle(command))


@click.command("listen")
@device_options
@click.option(
    "--mode",
    multiple=True,
    metavar="MODE",
    help="T1, C1, S1 or T1,C1; once for all devices, or once for each.  [default: T1,C1]",
)
@meter_option
@service_options
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Read settings from this TOML file. Options take precedence.",
)
def command(
    device: tuple[str, ...],
    dongle: tuple[str, ...],
    mode: tuple[str, ...],
    meter: tuple[str, ...],
    config: Path | None,
    **options: Any,
) -> None:
    """Receive meters, and print, store or publish their readings.

    \b
    wmbus listen --device demo --web 8080
    wmbus listen --device /dev/ttyUSB1 --mode T1
    wmbus listen --device /dev/ttyUSB1 --db meters.db --mqtt mqtt://localhost
    """
    filed = load_config(config) if config else Config()
    if not (device or filed.devices or filed.wired):
        raise UsageError(NO_DEVICE)
    devices = pair_up(device, mode, dongle, filed.devices)
    serve(options, replace(filed, devices=devices, meters=list(meter) or filed.meters))
