"""The firmware of an Amber AMB8465 and of its 169 MHz sibling, the AMB3665."""

from typing import ClassVar

from dongles import amber
from dongles.emulators.firmware import Firmware, bands_by_code, half_steps
from dongles.errors import SettingError
from dongles.framing import with_length

_FIRMWARE_VERSION, _RESET = 0x0C, 0x05
_WRITES_FLASH = (0x06, 0x09, 0x10, 0x11, 0x50)
# Runs of settings by their first address. All others are erased flash.
_SETTINGS = {
    0x00: "00 80 71 02 00 00 00 00",
    0x0A: "FA 00",
    0x1C: "0C 32 00 02 64 00",
    0x27: "01 00 04 00 00 00",
    0x30: "01 44 00 00 00 00 00 00 00 00",
    0x3C: "0B 06 01 00",
    0x45: "00 03 00 00",
    0x50: "00 00",
}
_DONE, _REFUSED = b"\x00", b"\x01"


class Amb8465Firmware(Firmware):
    """`output` is "command" or "transparent". `t_and_c` is False on old firmware."""

    _serial_number = bytes.fromhex("2701D949")
    _settings_size = 120
    _mode_codes = amber.MODES_868
    _own_settings: ClassVar[dict[int, str]] = {}

    def __init__(self, output: str = "command", rssi: bool = True, t_and_c: bool = True) -> None:
        super().__init__()
        if output not in ("command", "transparent"):
            raise SettingError(f"{output!r} is not an output; use command or transparent")
        self._bands = bands_by_code(self._mode_codes)
        self._t_and_c = t_and_c
        self._settings = bytearray(b"\xff" * self._settings_size)
        for address, text in (_SETTINGS | self._own_settings).items():
            run = bytes.fromhex(text)
            self._settings[address : address + len(run)] = run
        self._settings[amber.COMMAND_OUTPUT] = output == "command"
        self._settings[amber.APPEND_RSSI] = rssi

    def report(self, frame: bytes, mode: str, framing: str, rssi_dbm: float) -> bytes:
        body = frame[1:] + (half_steps(rssi_dbm) if self._settings[amber.APPEND_RSSI] else b"")
        if len(body) > 0xFF:
            return b""
        if self._settings[amber.COMMAND_OUTPUT]:
            return amber.build(amber.RECEIVED, body)
        return with_length(body)

    def _command_size(self, data: bytes) -> int:
        if data[0] != amber.START:
            return 1 + data[0]
        return 4 + data[2] if len(data) >= 3 else 4

    def _run(self, command: bytes) -> bytes:
        if command[0] != amber.START:  # Any other first byte is the length of a frame to send.
            if command[0]:
                self.transmitted.append(command)
            return b""
        code, payload = command[1], command[3:-1]
        if command != amber.build(code, payload):
            return b""
        if code in _WRITES_FLASH:
            self.flash_writes.append(command)
        answer = self._answer(code, payload)
        return b"" if answer is None else amber.build(amber.ANSWER | code, answer)

    def _answer(self, code: int, payload: bytes) -> bytes | None:
        if code == amber.SERIAL_NUMBER:
            return self._serial_number
        if code == _FIRMWARE_VERSION:
            return bytes([2, 6, 0])
        if code == amber.GET_SETTINGS and len(payload) == 2:
            values = self._settings[payload[0] :][: payload[1]]
            return bytes([payload[0], len(values)]) + values
        if code == amber.SET_MODE and len(payload) == 1:
            return self._set_mode(payload[0])
        if code == amber.TRANSMIT:
            self.transmitted.append(with_length(payload))
        elif code == _RESET:
            self.bands = set()
        elif code not in _WRITES_FLASH:
            return None
        return _DONE

    def _set_mode(self, code: int) -> bytes:
        bands = self._bands.get(code, set())  # A mode that only transmits is acknowledged too.
        if len(bands) > 1 and not self._t_and_c:
            return _REFUSED
        self.bands = bands
        return _DONE


class Amb3665Firmware(Amb8465Firmware):
    _serial_number = bytes.fromhex("00000001")  # No capture shows its product byte.
    _settings_size = 128
    _mode_codes = amber.MODES_169
    _own_settings: ClassVar[dict[int, str]] = {0x20: "14", amber.START_MODE: "02"}
