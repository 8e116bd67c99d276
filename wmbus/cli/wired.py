"""`wmbus wired`: read, find, poll and set up the meters on a wired bus."""

import asyncio
import contextlib
import sys
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeVar

import click

from wmbus.cli.key_options import Command, key_options, key_ring
from wmbus.cli.printing import format_option, make_printer
from wmbus.cli.service import models_option, serve, service_options
from wmbus.cli.values import Duration
from wmbus.cli.wired_found import print_found
from wmbus.decoder import Decoder
from wmbus.errors import Error, UsageError
from wmbus.meters.models import load_models
from wmbus.wired import BusError, ConnectionLostError, Found, Master
from wmbus.wired.addresses import parse_answering_target
from wmbus.wired.answers import READABLE
from wmbus.wired.search import Progress
from wmbus.wired.settings import DEFAULT_BAUD, DEFAULT_INTERVAL, DEFAULT_RETRIES, WiredSettings

Result = TypeVar("Result")

BUS_OPTIONS = ("device", "baud", "timeout", "retries")
NO_DEVICE = (
    "no converter is named; add --device /dev/ttyUSB0 or --device socket://HOST:PORT, "
    "or try --device demo"
)


def bus_options(command: Command) -> Command:
    options = (
        click.option(
            "--device",
            metavar="DEV",
            callback=_require_device,
            help="A serial port, socket://HOST:PORT, rfc2217://HOST:PORT or demo.",
        ),
        click.option("--baud", default=DEFAULT_BAUD, show_default=True, help="The bus's speed."),
        click.option(
            "--timeout",
            type=Duration(),
            metavar="TIME",
            help="How long to wait for an answer, such as 2s.  [default: by the baud rate]",
        ),
        click.option(
            "--retries",
            default=DEFAULT_RETRIES,
            show_default=True,
            help="How often to repeat a request that fails.",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


def _require_device(context: click.Context, option: click.Parameter, device: str | None) -> str:
    if not device:
        raise UsageError(NO_DEVICE)
    return device


def _on_the_bus(job: Callable[[Master], Awaitable[Result]], **settings: Any) -> Result:
    async def run() -> Result:
        async with Master(**settings) as master:
            return await job(master)

    return asyncio.run(run())


@click.group("wired")
def command() -> None:
    """Read, find and poll meters on a wired M-Bus.

    An ADDRESS is a primary address from 0 to 250, or a meter's id of 8 digits.

    \b
    wmbus wired scan --device demo
    wmbus wired read 48 --device demo
    wmbus wired poll 1 48 --device /dev/ttyUSB0 --mqtt mqtt://localhost
    """


@command.command()
@click.argument("addresses", metavar="ADDRESS...", nargs=-1, required=True)
@bus_options
@click.option(
    "--application",
    type=click.IntRange(0, 255),
    metavar="CODE",
    help="First select which data the meter sends. Its manual lists the codes.",
)
@key_options
@models_option
@format_option
def read(
    addresses: tuple[str, ...],
    application: int | None,
    keys: str | None,
    key: tuple[str, ...],
    models: str | None,
    output_format: str | None,
    **bus: Any,
) -> None:
    """Read meters once. The exit status is 1 if any of them gave no readings."""
    for address in addresses:
        parse_answering_target(address)
    decoder = Decoder(key_ring(keys, key), models=load_models(models) if models else None)
    printer = make_printer(output_format)

    async def read_one(master: Master, address: str) -> bool:
        try:
            telegram = await master.read_meter(address, application=application)
        except ConnectionLostError:
            raise
        except BusError as error:
            return _complain(str(error))
        printer.print(telegram)
        if telegram.state not in READABLE:
            return _complain(f"{address}: {telegram.problem}")
        return not telegram.details or _complain(f"{address}: the meter reports an error")

    async def read_all(master: Master) -> list[bool]:
        return [await read_one(master, address) for address in addresses]

    succeeded = _on_the_bus(read_all, decoder=decoder, **bus)
    printer.close()
    if not all(succeeded):
        raise click.exceptions.Exit(1)


def _complain(text: str) -> bool:
    click.echo(f"wmbus: {text}", err=True)
    return False


@command.command()
@bus_options
@click.option("--secondary", is_flag=True, help="Search by id, whatever the primary addresses.")
@click.option("--mask", metavar="ID", help="Search only ids like 1234FFFF. Implies --secondary.")
@format_option
def scan(secondary: bool, mask: str | None, output_format: str | None, **bus: Any) -> None:
    """Find the meters on the bus. At 2400 baud that takes a minute or two."""
    found: list[Found] = []

    async def search(master: Master) -> None:
        with _progress_bar(found) as progress:
            if secondary or mask:
                meters = master.scan_secondary(mask or "FFFFFFFF", progress=progress)
            else:
                meters = master.scan_primary(progress=progress)
            async for meter in meters:
                found.append(meter)  # one by one, so that an interruption loses none

    try:
        _on_the_bus(search, **bus)
    finally:
        print_found(found, output_format)
    if not found:
        other_way = "" if secondary or mask else "--secondary, "
        raise Error(
            f"no meter answers; try {other_way}--baud 300 or 9600, or a longer --timeout, "
            "and check the wiring and the bus power"
        )


@contextlib.contextmanager
def _progress_bar(found: list[Found]) -> Iterator[Progress]:
    with click.progressbar(
        range(1000),
        label="Scanning",
        item_show_func=lambda _: f"{len(found)} found",
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
    ) as bar:
        yield lambda done: bar.update(max(round(1000 * done) - bar.pos, 0))


@command.command()
@click.argument("addresses", metavar="ADDRESS...", nargs=-1, required=True)
@bus_options
@click.option(
    "--interval",
    type=Duration(),
    default=DEFAULT_INTERVAL,
    show_default=True,
    metavar="TIME",
    help="How often to read each meter. Some on batteries allow only a few readings a day.",
)
@service_options
def poll(addresses: tuple[str, ...], interval: float, **options: Any) -> None:
    """Read meters over and over, and print, store or publish their readings."""
    bus = {name: options.pop(name) for name in BUS_OPTIONS}
    serve(options, wired=[WiredSettings(addresses=list(addresses), interval=interval, **bus)])


@command.command("set-address")
@click.argument("address")
@click.argument("new_address", type=int)
@bus_options
def set_address(address: str, new_address: int, **bus: Any) -> None:
    """Give a meter a new primary address."""
    _on_the_bus(lambda master: master.set_primary_address(address, new_address), **bus)
    click.echo(f"the meter now answers at address {new_address}", err=True)


@command.command("set-baud")
@click.argument("address")
@click.argument("new_baud", type=int)
@bus_options
def set_baud(address: str, new_baud: int, **bus: Any) -> None:
    """Switch a meter from --baud to a new speed."""
    _on_the_bus(lambda master: master.set_baud_rate(address, new_baud), **bus)
    first = "set the converter to that speed, and " if "socket://" in bus["device"] else ""
    click.echo(f"the meter is at {new_baud} baud; {first}read it with --baud {new_baud}", err=True)


@command.command()
@click.argument("address")
@bus_options
def reset(address: str, **bus: Any) -> None:
    """Have a meter send its standard data again (application reset). No count is lost."""
    _on_the_bus(lambda master: master.reset_application(address), **bus)
    click.echo("the meter has acknowledged the application reset", err=True)
