"""What can be asked of a meter. Each is safe to start again, or sees to it that it is not."""

import datetime
from collections.abc import Callable

import msgspec

from wmbus.errors import UsageError
from wmbus.records import dates
from wmbus.records.build import build_record
from wmbus.telegram import Telegram
from wmbus.transport import sitp
from wmbus.twoway.blocks import SecuredCommand, find_key
from wmbus.twoway.channel import Answer, Care, Channel, Command
from wmbus.twoway.errors import RefusedError, SendError, UnconfirmedError
from wmbus.twoway.link import Dialogue

RECORDS, CLOCK = 0x5B, 0x6C  # CI fields
VALVE_KEY, ADJUST_KEY, SET_CLOCK_KEY, CLEAR_KEY = 0x20, 0x21, 0x22, 0x24
SET, ADD, SUBTRACT, CORRECT = range(4)
CLOCK_COMMAND_SIZE = 10
DAY_S = 86_400
VALVE_STATES = ("close", "open", "release")  # by their codes
_STATE_WORDS = ("off", "on", "off until someone turns it on by hand")
DISCONNECTORS = (0x20, 0x21)  # device types. In any other device the valve is a subunit.
CLEAR_ALL_FLAGS, CLEAR_FLAGS = bytes.fromhex("00FD979D07"), bytes.fromhex("FD9706")


class Outcome(msgspec.Struct, frozen=True):
    """A command that is done."""

    summary: str
    """One line for people."""
    authenticated: bool
    """Whether the meter proved it. If not, the word could have come from anyone."""
    telegram: Telegram
    """The meter's last word on it."""


def read(channel: Channel) -> Dialogue[Telegram]:
    telegram = (yield from channel.poll()).telegram
    channel.check_profile()
    if not (telegram.records or telegram.readings or telegram.manufacturer_data):
        raise SendError("the meter answered without data")
    return telegram


def read_alarms(channel: Channel) -> Dialogue[Outcome]:
    _refuse_p2(channel, "alarm requests; its error flags come with `read`")
    answer = yield from channel.poll("REQ-UD1")
    if answer.telegram.message == "ACK":
        return _outcome("no alarm is waiting", answer)
    code = (answer.telegram.payload or b"").strip(b"\x2f").hex().upper()
    return _outcome(f"the meter reports an alarm: {code or 'without a code'}", answer)


def adjust_clock(channel: Channel, seconds: int) -> Dialogue[Outcome]:
    _refuse_p2(channel, "clock adjustments; set its clock instead")
    span = (datetime.datetime.min + datetime.timedelta(seconds=abs(seconds))).time()
    apdu = bytes((ADD if seconds >= 0 else SUBTRACT,)) + dates.write_time(span)
    return (yield from _nudge(channel, lambda: apdu, "once", f"the adjustment by {seconds:+} s"))


def correct_clock(channel: Channel, zone: datetime.tzinfo | None) -> Dialogue[Outcome]:
    if channel.peer.is_p2:
        return (yield from set_clock(channel, zone))

    def apdu() -> bytes:
        return bytes((CORRECT,)) + dates.write_time(channel.peer.time.astimezone(zone).time())

    return (yield from _nudge(channel, apdu, "timely", "the time to move its clock towards"))


def set_clock(channel: Channel, zone: datetime.tzinfo | None) -> Dialogue[Outcome]:
    is_p2 = channel.peer.is_p2

    def apdu() -> bytes:
        time = channel.peer.time.astimezone(datetime.UTC if is_p2 else zone)
        return bytes((SET,)) + dates.write_seconds(time)

    if is_p2:
        command = Command(CLOCK, lambda: _padded(apdu()) + b"\x2f" * 4, "timely")
        yield from channel.open()
        answer = yield from channel.send(command)
        channel.require_protection(answer)
        return _outcome("the meter acknowledged the time, in UTC", answer)
    secured = SecuredCommand(channel, SET_CLOCK_KEY, sitp.CLOCK, apdu)
    yield from _begin_cycle(channel)
    answer, _ = yield from secured.run("timely")
    return _outcome("the clock is set", answer)


