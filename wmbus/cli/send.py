"""`wmbus send`: commands to a two-way meter."""

import asyncio
import csv
import datetime
import sys
import zoneinfo
from collections.abc import Awaitable, Callable
from typing import Any, Literal

import click

from wmbus.cli.console import logging_to
from wmbus.cli.key_options import Command, given_keys, key_options, key_ring
from wmbus.cli.printing import chosen_format, format_option, make_printer
from wmbus.cli.service import models_option
from wmbus.cli.values import Duration
from wmbus.durations import format_duration
from wmbus.errors import Error, UsageError
from wmbus.link.frame import MESSAGE_NAMES
from wmbus.meters.models import load_models
from wmbus.telegram import Telegram, to_json
from wmbus.twoway import Certificates, Outcome, RemoteMeter, Sender
from wmbus.twoway.airtime import RADIO_MODES
from wmbus.twoway.exchanges import VALVE_STATES
from wmbus.twoway.outgoing import PROFILE_MODES
from wmbus.twoway.sender import DEFAULT_MODE, DEFAULT_TIMEOUT_S, DEMO

Action = Callable[[RemoteMeter], Awaitable[Outcome | Telegram]]
Options = dict[str, Any]

NO_DEVICE = "no stick is named; add --device /dev/ttyUSB0, or try 20000001 with --device demo"
LIMITS = """\b
None of this has met a real meter yet. A meter listens only briefly after
each of its own frames, and this program times its answers itself:
  S2  3 to 50 ms later: may work with an iM871A, or a fast Amber or CUL
  C2  100 or 1000 ms later, to half a millisecond: only by luck
  T2  2 to 3 ms later: too soon for any stick
A meter that always listens, as those on mains power may, has no such limit."""
QUESTIONS = {
    "close": "Cut off the supply at meter {}?",
    "open": "Turn on the supply at meter {}? Make sure that this is safe.",
    "release": "Let the supply at meter {} be turned on by hand?",
}

yes_option = click.option("--yes", is_flag=True, help="Do not ask for confirmation.")


