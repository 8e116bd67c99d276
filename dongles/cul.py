"""CUL and nanoCUL, a CC1101 behind culfw: text lines, with frames in hex as they were on air."""

import re

from dongles.errors import SettingError
from dongles.events import Frame, Framing, Notice
from dongles.framing import add_crcs, size_on_air, strip_crcs
from dongles.modes import Modes
from dongles.scanner import Silence
from dongles.stick import Dialogue, Request, Stick, half_steps_dbm

# Mode C hears T as well. The firmware cannot transmit in it, so there is no C2.
_MODE_LETTERS: dict[Modes, int] = {
    ("T1",): ord("t"),
    ("C1",): ord("c"),
    ("S1",): ord("s"),
    ("T1", "C1"): ord("c"),
    ("T2",): ord("t"),
    ("S2",): ord("s"),
}
_CUT_OFF = "the CUL cut off"
_LONGEST_LINE = 1500
_LONGEST_ANSWER = 200
_SMALLEST_BUFFER = 120  # A line that ends sooner was cut on its way, not by the firmware.
# Noise and the rest of a cut line may come first, so nothing is tied to the start of a line.
_FRAME = re.compile(rb"b(Y?)([0-9A-F]{20,}|[0-9a-f]{20,})")
_VERSION = re.compile(rb"V [ -/:-~]*\d[ -~]*$")
_MODE = re.compile(rb"([TSC]MODE|OFF|not compiled in|\? \(b.*is unknown\).*)$")
_LINE_ENDS = re.compile(rb"[\r\n]+")


def parse_line(line: str) -> Frame | Notice | None:
    """The first frame in a line, or else what is wrong with it. None if it is not about a frame."""
    events = _read_line(line.encode(errors="replace"))
    return events[0] if events else None


def _read_line(line: bytes) -> list[Frame] | list[Notice]:
    """A lost line end can leave several frames in one line."""
    events = [
        _read_frame(found[2].decode(), "B" if found[1] else "A") for found in _FRAME.finditer(line)
    ]
    frames = [event for event in events if isinstance(event, Frame)]
    return frames or [event for event in events[:1] if isinstance(event, Notice)]


def _read_frame(digits: str, framing: Framing) -> Frame | Notice:
    data = bytes.fromhex(digits[: len(digits) // 2 * 2])
    size = size_on_air(data[0], framing)
    if len(data) < size and len(digits) >= _SMALLEST_BUFFER:
        return Notice(
            f"{_CUT_OFF} a frame of {size} bytes after {len(data)}: its line buffer is "
            "too small. Flash a firmware with a larger TTY_BUFSIZE",
            "damaged",
        )
    if len(data) < size:
        return Notice(f"a CUL line is cut off after {len(data)} of {size} bytes", "damaged")
    if strip_crcs(data[:size], framing) is None:
        return Notice("a CUL line has a bad CRC", "damaged")
    has_status = len(digits) == 2 * (size + 2)  # link quality, then signal level
    rssi_dbm = half_steps_dbm(data[-1]) if has_status else None
    return Frame(data[:size], framing, "C1" if framing == "B" else None, rssi_dbm)


class Cul(Stick):
    title = "CUL"
    bauds = (38400, 115200, 57600, 9600)
    # The first line end clears out what other probes left. An Arduino restarts when the port opens.
    probe = Request(b"\r\nV\r\n", "version", wait=0.5, tries=8)
    mode_codes = _MODE_LETTERS

    def __init__(self) -> None:
        super().__init__()
        self._pending = b""
        self._told_of_cuts = False

    def feed(self, data: bytes, silence: Silence = Silence.NONE) -> None:
        *lines, rest = _LINE_ENDS.split(self._pending + data)
        self._pending = rest[-_LONGEST_LINE:]
        for line in lines:
            for event in _read_line(line):
                self._report(event)
            ending = line[-_LONGEST_ANSWER:]  # These searches slow down with the square of it.
            if version := _VERSION.search(ending):
                self.recognised = True
                self._answered("version", version[0])
            elif mode := _MODE.search(ending):
                self._answered("mode", mode[0])

    def _report(self, event: Frame | Notice) -> None:
        if isinstance(event, Frame):
            self.recognised = True
            self._heard(event.data, event.rssi_dbm, event.framing, event.mode)
            return
        if event.text.startswith(_CUT_OFF) and not self._told_of_cuts:
            self._told_of_cuts = True
            self.warn(event.text)
        self._damaged(event.text)

    def _mode_of(self, told: str | None) -> str | None:
        return told if self.modes == ("C1",) else super()._mode_of(told)

    def identify(self, answer: bytes) -> Dialogue:
        yield from ()

    def _set_mode(self, code: int, modes: Modes) -> Dialogue:
        yield Request(b"X21\r\n")  # append the signal level
        answer = yield Request(b"br%c\r\n" % code, "mode", tunes=modes)
        if answer.startswith(b"?"):
            raise SettingError("this CUL's firmware has no wireless M-Bus; flash one with HAS_MBUS")
        if not answer.endswith(b"MODE"):
            raise self._refusal(modes)

    def transmit(self, frame: bytes) -> Dialogue:
        letter = self.mode_codes.get(self.modes, ord("c"))
        if letter == ord("c"):
            raise SettingError("a CUL cannot transmit in mode C; use T2 or S2")
        digits = add_crcs(frame, "A").hex().upper().encode()
        # Success has no answer, so a question follows whose answer shows that no complaint came.
        command = b"bs%c%s\r\nb\r\n" % (letter, digits)
        answer = yield Request(command, "mode", tries=1, optional=True)
        if answer == b"OFF":
            yield from self.tune(self.modes)
        elif answer and not answer.endswith(b"MODE"):
            raise SettingError("this CUL's firmware cannot transmit; flash one without MBUS_NO_TX")