def switch(channel: Channel, state: str) -> Dialogue[Outcome]:
    _refuse_p2(channel, "valve")
    wanted = VALVE_STATES.index(state)
    subunit = 0 if channel.peer.address.device_type in DISCONNECTORS else 1
    apdu = build_record("remote_control", wanted, subunit=subunit, size=1)
    secured = SecuredCommand(channel, VALVE_KEY, sitp.RECORDS, lambda: apdu)
    yield from channel.open()
    answer, response = yield from secured.run()
    values = _inner_values(answer)
    if response.structure == sitp.STATUS or "remote_control" not in values:
        return _outcome(f"the meter accepted the command to {state}", answer)
    if values["remote_control"] != wanted:
        reason = f"the supply stays {_state_word(values['remote_control'])}"
        raise RefusedError(reason, None, answer.authenticated)
    summary = f"the supply is switched {_STATE_WORDS[wanted]}"
    flowing = int(state == "open")
    if values.get("digital_output", flowing) != flowing:
        summary += f", but for the moment it is still {_state_word(values['digital_output'])}"
    return _outcome(summary, answer)


def clear_errors(channel: Channel, mask: int | None) -> Dialogue[Outcome]:
    if channel.peer.is_p2:
        record = _clearing(0xFFFFFFFF if mask is None else mask, 4)
        yield from channel.open()
        answer = yield from channel.query(Command(RECORDS, lambda: record))
        channel.require_protection(answer)
        flags: object = answer.telegram.readings.get("error_flags")
    else:
        record = CLEAR_ALL_FLAGS if mask is None else _clearing(mask, 4 if mask >> 16 else 2)
        secured = SecuredCommand(channel, CLEAR_KEY, sitp.RECORDS, lambda: record)
        yield from channel.open()
        answer, _ = yield from secured.run()
        flags = _inner_values(answer).get("error_flags")
    left = f"; they are now {flags:#x}" if isinstance(flags, int) else ""
    return _outcome(f"the meter accepted the command to clear its error flags{left}", answer)


def check_range(what: str, number: int, lowest: int, highest: int) -> None:
    if not isinstance(number, int) or not lowest <= number <= highest:
        raise UsageError(f"{what} is a whole number from {lowest} to {highest}")


def _nudge(channel: Channel, apdu: Callable[[], bytes], care: Care, what: str) -> Dialogue[Outcome]:
    """Send a small correction, under its own key where the key file has that."""
    yield from _begin_cycle(channel)
    if find_key(channel.keys, (ADJUST_KEY,)):
        answer, _ = yield from SecuredCommand(channel, ADJUST_KEY, sitp.CLOCK, apdu).run(care)
        return _outcome(f"the meter accepted {what}", answer)
    command = Command(CLOCK, lambda: _padded(apdu()), care)
    receipt = yield from channel.send(command)
    result = yield from channel.fetch(command)  # raises if that is an application error
    if "application_error" in receipt.telegram.alarms:
        raise UnconfirmedError("the meter flagged an error, but did not say which")
    # Nothing but the bare acknowledgement speaks of this command, however good the rest is.
    return Outcome(f"the meter acknowledged {what}", False, result.telegram)


def _begin_cycle(channel: Channel) -> Dialogue[None]:
    """Get an answer that the meter will repeat, and so show when our next frame is lost."""
    if channel.outlasts_cycle:
        yield from channel.poll()
    yield from channel.open()


def _outcome(summary: str, answer: Answer) -> Outcome:
    return Outcome(summary, answer.authenticated, answer.telegram)


def _refuse_p2(channel: Channel, what: str) -> None:
    if channel.peer.is_p2:
        raise SendError(f"a P2 meter has no {what}")


def _padded(apdu: bytes) -> bytes:
    return apdu.ljust(CLOCK_COMMAND_SIZE, b"\0")


def _clearing(mask: int, size: int) -> bytes:
    return bytes((size,)) + CLEAR_FLAGS + mask.to_bytes(size, "little")


def _inner_values(answer: Answer) -> dict[str, object]:
    """By quantity, from the blocks whose own MAC is right."""
    blocks = (answer.telegram.details or {}).get("sitp", ())
    signed = (block for block in blocks if block.get("authenticated"))
    return {
        record.quantity: record.value for block in signed for record in block.get("records", ())
    }


def _state_word(code: object) -> str:
    return _STATE_WORDS[code] if code in (0, 1, 2) and isinstance(code, int) else f"in state {code}"
