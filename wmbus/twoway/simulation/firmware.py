"""What the simulated meter does with a command: its valve, clock, error flags and keys."""

import datetime
from decimal import Decimal

from wmbus.link.address import Address
from wmbus.records import dates
from wmbus.records.build import build_record
from wmbus.security.secret import Secret
from wmbus.transport import sitp
from wmbus.transport.sitp import Block
from wmbus.twoway import exchanges, key_change
from wmbus.twoway.exchanges import ADJUST_KEY, CLEAR_KEY, SET_CLOCK_KEY, VALVE_KEY

Reply = tuple[int, bytes]
"""A CI field and application data."""

DATA, ERROR, ALARM, SITP = 0x7A, 0x6E, 0x74, 0xC4
UNSUPPORTED, BAD_PARAMETER, BAD_SECURITY, NEEDS_TLS = 0x11, 0x15, 0x20, 0x22
WRAPPER_KEY = key_change.WRAPPER_KEYS[0]
LARGEST_ADJUSTMENT_S = 60


def error(code: int) -> Reply:
    return ERROR, bytes((code,))


class Firmware:
    def __init__(self, address: Address, keys: dict[int, bytes], start: datetime.datetime) -> None:
        """`keys` are by key id; 0 is the master key. `start` is the true time at second 0."""
        self.address, self.keys, self.start = address, dict(keys), start
        self.now = 0.0
        self.key_version = 0
        self.key_counters: dict[int, int] = {}
        self.checks_counters = True
        self.keys_named: set[int] = set()
        self.derives_keys = False
        """Whether it derives a new master key from what it is sent, as it does inside TLS."""
        self.valve, self.error_flags, self.alarm = 1, 0, b""
        self.clock_error_s = 0.0
        self.clock_commands = 0
        self.more_records = b""
        self._transferred: dict[int, bytes] = {}

    @property
    def clock(self) -> datetime.datetime:
        """Without a zone. It was set to that of `start`."""
        time = self.start + datetime.timedelta(seconds=self.now + self.clock_error_s)
        return time.replace(tzinfo=None, microsecond=0)

    def data(self) -> Reply:
        records = [
            build_record("volume", Decimal(48_213 + int(self.now) // 10).scaleb(-3)),
            build_record("time", self.clock, size=6),
            self._flags(),
            self._valve_state(),
        ]
        return DATA, b"".join(records) + self.more_records

    def obey(self, ci: int, data: bytes, *, p2: bool) -> Reply | None:
        """The answer to fetch, or None where that is just the usual data."""
        if ci == exchanges.CLOCK and (p2 or data[0] != exchanges.SET):
            return None if self._move_clock(data) else error(BAD_PARAMETER)
        if p2 and data.startswith(key_change.P2_RECORD):
            return None if self._take_p2_key(data) else error(BAD_SECURITY)
        if p2 and data[1:4] == exchanges.CLEAR_FLAGS:
            self._clear_flags(data)
            return None
        if ci == exchanges.RECORDS or ci == exchanges.CLOCK:
            return error(UNSUPPORTED)
        return SITP, sitp.build([self._answer_block(block) for block in sitp.parse(data)])

    def _answer_block(self, block: Block) -> Block:
        self.keys_named.add(block.key_id)
        if block.control == sitp.LIST_COUNTERS:
            rows = (bytes((n, 0)) + c.to_bytes(4, "little") for n, c in self.key_counters.items())
            structure, content = sitp.COUNTERS, b"".join(rows)
        elif block.control == sitp.APPLICATION_DATA:
            structure, content = self._secured(block)
        else:
            structure, content = _status(self._manage_keys(block))
        control = block.control | sitp.RESPONSE
        return Block(block.id, control, 0, structure, block.key_id, block.key_version, content)

    def _secured(self, block: Block) -> tuple[int, bytes]:
        if block.key_id not in self.keys:
            return _status(sitp.BAD_KEY)
        key, (command, mac) = Secret(self.keys[block.key_id]), sitp.parse_command(block)
        if mac != command.mac(key):
            return _status(sitp.BAD_MAC)
        if self.checks_counters and command.key_counter <= self.key_counters.get(block.key_id, 0):
            return _status(sitp.BAD_COUNTER)
        self.key_counters[block.key_id] = command.key_counter
        if block.key_id in (ADJUST_KEY, SET_CLOCK_KEY):
            return _status(sitp.DONE if self._move_clock(command.apdu) else sitp.BAD_CONTROL)
        if block.key_id == VALVE_KEY:
            self.valve = command.apdu[-1]
        elif block.key_id == CLEAR_KEY:
            self._clear_flags(command.apdu)
        state = self._valve_state() if block.key_id == VALVE_KEY else self._flags()
        response = sitp.Command(command.key_counter, sitp.NOW, sitp.RECORDS, state)
        return sitp.WITH_CMAC_8, response.content(key)

    def _manage_keys(self, block: Block) -> int:
        in_tls = block.key_id == sitp.UNUSED
        data = sitp.unwrap(
            block.content, None if in_tls else self.keys.get(block.key_id, bytes(16))
        )
        if data is None:
            return sitp.BAD_KEY
        if block.control == sitp.TRANSFER and data[22] != self.key_version:
            derives = in_tls or self.derives_keys
            self._transferred[data[22]] = (
                Secret(self.keys[0]).cmac(data[:16]) if derives else data[:16]
            )
        elif (
            block.control == sitp.EXCHANGE
            and data[6] in self._transferred
            and data[8] == self.key_version
        ):
            self.keys[0], self.key_version = self._transferred.pop(data[6]), data[6]
        else:
            return sitp.BAD_KEY
        return sitp.DONE

    def _take_p2_key(self, record: bytes) -> bool:
        default_key, counter = Secret(self.keys[WRAPPER_KEY]), int.from_bytes(record[4:8])
        first_block = self.address.id_first + record[4:8] + (2).to_bytes(4)
        key = default_key.apply_ctr(first_block, record[8:26])[2:]
        is_authentic = record == key_change.p2_record(self.address, default_key, counter, key)
        if not is_authentic or counter <= self.key_counters.get(WRAPPER_KEY, 0):
            return False
        self.keys[0], self.key_counters[WRAPPER_KEY] = key, counter
        return True

    def _move_clock(self, data: bytes) -> bool:
        action, clock = data[0], self.clock
        seconds: float = data[1] + 60 * data[2] + 3600 * data[3]
        if action == exchanges.SET:
            seconds = (dates.read_seconds(data[1:7]) - clock).total_seconds()
        elif action == exchanges.CORRECT:
            ahead = seconds - (clock.second + 60 * clock.minute + 3600 * clock.hour)
            nearest = (ahead + exchanges.DAY_S / 2) % exchanges.DAY_S - exchanges.DAY_S / 2
            seconds = min(max(nearest, -LARGEST_ADJUSTMENT_S), LARGEST_ADJUSTMENT_S)
        elif seconds > LARGEST_ADJUSTMENT_S:
            return False
        self.clock_error_s += -seconds if action == exchanges.SUBTRACT else seconds
        self.clock_commands += 1
        return True

    def _clear_flags(self, record: bytes) -> None:
        is_all = record == exchanges.CLEAR_ALL_FLAGS
        self.error_flags &= 0 if is_all else ~int.from_bytes(record[4:], "little")

    def _flags(self) -> bytes:
        return build_record("error_flags", self.error_flags, size=2)

    def _valve_state(self) -> bytes:
        commanded = build_record("remote_control", self.valve, subunit=1, size=1)
        return commanded + build_record("digital_output", int(self.valve == 1), subunit=1, size=1)


def _status(code: int) -> tuple[int, bytes]:
    return sitp.STATUS, bytes((code,))