def send_options(command: Command) -> Command:
    options = (
        click.argument("meter_id", metavar="ID"),
        click.option("--device", metavar="DEV", help="A serial port, socket://HOST:PORT or demo."),
        click.option("--dongle", metavar="KIND", help="im871a, amb8465 or cul.  [default: detect]"),
        click.option(
            "--mode",
            default=DEFAULT_MODE,
            metavar="|".join(RADIO_MODES),
            envvar="WMBUS_SEND_MODE",  # WMBUS_MODE is the listener's, and one-way
            show_default=True,
            help="The meter's radio mode.",
        ),
        click.option(
            "--timeout",
            type=Duration(),
            metavar="TIME",
            envvar="WMBUS_SEND_TIMEOUT",  # WMBUS_TIMEOUT is the wired bus's, and much shorter
            help=f"How long to keep trying.  [default: {format_duration(DEFAULT_TIMEOUT_S)}]",
        ),
        click.option(
            "--profile",
            type=click.Choice(list(PROFILE_MODES), case_sensitive=False),
            metavar="|".join(PROFILE_MODES),
            help="The meter's security profile.  [default: as its frames show]",
        ),
        click.option("--meter-certificate", metavar="FILE", help="Profile C: the meter's."),
        click.option("--certificate", metavar="FILE", help="Profile C: ours, as PEM."),
        click.option("--private-key", metavar="FILE", help="Profile C: if not in --certificate."),
        key_options,
        click.option(
            "--counters",
            metavar="DIR",
            help="Where our counters are kept.  [default: .counters in the key folder]",
        ),
        models_option,
        format_option,
        click.option(
            "--dry-run",
            is_flag=True,
            help="Only print the frames, as for a simulated meter, with counters at 0.",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


@click.group("send", epilog=LIMITS)
def command() -> None:
    """Send a command to a two-way meter.

    It waits until the meter listens. The exit status is 0 only if the command is done.

    \b
    wmbus send read 20000001 --device demo
    wmbus send valve 20000001 close --device demo
    """


@command.command(epilog=LIMITS)
@send_options
def read(**options: Any) -> None:
    """Ask for the meter's readings."""
    _send(RemoteMeter.read, options)


@command.command(epilog=LIMITS)
@send_options
def alarms(**options: Any) -> None:
    """Ask whether an alarm is waiting."""
    _send(RemoteMeter.read_alarms, options)


@command.command(epilog=LIMITS)
@click.option("--adjust", type=int, metavar="SECONDS", help="Put it forward, or with - back.")
@click.option("--set", "set_it", is_flag=True, help="Set date and time outright; needs key 22.")
@click.option("--zone", metavar="ZONE", help="The meter's, as +01:00 or UTC.  [default: local]")
@send_options
def clock(adjust: int | None, set_it: bool, zone: str | None, **options: Any) -> None:
    """Move the meter's clock towards this computer's.

    Without --set, a meter moves it by a minute at most, and slowly.
    """
    if adjust is not None and set_it:
        raise UsageError("give either --adjust or --set, not both")
    if adjust is not None:
        _send(lambda meter: meter.adjust_clock(adjust), options)
    else:
        action, tzinfo = RemoteMeter.set_clock if set_it else RemoteMeter.correct_clock, _zone(zone)
        _send(lambda meter: action(meter, tzinfo), options)


@command.command(epilog=LIMITS)
@send_options
def install(**options: Any) -> None:
    """Confirm the meter's installation request.

    Start the request at the meter. After confirming, this listens for 3 minutes, or until
    --timeout, in case the meter asks again.
    """
    _send(RemoteMeter.install, options)


@command.command("clear-errors", epilog=LIMITS)
@click.option("--mask", metavar="BITS", help="The flags to clear, as 5 or 0x05.  [default: all]")
@send_options
def clear_errors(mask: str | None, **options: Any) -> None:
    """Clear the meter's error flags; needs key 24."""
    try:
        bits = None if mask is None else int(mask, 0)
    except ValueError:
        raise UsageError("--mask is a number, such as 5 or 0x05") from None
    _send(lambda meter: meter.clear_errors(bits), options)


@command.command(epilog=LIMITS)
@send_options
@click.argument("state", type=click.Choice(VALVE_STATES, case_sensitive=False))
@yes_option
def valve(state: Literal["close", "open", "release"], yes: bool, **options: Any) -> None:
    """Work a valve or breaker; needs key 20.

    `close` cuts the supply off and `open` turns it on, for a breaker too. `release` lets someone
    turn it on by hand.
    """
    _send(lambda meter: meter.switch(state), options, None if yes else QUESTIONS[state])


@command.command("change-key", epilog=LIMITS)
@send_options
@yes_option
def change_key(yes: bool, **options: Any) -> None:
    """Give the meter a new, random master key.

    The new key is saved in the key folder before it is sent, and the old one stays there until
    the meter has used the new one.
    """
    question = "Give meter {} a new key? Its supplier, too, will lose access with the old one."
    _send(RemoteMeter.change_key, options, None if yes else question)


def _send(action: Action, options: Options, question: str | None = None) -> None:
    if options["dry_run"]:
        _rehearse(action, options)
        return
    if not options["device"]:
        raise UsageError(NO_DEVICE)
    is_demo = options["device"] == DEMO
    timeout = options["timeout"] or (10 if is_demo else DEFAULT_TIMEOUT_S)
    with logging_to(sys.stderr.write):
        sender = Sender(
            options["device"],
            key=given_keys(options["key"]),
            models=load_models(options["models"]) if options["models"] else None,
            timeout=timeout,
            **{name: options[name] for name in ("mode", "dongle", "keys", "counters")},
        )
        meter = sender.meter(
            options["meter_id"], profile=options["profile"], certificates=_certificates(options)
        )
        if question:
            _confirm(question.format(meter.id))

        async def run() -> None:
            async with sender:
                _tell(f"waiting up to {format_duration(timeout)} for meter {meter.id} to listen")
                _print(await action(meter), options["output_format"])

        asyncio.run(run())


def _rehearse(action: Action, options: Options) -> None:
    from wmbus.twoway.simulation.demo import DEMO_ENTRY
    from wmbus.twoway.simulation.rehearsal import Rehearsal

    profile = options["profile"] or ("C" if options["meter_certificate"] else "B")
    is_demo = options["device"] == DEMO
    keys = DEMO_ENTRY if is_demo else key_ring(options["keys"], options["key"])
    rehearsal = Rehearsal(options["meter_id"], options["mode"].upper(), profile, keys)

    async def run() -> None:
        await action(rehearsal.meter)

    asyncio.run(run())
    for note in rehearsal.notes:
        _tell(note)
    _print_frames(rehearsal.frames, options["output_format"])


def _print_frames(frames: list[bytes], output_format: str | None) -> None:
    """Into a pipe as bare hex, which `wmbus decode` reads."""
    rows = [(MESSAGE_NAMES[frame[1]], frame.hex().upper()) for frame in frames]
    if output_format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([("message", "frame"), *rows])
        return
    for message, frame in rows:
        if output_format == "json":
            click.echo(to_json({"message": message, "frame": frame}))
        else:
            click.echo(
                f"{message:<8} {frame}" if chosen_format(output_format) == "table" else frame
            )


def _confirm(question: str) -> None:
    if not (sys.stdin and sys.stdin.isatty()):
        raise UsageError("this needs confirmation, and there is no terminal to ask on; add --yes")
    if not click.confirm(question, err=True):
        raise Error("nothing was sent")


def _print(result: Outcome | Telegram, output_format: str | None) -> None:
    if isinstance(result, Telegram):
        make_printer(output_format).print(result)
        return
    fields = {
        "id": result.telegram.id,
        "outcome": "done",
        "summary": result.summary,
        "authenticated": result.authenticated,
    }
    match chosen_format(output_format):
        case "json":
            click.echo(to_json(fields))
        case "csv":
            csv.writer(sys.stdout, lineterminator="\n").writerows([fields, fields.values()])
        case _:
            proof = "authenticated" if result.authenticated else "not authenticated"
            click.echo(f"done: {result.summary} ({proof})")
    sys.stdout.flush()


def _tell(text: str) -> None:
    click.echo(f"wmbus: {text}", err=True)


def _certificates(options: Options) -> Certificates | None:
    files = options["meter_certificate"], options["certificate"], options["private_key"]
    if any(files) and not all(files[:2]):
        raise UsageError("profile C needs both --meter-certificate and --certificate")
    return Certificates(*files) if any(files) else None


def _zone(name: str | None) -> datetime.tzinfo | None:
    if name is None:
        return None
    try:
        if name[:1] in "+-":
            return datetime.datetime.strptime(name, "%z").tzinfo
        return datetime.UTC if name.upper() == "UTC" else zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise UsageError(
            "--zone is an offset such as +01:00, or a name like Europe/Berlin"
        ) from None
