"""The firmware of an IMST iU891A-XL."""

from dongles import iu891a
from dongles.emulators.firmware import Firmware, bands_by_code, to_byte
from dongles.iu891a import END, OK

_BANDS: dict[int, set[str]] = bands_by_code(iu891a.LINK_MODES) | {0: set()}
_WRITES_FLASH = ((9, 0x07), (9, 0x09), (9, 0x17))
_FIXED_ANSWERS = {
    (1, 0x01): b"",
    iu891a.DEVICE_INFO: bytes.fromhex("6E 48090000 BE2D0600 C70B0000"),
    (9, 0x81): bytes.fromhex("B325 00203015 01 0E"),
}
_UNSUPPORTED, _BAD_PARAMETER = b"\x02", b"\x03"
_PACKET_TYPES = {"S": 0x01, "T": 0x02, "C": 0x05}
_CLOCK_NOT_SET = (946684800).to_bytes(4, "little")


class Iu891aFirmware(Firmware):
    def __init__(self) -> None:
        super().__init__()
        self._config = iu891a.FACTORY_CONFIG

    def report(self, frame: bytes, mode: str, framing: str, rssi_dbm: float) -> bytes:
        packet_type = _PACKET_TYPES[mode[0]] + (0x10 if framing == "B" else 0)
        header = _CLOCK_NOT_SET + bytes([0, 0, packet_type]) + to_byte(rssi_dbm, -128)
        return iu891a.build(iu891a.RECEIVED, header + frame)

    def _command_size(self, data: bytes) -> int:
        return (data + END).index(END) + 1

    def _run(self, command: bytes) -> bytes:
        if not (parsed := iu891a.parse(command[:-1])):
            return b""
        message, payload = parsed
        if message in _WRITES_FLASH:
            self.flash_writes.append(command)
        return iu891a.build((message[0], (message[1] + 1) % 256), self._answer(message, payload))

    def _answer(self, message: tuple[int, int], payload: bytes) -> bytes:
        if message in _FIXED_ANSWERS or message in _WRITES_FLASH:
            return OK + _FIXED_ANSWERS.get(message, b"")
        if message == iu891a.GET_CONFIG:
            return OK + self._config
        if message != iu891a.SET_CONFIG:
            return _UNSUPPORTED
        if len(payload) != len(self._config) or payload[0] not in _BANDS:
            return _BAD_PARAMETER
        self._config = payload
        options = payload[1] & (iu891a.ONLY_LISTED_METERS | iu891a.REPORT_FRAMES)
        self.bands = _BANDS[payload[0]] if options == iu891a.REPORT_FRAMES else set()
        return OK
