"""`wmbus emulate`: an emulated stick on a pseudo-terminal, with meters on its air."""

import contextlib
import itertools
import shlex
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from dongles import Frame, SettingError
from dongles.emulators import Emulator
from dongles.framing import SHORTEST_FRAME, strip_crcs
from wmbus.cli.console import Interrupts
from wmbus.cli.inputs import name_inputs
from wmbus.cli.values import Duration
from wmbus.errors import UsageError
from wmbus.gateway.demo import demo_keys, play
from wmbus.gateway.plain import printable
from wmbus.keys.folder import save_meters

USUAL_RSSI_DBM = -70.0
RETRY_S = 0.25


@click.command("emulate")
@click.argument("kind")
@click.argument("inputs", metavar="[HEX|FILE|-]...", nargs=-1)
@click.option("--repeat", type=Duration(), help="Play the given frames again after this long.")
@click.option(
    "--layout",
    type=click.Choice(["command", "command-rssi", "transparent", "transparent-rssi"]),
    help="How an Amber stick hands over frames.  [default: command-rssi]",
)
def command(kind: str, inputs: tuple[str, ...], repeat: float | None, layout: str | None) -> None:
    """Emulate a stick on a pseudo-terminal, until Ctrl-C.

    KIND is im871a, iu891a, amb8465, amb3665, cul or rc1180. The stick's path is printed; give it
    to `wmbus listen --device`. Once a program has set its mode, it hears the demo's meters, or
    else the frames given: as hex, in files, or with - on standard input.
    """
    emulator = _make_emulator(kind, layout)
    frames: Iterable[Frame] = _read_frames(inputs)
    if "-" not in inputs:
        frames = list(frames)  # A mistake shows before anybody listens.
    if inputs and not frames:
        raise UsageError(
            "there is no radio frame to play; give one as hex, from its length byte on"
        )
    Interrupts().raise_from_now()
    with contextlib.suppress(KeyboardInterrupt), emulator:
        if inputs:
            _announce(emulator)
            _play(emulator, frames, repeat)
        else:
            keys = Path(emulator.path).with_name("keys")  # goes when the stick does
            save_meters(keys, demo_keys())
            _announce(emulator, "--keys", str(keys))
            play(emulator, threading.Event())


def _announce(emulator: Emulator, *options: str) -> None:
    click.echo(emulator.path)
    listen = shlex.join(("wmbus", "listen", "--device", emulator.path, *options))
    click.echo(f"Listen with: {listen}", err=True)


def _make_emulator(kind: str, layout: str | None) -> Emulator:
    try:
        emulator = Emulator(kind)
    except SettingError as error:
        raise UsageError(str(error)) from None
    if layout is None:
        return emulator
    if not emulator.kind.startswith("amb"):
        raise UsageError("--layout is for amb8465 and amb3665 only")
    output, _, rssi = layout.partition("-")
    return Emulator(kind, output=output, rssi=bool(rssi))


def _read_frames(inputs: Iterable[str]) -> Iterator[Frame]:
    for name, batches in name_inputs(inputs):
        for event in itertools.chain.from_iterable(batches):
            if isinstance(event, Frame) and (frame := _as_on_air(event)):
                yield frame
            else:
                why = "not a whole radio frame" if isinstance(event, Frame) else event.text
                click.echo(printable(f"wmbus: {name}: {why}"), err=True)


def _as_on_air(frame: Frame) -> Frame | None:
    """The stripped bytes, with the format that they go on air in."""
    for framing in ("A", "B"):
        if frame.framing in ("auto", framing) and (data := strip_crcs(frame.data, framing)):
            return Frame(data, framing, frame.mode, frame.rssi_dbm)
    if len(frame.data) < SHORTEST_FRAME or frame.data[0] != len(frame.data) - 1:
        return None
    return Frame(frame.data, "A", frame.mode, frame.rssi_dbm)


def _play(emulator: Emulator, frames: Iterable[Frame], repeat: float | None) -> None:
    played = []
    for frame in frames:
        _put_on_air(emulator, frame)
        if repeat:
            played.append(frame)
    while repeat:
        time.sleep(repeat)
        for frame in played:
            _put_on_air(emulator, frame)
    threading.Event().wait()


def _put_on_air(emulator: Emulator, frame: Frame) -> None:
    """In the frame's own mode if the stick hears that, and else in one that it does hear."""
    rssi_dbm = USUAL_RSSI_DBM if frame.rssi_dbm is None else frame.rssi_dbm
    own_mode = frame.mode or ("C1" if frame.framing == "B" else "T1")
    while emulator.wait_tuned(None):
        for mode in sorted(emulator.modes, key=lambda mode: mode != own_mode):
            if emulator.hear(frame.data, mode, frame.framing, rssi_dbm):
                return
        time.sleep(RETRY_S)
