"""`wmbus decode`: frames from arguments, logs or a pipe."""

import os
import sys
from collections.abc import Callable

import click

from dongles.events import Frame, Notice
from dongles.text.stream import WARNING_LIMIT
from wmbus.cli.inputs import Batches, clear_progress, name_inputs
from wmbus.cli.key_options import key_options, key_ring
from wmbus.cli.printing import Printer, format_option, make_printer
from wmbus.decoder import Decoder
from wmbus.errors import Error, UsageError
from wmbus.link.framing import FRAMINGS
from wmbus.telegram import Radio, Telegram

# A radio's log has frames with a bad CRC all through it.
DAMAGED_LIMIT = 10


@click.command()
@click.argument("inputs", nargs=-1, metavar="[HEX|FILE|-]...")
@key_options
@click.option(
    "--framing",
    type=click.Choice(FRAMINGS, case_sensitive=False),
    default="auto",
    metavar=f"[{'|'.join(FRAMINGS)}]",
    help="Which CRCs the frames have, where the input does not say.  [default: auto]",
)
@format_option
@click.option("--models", metavar="DIR", help="A folder with model profiles of your own.")
@click.option(
    "--meter", multiple=True, metavar="ID", help="Only this meter, or 1234*. May be repeated."
)
def command(
    inputs: tuple[str, ...],
    keys: str | None,
    key: tuple[str, ...],
    framing: str,
    output_format: str | None,
    models: str | None,
    meter: tuple[str, ...],
) -> None:
    """Decode frames given as hex, in files, or on standard input.

    Each line's format is recognised: hex in any usual spelling, wmbusmeters logs, rtl_wmbus,
    rtl_433 JSON and CSV, CUL lines, ESPHome bridges, and the JSON that wmbus prints.

    \b
      wmbus decode 0F44AE0C785634120107780B13436587
      wmbus decode telegrams.log --keys keys/ --format csv
    """
    if not inputs and os.isatty(0):
        raise UsageError("give a frame as hex, a file, or - for standard input")
    run = _Run(_make_decoder(keys, key, models), framing, _make_filter(meter))
    printer = make_printer(output_format)
    for name, batches in name_inputs(inputs or ["-"]):
        run.read(name, batches, printer)
    printer.close()
    if not run.conclude():
        raise click.exceptions.Exit(1)


def _make_decoder(keys: str | None, key: tuple[str, ...], models: str | None) -> Decoder:
    if models is None:
        return Decoder(key_ring(keys, key))
    from wmbus.meters.models import load_models

    return Decoder(key_ring(keys, key), models=load_models(models))


def _make_filter(meters: tuple[str, ...]) -> Callable[[Telegram], bool] | None:
    if not meters:
        return None
    from wmbus.gateway.selection import Selection

    return Selection(meters).admits


class _Run:
    """One decoder for all inputs, and the count of what went wrong."""

    def __init__(
        self, decoder: Decoder, framing: str, is_wanted: Callable[[Telegram], bool] | None
    ) -> None:
        self._decoder = decoder
        self._framing = framing
        self._is_wanted = is_wanted
        self._frames = self._shown = self._bad_lines = self._damaged = self._unreadable = 0

    def read(self, name: str, batches: Batches, printer: Printer) -> None:
        while True:
            # Only reading is guarded: a failure to print must end the command.
            try:
                events = next(batches, None)
            except (Error, OSError) as error:
                self._unreadable += 1
                _tell(f"cannot read {name}: {getattr(error, 'strerror', None) or error}")
                return
            if events is None:
                return
            telegrams = [self._decode(event) for event in events if isinstance(event, Frame)]
            self._frames += len(telegrams)
            if self._is_wanted:
                telegrams = list(filter(self._is_wanted, telegrams))
            self._shown += len(telegrams)
            if sys.stdout.isatty():
                clear_progress()
            printer.print_all(telegrams)
            for event in events:
                if isinstance(event, Notice):
                    self._note(name, event)

    def conclude(self) -> bool:
        """Sum up what was left unsaid, and say whether all input was read."""
        if self._damaged > DAMAGED_LIMIT:
            _tell(f"{self._damaged} frames in all were not received whole")
        if self._bad_lines > WARNING_LIMIT:
            _tell(f"{self._bad_lines} lines in all could not be read")
        if self._bad_lines or self._unreadable:
            return False
        if not self._frames:
            _tell("no frame in the input; `wmbus decode --help` lists the formats")
        elif not self._shown:
            _tell(f"no telegram matches --meter; frames read: {self._frames}")
        return self._frames > 0

    def _decode(self, frame: Frame) -> Telegram:
        framing = self._framing if frame.framing == "auto" else frame.framing
        has_radio = frame.receiver or frame.mode or frame.rssi_dbm is not None
        radio = Radio(frame.receiver, frame.mode, frame.rssi_dbm) if has_radio else None
        return self._decoder.decode(frame.data, framing, time=frame.time, radio=radio)

    def _note(self, name: str, notice: Notice) -> None:
        if notice.kind == "damaged":
            self._damaged += 1
            is_told = self._damaged <= DAMAGED_LIMIT
        else:
            self._bad_lines += 1
            is_told = self._bad_lines <= WARNING_LIMIT
        if is_told:
            _tell(f"{name}: {notice.text}")


def _tell(text: str) -> None:
    clear_progress()
    click.echo(f"wmbus: {text}", err=True)
