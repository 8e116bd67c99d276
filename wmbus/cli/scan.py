"""`wmbus scan`: which meters can I hear, and which one is mine?"""

import asyncio
import contextlib
import functools
import logging
import sys
from collections.abc import Iterator

import click
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from dongles import parse_modes
from dongles.modes import Modes
from wmbus.cli import findings
from wmbus.cli.console import Interrupts, logging_to
from wmbus.cli.key_options import key_options
from wmbus.cli.listen import NO_DEVICE, device_options, meter_option
from wmbus.cli.printing import chosen_format, format_option
from wmbus.cli.service import live_keys, models_option
from wmbus.cli.values import Duration
from wmbus.errors import UsageError
from wmbus.gateway.assembly import open_gateway
from wmbus.gateway.config import Config, pair_up
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.plain import printable
from wmbus.gateway.reports import counted, likely_causes
from wmbus.gateway.service import Gateway
from wmbus.gateway.sources import our_errors
from wmbus.gateway.survey import Survey, by_frequency

log = logging.getLogger(__name__)

REFRESH_S = 0.5
UNATTENDED_S = 300.0
NOTHING_ON_AIR = (
    "Some send only every 15 minutes, or only in working hours: scan for longer, by day, "
    "and with the antenna close to the meter"
)


@click.command("scan")
@device_options
@click.option(
    "--mode",
    multiple=True,
    metavar="MODE",
    help="Stay in this mode, or take turns in several.  [default: every mode in turn]",
)
@click.option(
    "--dwell",
    type=Duration(),
    default="1m",
    show_default=True,
    metavar="TIME",
    help="How long each mode's turn lasts.",
)
@click.option(
    "--duration",
    type=Duration(),
    metavar="TIME",
    help="Stop after this long.  [default: at Ctrl-C, or after 5m without a terminal]",
)
@meter_option
@key_options
@models_option
@format_option
def command(
    device: tuple[str, ...],
    dongle: tuple[str, ...],
    mode: tuple[str, ...],
    dwell: float,
    duration: float | None,
    meter: tuple[str, ...],
    keys: str | None,
    key: tuple[str, ...],
    models: str | None,
    output_format: str | None,
) -> None:
    """List the meters in range, to find yours and its mode."""
    if not device:
        raise UsageError(NO_DEVICE)
    with our_errors():
        steps = [step for each in mode for step in by_frequency(parse_modes(each))]
    first = [",".join(step) for step in steps[:1]]
    config = Config(devices=pair_up(device, first, dongle), meters=list(meter), models=models)
    scan = _Scan(chosen_format(output_format))
    with contextlib.suppress(KeyboardInterrupt), logging_to(scan.say):
        scan.interrupts.raise_from_now()
        survey = asyncio.run(scan.run(config, live_keys(keys, key), steps, dwell, duration))
        scan.conclude(survey, config, keys)


class _Scan:
    """Progress goes to standard error, live where that is a terminal, and the result to output."""

    def __init__(self, output_format: str) -> None:
        self.interrupts = Interrupts()
        self._format = output_format
        self._progress = Console(stderr=True)

    def say(self, text: str) -> None:
        self._progress.print(Text(text.rstrip("\n")), soft_wrap=True)

    async def run(
        self,
        config: Config,
        keys: LiveKeys,
        steps: list[Modes],
        dwell_s: float,
        duration_s: float | None,
    ) -> Survey:
        if duration_s is None and not (self._progress.is_terminal and sys.stdout.isatty()):
            duration_s = UNATTENDED_S
            log.info("scanning for 5 minutes; --duration sets another time")
        async with open_gateway(config, keys) as gateway:
            self.interrupts.call_from_now(gateway.stop)
            survey = Survey(gateway, steps, dwell_s)
            await gateway.add_output(survey)
            with self._showing_progress(gateway, survey):
                await gateway.run(duration_s)
        log.info("%s", gateway.reporter.summary())
        return survey

    def conclude(self, survey: Survey, config: Config, keys: str | None) -> None:
        meters = survey.meters()
        if self._format != "table":
            findings.print_data(survey, self._format)
        elif meters:
            console = Console(width=None if sys.stdout.isatty() else 132)
            console.print(findings.table(survey, meters, console.width))
        if meters:
            self.say("\n" + findings.next_steps(survey, config.devices, keys))
        else:
            radio = any(receiver.modes for receiver in survey.receivers)
            self.say(f"No meter was found. {NOTHING_ON_AIR if radio else likely_causes(())}.")
        if untried := survey.untried():
            self.say(
                f"Not scanned: {', '.join(untried)}. If yours is missing, try --mode {untried[0]}"
            )

    @contextlib.contextmanager
    def _showing_progress(self, gateway: Gateway, survey: Survey) -> Iterator[None]:
        if not self._progress.is_terminal:
            gateway.chores.append(functools.partial(_announce, survey))
            yield
            return
        with Live(console=self._progress, auto_refresh=False, transient=True) as live:

            async def refresh() -> None:
                while True:
                    live.update(self._picture(gateway, survey), refresh=True)
                    await asyncio.sleep(REFRESH_S)

            gateway.chores.append(refresh)
            yield

    def _picture(self, gateway: Gateway, survey: Survey) -> Group:
        width, height = self._progress.size
        meters = survey.meters()
        room = max(height - 6, 2)
        shown = meters[:room]
        table = findings.table(survey, shown, width)
        if len(table.columns) == len(findings.NARROW_COLUMNS):
            shown = meters[: room // 2]
            table = findings.table(survey, shown, width)
        states = [
            f"{status.name}: {','.join(status.modes) or status.state}"
            if status.state == "listening"
            else f"{status.name}: connecting"
            for status in (source.status() for source in gateway.sources)
        ]
        count = counted(len(meters), "meter") + f" ({len(shown)} shown)" * (shown != meters)
        footer = printable(" · ".join([*states, count, "Ctrl-C ends the scan"]))
        return Group(table, Text("\n" + footer, "dim"))


async def _announce(survey: Survey) -> None:
    """Without a terminal, a line for each new meter shows that something is happening."""
    known: set[bytes] = set()
    while True:
        meters = survey.meters()
        for meter in meters:
            if meter.address.raw not in known:
                log.info("found %s (%s)", meter.address, meter.last.medium)
        known = {meter.address.raw for meter in meters}
        await asyncio.sleep(REFRESH_S)
