"""The firmware of a Radiocrafts RC1180-MBUS3."""

from dongles import rc1180
from dongles.emulators.firmware import Firmware, bands_by_code, to_byte
from dongles.framing import with_length
from dongles.rc1180 import PROMPT

_BANDS = bands_by_code(rc1180.MODES) | {0x02: {"T"}, 0x08: {"C"}, 0x0B: {"T", "C"}}
_LONGEST_FRAME = 0xF6
_READ_SETTING, _WRITE_SETTINGS = b"Y", b"M"
_NAME_AT, _NAME = 0x61, b"RC1180-MBUS3,2.00,3.15"


class Rc1180Firmware(Firmware):
    def __init__(self, start_stop: bool = True, rssi: bool = True) -> None:
        super().__init__()
        self._settings = bytearray(rc1180.SETTINGS_SIZE)
        self._settings[_NAME_AT : _NAME_AT + len(_NAME)] = _NAME
        self._settings[rc1180.APPEND_RSSI] = rssi
        self._settings[rc1180.OUTPUT] = rc1180.START_AND_STOP if start_stop else 0
        self._configuring = False
        self._command = b""  # that waits for its argument

    @property
    def listening(self) -> bool:
        return super().listening and not self._configuring

    def report(self, frame: bytes, mode: str, framing: str, rssi_dbm: float) -> bytes:
        body = frame[1:] + (to_byte(-2 * rssi_dbm) if self._settings[rc1180.APPEND_RSSI] else b"")
        if len(body) > 0xFF:
            return b""
        if self._settings[rc1180.OUTPUT]:
            return bytes([rc1180.START]) + with_length(body) + bytes([rc1180.STOP])
        return with_length(body)

    def _command_size(self, data: bytes) -> int:
        return 1 if self._configuring or data[0] > _LONGEST_FRAME else 1 + data[0]

    def _run(self, command: bytes) -> bytes:
        if self._command:
            return self._take_argument(command[0])
        if not self._configuring and command != rc1180.ENTER:
            if len(command) > 1:
                self.transmitted.append(command)
            return b""
        self._configuring = command != rc1180.LEAVE
        if command in b"MBK":
            self.flash_writes.append(command)
        if command in (rc1180.SET_MODE, _READ_SETTING, _WRITE_SETTINGS):
            self._command = command
        if command == rc1180.LIST:
            return bytes(self._settings) + PROMPT
        return PROMPT if self._configuring else b""

    def _take_argument(self, argument: int) -> bytes:
        if self._command == _WRITE_SETTINGS and argument != 0xFF:
            return b""
        command, self._command = self._command, b""
        if command == rc1180.SET_MODE:
            self.bands = _BANDS.get(argument, set())
        return (bytes([self._settings[argument]]) if command == _READ_SETTING else b"") + PROMPT
