"""New messages, from an address, records, a security mode and a key."""

import datetime
from collections.abc import Iterable

from wmbus.encoder import encode_message
from wmbus.errors import UsageError
from wmbus.keys.ring import KeyLike, parse_key
from wmbus.link import ell
from wmbus.link.address import Address
from wmbus.link.ell import Ell
from wmbus.link.frame import MESSAGES, SND_UD, Link
from wmbus.link.framing import as_bytes, resolve
from wmbus.security import cbc, gcm
from wmbus.security.envelope import Context, Plan
from wmbus.security.modes import MODES
from wmbus.security.secret import Secret
from wmbus.transport import afl, protection, tpl
from wmbus.transport.afl import Afl
from wmbus.transport.ci import look_up
from wmbus.transport.fragments import MAX_MESSAGE_SIZE
from wmbus.transport.message import Message, Part
from wmbus.transport.tpl import Tpl

Records = bytes | str | Iterable[bytes | str]

CONTROLS = {name: control for control, name in MESSAGES.items()} | {"SND-UD": SND_UD}
COUNTED_MODES = (7, 8, 9, 10)
MAC_MODE = 7
FRAGMENT_SIZE = 208  # leaves room for the longest link, ELL and AFL headers in format B
SHORT_HEADER, LONG_HEADER = 0x7A, 0x72


def build_frames(
    address: Address,
    records: Records,
    *,
    security_mode: int = 0,
    key: KeyLike | None = None,
    counter: int | None = None,
    access_number: int = 0,
    status: int = 0,
    framing: str = "stripped",
    primary_address: int = 0,
    message: str | None = None,
    clear_records: Records = b"",
    key_id: int = 0,
    p2: bool = False,
    time: datetime.datetime | None = None,
    fragment_size: int = FRAGMENT_SIZE,
) -> list[bytes]:
    """The frames in which a meter would send these records: one, or several fragments.

    Modes 7 to 10 need a `counter` that never repeats under the key, and mode 3 the `time`.
    `clear_records` follow the encrypted ones. `p2` picks the Dutch form of mode 9.
    """
    _check_range(255, access_number=access_number, status=status, primary_address=primary_address)
    _check_range(0xFFFFFFFF, counter=counter or 0)
    _check_range(15, key_id=key_id)
    _check_security(security_mode, key, counter, time)
    wired = framing == "wired"
    name = message or ("RSP-UD" if wired else "SND-NR")
    if name not in CONTROLS:
        raise UsageError(f"unknown message {name!r}; choose from {', '.join(CONTROLS)}")
    link = Link(resolve(b"", framing), CONTROLS[name], address, primary_address=primary_address)
    header = Tpl(look_up(LONG_HEADER if wired else SHORT_HEADER), b"", access_number, status)
    header.address = address if wired else None
    header.config = cbc.SYNCHRONOUS if (security_mode, name) == (5, "SND-NR") else 0
    form = gcm.P2 if p2 else gcm.STANDARD
    plan = Plan(_joined(records), _joined(clear_records), counter or 0, key_id, form)
    draft = draft_message(address, header, security_mode, plan, time)
    # OMS asks for an ELL wherever a radio frame is authenticated.
    with_ell = security_mode in (7, 10) and not wired
    first = Part(b"", link, b"", Ell(ell.SYNCHRONOUS, access_number) if with_ell else None)
    split_message(draft, first, fragment_size, with_mac=security_mode == MAC_MODE)
    return encode_message(draft, None if key is None else Secret(parse_key(key)))


def draft_message(
    meter: Address, header: Tpl, mode: int, plan: Plan, time: datetime.datetime | None = None
) -> Message:
    """A message whose transport layer is laid out, but not yet encrypted or cut into frames."""
    body = plan.secret_data + plan.clear
    config, header.body = MODES[mode].lay_out(plan) if mode in MODES else (0, body)
    header.config |= config | mode << 8
    message = Message([], header)
    message.envelope = envelope = protection.parse_envelope(header, MODES.get(mode))
    envelope.form = plan.form
    message.plaintext = envelope.ciphertext if mode in MODES else None
    message.context = Context(
        meter.raw,
        header.ci.code,
        header.access_number or 0,
        header.status or 0,
        header.config,
        bool(header.ci.downlink),
        plan.counter,
        time,
    )
    return message


def split_message(message: Message, headers: Part, size: int, *, with_mac: bool) -> None:
    """Give a draft its parts, each with the link and ELL of `headers`, and an AFL where needed."""
    assert message.tpl is not None and message.context is not None
    tpdu = tpl.build(message.tpl)
    if not 1 <= size <= FRAGMENT_SIZE:
        raise UsageError(f"fragment_size is a number from 1 to {FRAGMENT_SIZE}")
    if len(tpdu) > min(MAX_MESSAGE_SIZE, 255 * size):
        raise UsageError(f"a message holds at most {min(MAX_MESSAGE_SIZE, 255 * size)} bytes")
    pieces = [tpdu[start : start + size] for start in range(0, len(tpdu), size)]
    if len(pieces) > 1:
        afls = [Afl(number, number < len(pieces)) for number in range(1, len(pieces) + 1)]
        afls[0].control, afls[0].length = afl.MESSAGE_HAS_LENGTH, len(tpdu)
    else:
        afls = [Afl()] if with_mac else []
    if with_mac:
        afls[0].control = (afls[0].control or 0) | afl.MESSAGE_HAS_COUNTER | afl.CMAC_8
        afls[0].counter, afls[-1].mac = message.context.counter, bytes(afl.MAC_SIZES[afl.CMAC_8])
    message.mac_checked = with_mac
    message.parts = [
        Part(b"", headers.link, piece, headers.ell, afls[index] if afls else None)
        for index, piece in enumerate(pieces)
    ]


def _joined(records: Records) -> bytes:
    pieces = [records] if isinstance(records, bytes | bytearray | str) else records
    return b"".join(as_bytes(piece, "a record") for piece in pieces)


def _check_range(most: int, **numbers: int) -> None:
    for name, number in numbers.items():
        if not 0 <= number <= most:
            raise UsageError(f"{name} is a number from 0 to {most}, not {number}")


def _check_security(
    mode: int, key: KeyLike | None, counter: int | None, time: datetime.datetime | None
) -> None:
    if mode and mode not in MODES:
        raise UsageError(f"cannot build security mode {mode}; choose from {[0, *MODES]}")
    if mode and key is None:
        raise UsageError(f"security mode {mode} needs a key")
    if key is not None and not mode:
        raise UsageError("a key without a security_mode would send the records in the clear")
    if mode in COUNTED_MODES and counter is None:
        raise UsageError(f"security mode {mode} needs a counter that never repeats under its key")
    if mode == 3 and time is None:
        raise UsageError("security mode 3 needs the time of sending")
