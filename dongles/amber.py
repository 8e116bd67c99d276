"""Amber (Würth) AMB8465, AMB8665, Metis-II and AMB3665: `FF, command, n, payload, XOR`.

A frame comes as such a message or bare, and with or without a last byte for the signal level.
"""

from functools import reduce
from operator import xor

from dongles.errors import DongleError, SettingError
from dongles.framing import with_length
from dongles.headers import HEADER_SIZE, LENGTH_AND_C, LIKELY, TYPICAL, header_score
from dongles.modes import NARROWBAND, Modes
from dongles.module import Module, match_bare
from dongles.scanner import Check, Match, Piece, Scanner, Silence
from dongles.stick import Dialogue, Request, half_steps_dbm

START = 0xFF
TRANSMIT, RECEIVED, SET_MODE, GET_SETTINGS, SERIAL_NUMBER = 0x00, 0x03, 0x04, 0x0A, 0x0B
ANSWER = 0x80

# Addresses of settings.
COMMAND_OUTPUT, HOST_GIVES_ADDRESS, SLEEP, APPEND_RSSI, START_MODE = 0x05, 0x30, 0x3F, 0x45, 0x46

# The codes that bear the names T1, C1 and S1 only transmit. The two-way codes listen.
MODES_868: dict[Modes, int] = {
    ("T1",): 0x08,
    ("C1",): 0x0E,
    ("S1",): 0x03,
    ("T1", "C1"): 0x09,
    ("T2",): 0x08,
    ("C2",): 0x0E,
    ("S2",): 0x03,
}
MODES_169: dict[Modes, int] = {(mode,): at // 2 * 2 + 2 for at, mode in enumerate(NARROWBAND)}

_PRODUCTS_868 = (b"\x27", b"\x53")
_ANSWER_SIZES = {
    ANSWER | TRANSMIT: range(1, 2),
    ANSWER | SET_MODE: range(1, 2),
    ANSWER | GET_SETTINGS: range(2, 0x83),
    ANSWER | SERIAL_NUMBER: range(4, 5),
}


def build(command: int, payload: bytes = b"") -> bytes:
    body = bytes([START, command, len(payload)]) + payload
    return body + bytes([reduce(xor, body)])


def _request(command: int, payload: bytes = b"") -> Request:
    return Request(build(command, payload), ANSWER | command)


def _match_message(data: bytearray, at: int) -> Match | None:
    if len(data) < at + 3:
        return Match(at + 4, None)
    command, size = data[at + 1], data[at + 2]
    end = at + 4 + size
    score: int | None = TYPICAL
    if command == RECEIVED:
        # The marker and the checksum vouch for even an odd header.
        header = header_score(data[at + 2 : at + 2 + HEADER_SIZE])
        score = None if header is None else TYPICAL if header else LIKELY
    elif size not in _ANSWER_SIZES[command]:
        return None
    return Match(end, score, Check.FAILED if reduce(xor, data[at:end]) else Check.WEAK, lead=2)


class Amber(Module):
    title = "Amber stick"
    bauds = (9600, 115200, 19200, 38400, 56000, 57600, 4800, 2400, 1200)
    probe = _request(SERIAL_NUMBER)
    mode_codes = MODES_868

    def __init__(self) -> None:
        super().__init__()
        self._scanner = Scanner(rb"\xff|" + LENGTH_AND_C, self._match)
        self._settings = b""

    def _setting(self, address: int) -> int | None:
        return self._settings[address] if self._settings else None

    def _match(self, data: bytearray, at: int) -> Match | None:
        output = self._setting(COMMAND_OUTPUT)
        if data[at] == START and (
            at + 1 == len(data)
            or data[at + 1] in _ANSWER_SIZES
            or (data[at + 1] == RECEIVED and output != 0)
        ):
            return _match_message(data, at)
        return None if output == 1 else match_bare(data, at)

    def feed(self, data: bytes, silence: Silence = Silence.NONE) -> None:
        for piece in self._scanner.scan(data, silence):
            if piece.damaged:
                self._damaged()
            elif piece.is_message and piece.check is Check.ABSENT:
                self._received(piece)
            elif piece.is_message:
                self.recognised = True
                if piece.data[1] == RECEIVED:
                    self._received(piece)
                else:
                    self._answered(piece.data[1], piece.data[3:-1])

    def _unpack(self, piece: Piece) -> None:
        is_bare = piece.check is Check.ABSENT
        if is_bare and self._setting(COMMAND_OUTPUT) == 1:
            return  # Noise, held back while the layout was unknown.
        body = piece.data[1:] if is_bare else piece.data[3:-1]
        if self._setting(APPEND_RSSI) == 1 and body:
            self._heard(with_length(body[:-1]), half_steps_dbm(body[-1]))
        else:
            self._heard(with_length(body), None)

    def identify(self, answer: bytes) -> Dialogue:
        request = _request(GET_SETTINGS, b"\x00\x80")
        listing = yield request._replace(optional=True, tries=2, is_long=True)
        settings = listing[2:]
        if len(settings) <= START_MODE:
            self.assume_defaults()
            return
        self._settings = settings
        at_169_mhz = len(settings) == 0x80 and (
            answer[:1] not in _PRODUCTS_868 or settings[START_MODE] == MODES_169["N1a",]
        )
        self.title = "AMB3665 (169 MHz)" if at_169_mhz else "AMB8465"
        self.mode_codes = MODES_169 if at_169_mhz else MODES_868
        if settings[SLEEP] not in (0, 0xFF):
            self.warn(f"the {self.title} is set to sleep and will miss frames; see its setting 3F")
        self._release()

    def _set_mode(self, code: int, modes: Modes) -> Dialogue:
        status = yield _request(SET_MODE, bytes([code]))._replace(tunes=modes)
        if any(status):
            raise self._refusal(modes)

    def transmit(self, frame: bytes) -> Dialogue:
        if self._setting(HOST_GIVES_ADDRESS) == 0:
            raise SettingError(
                f"the {self.title} would send its own address; set its setting 30 to 1 "
                "with the maker's tool"
            )
        status = yield _request(TRANSMIT, frame[1:])._replace(tries=1)
        if any(status):
            raise DongleError(f"the {self.title} refused to transmit (status {status.hex()})")


class Amber169(Amber):
    """Differs only in what it assumes of a stick that does not tell its settings."""

    title = "AMB3665"
    mode_codes = MODES_169
