"""The firmware of an IMST iM871A."""

from dongles import im871a
from dongles.emulators.firmware import Firmware, bands_by_code, to_byte
from dongles.framing import with_length
from dongles.im871a import HAS_CRC, HAS_RSSI, HAS_TIMESTAMP, build

_BANDS = bands_by_code(im871a.LINK_MODES) | {0x01: {"S"}, 0x06: {"C"}, 0x09: {"C"}}
_RESET = (1, 0x07)
_WRITES_FLASH = ((1, 0x09), (1, 0x21), (1, 0x23), (1, 0x25))
# The sixteen configuration fields, in the order of their flag bits.
_CONFIG = "00 07 00 B325 12351000 01 00 01 07 02 32 00 01 00 00 00"
_LINK_MODE, _RSSI, _TIMESTAMP = 1, 12, 13


class Im871aFirmware(Firmware):
    def __init__(self, firmware: int = im871a.FIRST_FIRMWARE_WITH_T_AND_C) -> None:
        super().__init__()
        self._version = firmware
        self._config = [bytes.fromhex(field) for field in _CONFIG.split()]

    def report(self, frame: bytes, mode: str, framing: str, rssi_dbm: float) -> bytes:
        flags, attached = 0, b""
        if any(self._config[_TIMESTAMP]):
            flags, attached = HAS_TIMESTAMP, bytes(4)
        if any(self._config[_RSSI]):
            flags, attached = flags | HAS_RSSI, attached + to_byte((rssi_dbm + 126.67) * 15 / 8)
        return build(im871a.RECEIVED, frame[1:], flags, attached)

    def _command_size(self, data: bytes) -> int:
        if data[0] != im871a.START:
            return 1
        return im871a.message_size(data[1], data[3]) if len(data) >= 4 else 4

    def _run(self, command: bytes) -> bytes:
        if len(command) < 4:
            return b""
        message, payload = (command[1] & 0x0F, command[2]), command[4 : 4 + command[3]]
        if command[1] & HAS_CRC and command != build(message, payload):
            return b""
        answer = self._answer(message, payload)
        if message in _WRITES_FLASH or (message == im871a.SET_CONFIG and any(payload[:1])):
            self.flash_writes.append(command)
        return b"" if answer is None else build((message[0], message[1] + 1), answer)

    def _answer(self, message: tuple[int, int], payload: bytes) -> bytes | None:
        if message == im871a.DEVICE_INFO:
            return bytes([0x33, 0x00, self._version]) + bytes.fromhex("01 F13A0000")
        if message == im871a.GET_CONFIG:
            # The real stick adds a byte that no flag announces.
            return b"".join([b"\xff", *self._config[:8], b"\xff", *self._config[8:], b"\x00"])
        if message == im871a.SET_CONFIG:
            self._configure(payload[1:])
        elif message == im871a.TRANSMIT:
            self.transmitted.append(with_length(payload))
        elif message == _RESET:
            self.bands = set()
        elif message != im871a.PING and message not in _WRITES_FLASH:
            return None
        return b""

    def _configure(self, fields: bytes) -> None:
        before = self._config[_LINK_MODE]
        for first in (0, 8):
            flags, fields = int.from_bytes(fields[:1]), fields[1:]
            for index in (first + bit for bit in range(8) if flags >> bit & 1):
                size = len(self._config[index])
                self._config[index], fields = fields[:size].ljust(size, b"\0"), fields[size:]
        bands = _BANDS.get(self._config[_LINK_MODE][0], set())
        if len(bands) > 1 and self._version < im871a.FIRST_FIRMWARE_WITH_T_AND_C:
            self._config[_LINK_MODE] = before
        else:
            self.bands = bands
