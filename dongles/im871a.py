"""IMST iM871A: `A5, flags and endpoint, id, n, payload, [timestamp], [RSSI], CRC`, unescaped."""

from dongles.framing import with_length
from dongles.headers import TYPICAL
from dongles.modes import NARROWBAND, Modes
from dongles.scanner import Check, Match, Scanner, Silence
from dongles.stick import Dialogue, NoAnswerError, Request, Stick, crc_x25

START = 0xA5
HAS_CRC, HAS_RSSI, HAS_TIMESTAMP = 0x80, 0x40, 0x20

# Endpoint and message id. An answer has the next id.
PING, SET_CONFIG, GET_CONFIG, DEVICE_INFO = (1, 0x01), (1, 0x03), (1, 0x05), (1, 0x0F)
TRANSMIT, RECEIVED = (2, 0x01), (2, 0x03)
_DECRYPTION_FAILED = (1, 0x27)

LINK_MODES: dict[Modes, int] = {
    ("T1",): 0x03,
    ("C1",): 0x07,
    ("S1",): 0x00,
    ("T1", "C1"): 0x0A,
    ("T2",): 0x04,
    ("C2",): 0x08,
    ("S2",): 0x02,
}
FIRST_FIRMWARE_WITH_T_AND_C = 0x14
_IM871A, _IM170A = 0x33, 0x36


def build(message: tuple[int, int], payload: bytes, flags: int = 0, attached: bytes = b"") -> bytes:
    body = bytes([HAS_CRC | flags | message[0], message[1], len(payload)]) + payload + attached
    return bytes([START]) + body + crc_x25(body).to_bytes(2, "little")


def message_size(flags: int, payload_size: int) -> int:
    attachments = ((HAS_TIMESTAMP, 4), (HAS_RSSI, 1), (HAS_CRC, 2))
    return 4 + payload_size + sum(size for flag, size in attachments if flags & flag)


def _request(message: tuple[int, int], payload: bytes = b"") -> Request:
    # A bare question needs no CRC, and is shorter should it reach another kind of stick.
    data = build(message, payload) if payload else bytes([START, *message, 0])
    return Request(data, (message[0], message[1] + 1))


def _match(data: bytearray, at: int) -> Match:
    if len(data) < at + 4:
        return Match(at + 4, None)
    end = at + message_size(data[at + 1], data[at + 3])
    fits = data[end - 2 : end] == crc_x25(bytes(data[at + 1 : end - 2])).to_bytes(2, "little")
    return Match(end, TYPICAL, Check.STRONG if fits else Check.FAILED)


class Im871a(Stick):
    title = "iM871A"
    bauds = (57600,)
    probe = _request(DEVICE_INFO)
    mode_codes = LINK_MODES

    def __init__(self) -> None:
        super().__init__()
        self._scanner = Scanner(rb"\xa5(?:[\x81\x82\xa1\xa2\xc1\xc2\xe1\xe2]|\Z)", _match)
        self._told_of_mode = False

    def feed(self, data: bytes, silence: Silence = Silence.NONE) -> None:
        for piece in self._scanner.scan(data, silence):
            if piece.is_message:
                self._read(piece.data)
            elif piece.damaged:
                self._damaged()

    def _read(self, data: bytes) -> None:
        self.recognised = True
        flags, payload = data[1], data[4 : 4 + data[3]]
        message = (flags & 0x0F, data[2])
        if message == RECEIVED:
            rssi_dbm = round(data[-3] * 8 / 15 - 126.67, 1) if flags & HAS_RSSI else None
            self._heard(with_length(payload), rssi_dbm)
        elif message == _DECRYPTION_FAILED:
            self._damaged(
                "the iM871A dropped a frame that does not fit a key stored in the stick; "
                "remove its keys with IMST's tool"
            )
        else:
            self._answered(message, payload)

    def identify(self, answer: bytes) -> Dialogue:
        if len(answer) < 3 or answer[0] not in (_IM871A, _IM170A):
            raise NoAnswerError("another IMST device")
        if answer[0] == _IM170A:  # It gives the same codes another meaning.
            self.title = "iM170A"
            self.mode_codes = {(mode,): code for code, mode in enumerate(NARROWBAND, 0x0A)}
        elif answer[2] < FIRST_FIRMWARE_WITH_T_AND_C:
            self.title = f"iM871A with firmware {answer[2] >> 4}.{answer[2] & 15}"
            self.mode_codes = {modes: code for modes, code in LINK_MODES.items() if len(modes) == 1}
        yield from ()

    def _set_mode(self, code: int, modes: Modes) -> Dialogue:
        # RAM only; collector and link mode; RSSI on and timestamp off.
        payload = bytes([0x00, 0x03, 0x00, code, 0x30, 0x01, 0x00])
        yield _request(SET_CONFIG, payload)._replace(tunes=modes)
        # That answer has no status, so only reading back shows a mode that was not taken.
        config = yield _request(GET_CONFIG)._replace(optional=True, tries=1, wait=0.5)
        if len(config) < 3 or config[0] & 0x03 != 0x03 or config[2] == code:
            return
        if len(modes) > 1:
            raise self._refusal(modes)
        # Every firmware has the single modes, so another choice would not help. Listen on.
        if not self._told_of_mode:
            self._told_of_mode = True
            self.warn(
                f"the {self.title} was set to {modes[0]} but reports link mode {config[2]:02X}; "
                "if it hears nothing, plug it in again"
            )

    def transmit(self, frame: bytes) -> Dialogue:
        yield _request(TRANSMIT, frame[1:])._replace(tries=1)
