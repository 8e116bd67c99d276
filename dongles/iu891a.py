"""IMST iU891A-XL: `service, id, payload, CRC` in SLIP framing."""

from dongles.errors import DongleError
from dongles.framing import with_length
from dongles.modes import Modes
from dongles.scanner import Silence
from dongles.stick import Dialogue, NoAnswerError, Request, Stick, crc_x25

END = b"\xc0"

# Service and message id. An answer has the next id, and starts with a status.
DEVICE_INFO, GET_CONFIG, SET_CONFIG, RECEIVED = (1, 0x03), (9, 0x01), (9, 0x03), (9, 0x20)
OK, BUSY = b"\x00", b"\x06"

LINK_MODES: dict[Modes, int] = {("T1",): 2, ("C1",): 5, ("S1",): 1, ("T1", "C1"): 3}
FACTORY_CONFIG = bytes.fromhex("00 0E00 0000 3200 A0BB0D00")
ONLY_LISTED_METERS, REPORT_FRAMES = 0x01, 0x02

_MODULES = (0x6D, 0x6E, 0x71, 0xA3)  # IMST's LoRa sticks speak the same protocol.
_PACKET_MODES = {0x01: "S1", 0x02: "T1", 0x04: "C1", 0x05: "C1", 0x14: "C1", 0x15: "C1"}
_LONGEST_MESSAGE = 2 * (2 + 500 + 2)


def build(message: tuple[int, int], payload: bytes = b"") -> bytes:
    body = bytes(message) + payload
    body += crc_x25(body).to_bytes(2, "little")
    return END + body.replace(b"\xdb", b"\xdb\xdd").replace(END, b"\xdb\xdc") + END


def parse(escaped: bytes) -> tuple[tuple[int, int], bytes] | None:
    """The id and payload of what stands between two delimiters, or None if it is damaged."""
    body = escaped.replace(b"\xdb\xdc", END).replace(b"\xdb\xdd", b"\xdb")
    if len(body) < 4 or crc_x25(body[:-2]).to_bytes(2, "little") != body[-2:]:
        return None
    return (body[0], body[1]), body[2:-2]


def _request(message: tuple[int, int], payload: bytes = b"") -> Request:
    return Request(build(message, payload), (message[0], message[1] + 1))


class Iu891a(Stick):
    title = "iU891A"
    bauds = (115200,)
    probe = _request(DEVICE_INFO)._replace(data=END * 30 + build(DEVICE_INFO))  # wakes it first
    mode_codes = LINK_MODES

    def __init__(self) -> None:
        super().__init__()
        self._pending = b""
        self._config = FACTORY_CONFIG

    def feed(self, data: bytes, silence: Silence = Silence.NONE) -> None:
        *whole, rest = (self._pending + data).split(END)
        self._pending = rest[-_LONGEST_MESSAGE:]
        for escaped in whole:
            if parsed := parse(escaped):
                self._read(*parsed)
            elif escaped.startswith(bytes(RECEIVED)):
                self._damaged()

    def _read(self, message: tuple[int, int], payload: bytes) -> None:
        self.recognised |= message != DEVICE_INFO  # A CUL quotes our probe in its complaint.
        if message != RECEIVED:
            if payload[:1] != BUSY:  # Left unanswered, the request is repeated.
                self._answered(message, payload)
        elif 9 < len(payload) <= 9 + 0xFF:
            rssi_dbm = float(int.from_bytes(payload[7:8], signed=True))
            self._heard(with_length(payload[9:]), rssi_dbm, mode=_PACKET_MODES.get(payload[6]))
        else:
            self._damaged()

    def identify(self, answer: bytes) -> Dialogue:
        if len(answer) < 2 or answer[1] not in _MODULES:
            raise NoAnswerError("another IMST device")
        config = yield _request(GET_CONFIG)._replace(optional=True, tries=1)
        if config[:1] == OK and len(config) > len(FACTORY_CONFIG):
            self._config = config[1:]

    def _set_mode(self, code: int, modes: Modes) -> Dialogue:
        options = self._config[1] & ~ONLY_LISTED_METERS | REPORT_FRAMES
        config = bytes([code, options]) + self._config[2:]
        status = yield _request(SET_CONFIG, config)._replace(tunes=modes)
        if status[:1] != OK:
            raise DongleError(
                f"the iU891A refused mode {','.join(modes)} (status {status[:1].hex()}). "
                "Plug it in again"
            )
