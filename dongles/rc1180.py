"""Radiocrafts RC1180-MBUS: frames as `[68] n, C ... data, [RSSI], [CRC] [16]`.

Commands work in a configuration mode, entered by a zero byte, in which the module is deaf.
"""

import re

from dongles.errors import SettingError
from dongles.framing import with_length
from dongles.headers import LENGTH_AND_C, LIKELY, PLAUSIBLE
from dongles.modes import Modes
from dongles.module import Module, match_bare
from dongles.scanner import Check, Match, Piece, Scanner, Silence
from dongles.stick import Dialogue, Request

ENTER, LIST, SET_MODE, LEAVE, PROMPT = b"\x00", b"0", b"G", b"X", b">"
START, STOP = 0x68, 0x16
SETTINGS_SIZE = 256

# Addresses of settings, and the bits of the second.
APPEND_RSSI, OUTPUT = 0x05, 0x36
NO_LINK_HEADER, START_AND_STOP, APPEND_CRC = 0x01, 0x04, 0x08

MODES: dict[Modes, int] = {("T1",): 0x01, ("C1",): 0x09, ("S1",): 0x00, ("T1", "C1"): 0x0A}
INPUT_TIMEOUT = 2.0
"""Seconds until the module forgets bytes that it took for the start of a frame to transmit."""


def _match_enclosed(data: bytearray, at: int) -> Match:
    inner = match_bare(data, at + 1)
    stops = data[inner.end : inner.end + 1] == bytes([STOP])
    return Match(inner.end + 1, inner.score, Check.WEAK if stops else Check.FAILED, lead=1)


class Rc1180(Module):
    title = "RC1180"
    bauds = (19200,)
    probe = Request(ENTER, "prompt", wait=INPUT_TIMEOUT + 0.2, tries=2)
    mode_codes = MODES

    def __init__(self) -> None:
        super().__init__()
        self._scanner = Scanner(rb"\x68|" + LENGTH_AND_C, self._match)
        self._settings = bytes(SETTINGS_SIZE)
        self._listing = b""

    def _match(self, data: bytearray, at: int) -> Match | None:
        enclosed = _match_enclosed(data, at) if data[at] == START else None
        if self._settings[OUTPUT] & START_AND_STOP:
            return enclosed
        is_unknown = self._held is not None
        if is_unknown and enclosed and (enclosed.score is None or enclosed.score >= PLAUSIBLE):
            return enclosed
        return match_bare(data, at)

    def ask(self, request: Request) -> bytes:
        # Also after an unanswered ENTER, whose prompt may have been lost.
        self.farewell = b"" if request.data == LEAVE else LEAVE
        return super().ask(request)

    def feed(self, data: bytes, silence: Silence = Silence.NONE) -> None:
        if self._awaits("listing"):
            self._read_listing(data, silence)
            return
        if silence and self._awaits("prompt") and self._scanner.pending.endswith(PROMPT):
            silence = Silence.FINAL  # The prompt is also a fine length byte, but nothing follows.
        for piece in self._scanner.scan(data, silence):
            if piece.is_message:
                self.recognised |= piece.check is Check.WEAK
                self._received(piece)
            elif piece.damaged:
                self._damaged()
            elif PROMPT in piece.data:
                self._answered("prompt", PROMPT)

    def _read_listing(self, data: bytes, silence: Silence) -> None:
        """The settings are the bytes before a prompt that silence, or a frame, follows."""
        heard = self._listing = (self._listing + data)[-16 * SETTINGS_SIZE :]
        for prompt in re.compile(PROMPT).finditer(heard, SETTINGS_SIZE):
            later = bytearray(heard[prompt.end() :])
            following = later and self._match(later, 0)
            if (following and (following.score or 0) >= LIKELY) or (silence and not later):
                start = prompt.start() - SETTINGS_SIZE
                self._listing = b""
                self._answered("listing", heard[start : prompt.start()])
                self.feed(heard[:start] + later, silence)
                return

    def _unpack(self, piece: Piece) -> None:
        is_bare = piece.check is Check.ABSENT
        if is_bare and self._settings[OUTPUT] & START_AND_STOP:
            return  # Noise, held back while the layout was unknown.
        body = piece.data[1:] if is_bare else piece.data[2:-1]
        if self._settings[OUTPUT] & APPEND_CRC:
            body = body[:-2]  # Its polynomial is not published.
        if self._settings[APPEND_RSSI] == 1:
            self._heard(with_length(body[:-1]), -body[-1] / 2)
        else:
            self._heard(with_length(body), None)

    def identify(self, answer: bytes) -> Dialogue:
        self._settings = yield Request(LIST, "listing", wait=2.0, tries=1, is_long=True)
        yield Request(LEAVE)
        if self._settings[OUTPUT] & NO_LINK_HEADER:
            raise SettingError(
                "the RC1180 is set to leave out the meter's address; set its DATA_INTERFACE "
                "to 4 with the maker's tool"
            )
        if re.search(rb"-MBUS[12]", self._settings):
            self.title = "RC1180 with firmware before MBUS3"
            self.mode_codes = {modes: code for modes, code in MODES.items() if "C1" not in modes}
        self._release()

    def check(self, modes: Modes | None) -> Dialogue:
        return self.tune(modes)  # which starts with the probe

    def _set_mode(self, code: int, modes: Modes) -> Dialogue:
        yield self.probe
        for data in (SET_MODE, bytes([code])):
            yield Request(data, "prompt", wait=0.3, tries=1, optional=True)
        self.modes = modes
        yield Request(LEAVE)
