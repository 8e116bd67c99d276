"""The firmware of a nanoCUL."""

import re

from dongles.emulators.firmware import Firmware, half_steps
from dongles.framing import add_crcs, strip_crcs

_BANDS = {b"t": {"T"}, b"s": {"S"}, b"c": {"C", "T"}}
_COMMANDS = b"B b C e F G K l M R T t V W X x"
_LINK_QUALITY = b"\x82"


class CulFirmware(Firmware):
    """`line_limit` is its buffer in characters. The flags are what it was compiled with."""

    def __init__(
        self, line_limit: int = 1500, t_and_c: bool = True, transmits: bool = True
    ) -> None:
        super().__init__()
        self._line_limit = line_limit
        self._letters = b"tsc" if t_and_c else b"ts"
        self._transmits = transmits
        self._mode = b"OFF"
        self._appends_status = False

    def time_out(self) -> None:
        """Half a command stays in the buffer for ever."""

    def report(self, frame: bytes, mode: str, framing: str, rssi_dbm: float) -> bytes:
        data = add_crcs(frame, framing)
        if self._appends_status:
            data += _LINK_QUALITY + half_steps(rssi_dbm)
        line = (b"bY" if framing == "B" else b"b") + data.hex().upper().encode()
        return line[: self._line_limit - 2] + b"\r\n"

    def _command_size(self, data: bytes) -> int:
        return len(re.split(rb"[\r\n]", data, maxsplit=1)[0]) + 1

    def _run(self, command: bytes) -> bytes:
        answer = self._answer(command[:-1]) if command[:-1] else b""
        return answer and answer + b"\r\n"

    def _answer(self, line: bytes) -> bytes:
        if line[:1] not in _COMMANDS.split():
            shown = re.sub(rb"[^ -~].*", b"", line, flags=re.DOTALL)
            return b"? (%s is unknown) Use one of %s" % (shown, _COMMANDS)
        if line.startswith(b"V"):
            return b"V 1.67 nanoCUL868_r568"
        if line.startswith(b"bs"):
            return self._transmit(line[3:])
        if line.startswith(b"br"):
            known = len(line) == 3 and line[2] in self._letters
            self.bands = _BANDS[line[2:]] if known else set()
            self._mode = line[2:].upper() + b"MODE" if known else b"OFF"
        elif line.startswith(b"X"):
            self._appends_status = line == b"X21"
        elif line[:1] in b"We":
            self.flash_writes.append(line)
        return self._mode if line.startswith(b"b") else b""

    def _transmit(self, digits: bytes) -> bytes:
        if not self._transmits:
            return b"not compiled in"
        is_hex = re.fullmatch(rb"([0-9A-Fa-f]{2})+", digits)
        if is_hex and (frame := strip_crcs(bytes.fromhex(digits.decode()), "A")):
            self.transmitted.append(frame)
        return b""
