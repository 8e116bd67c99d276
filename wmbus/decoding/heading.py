"""Begins a `Telegram` with what the headers of a message say, as far as they could be read."""

import datetime

from wmbus.decoding.identity import Identity
from wmbus.link.frame import MESSAGE_NAMES
from wmbus.security import gcm
from wmbus.telegram import Radio, Security, Telegram
from wmbus.transport import tpl
from wmbus.transport.message import Message


def begin_telegram(
    message: Message, identity: Identity, time: datetime.datetime | None, radio: Radio | None
) -> Telegram:
    parts, header, opened = message.parts, message.tpl, message.opened
    last = parts[-1]
    ci = status = access_number = None
    if header is not None:
        ci, status, access_number = header.ci.hex, header.status, header.access_number
    if access_number is None and last.ell is not None:
        access_number = last.ell.access_number
    if opened is None:
        payload, security = None, _announced_security(message)
    else:
        payload, is_authentic = opened.payload, opened.proof is not None
        security = Security(opened.mode, opened.encrypted, is_authentic, opened.counter)
    # In one go and by position, which costs a fraction of setting the fields one by one.
    return Telegram(
        "ok",
        None,
        time,
        radio,
        (last.frame,) if len(parts) == 1 else tuple(part.frame for part in parts),
        last.link.framing,
        identity.address,
        identity.sender,
        last.link.primary_address,
        identity.medium,
        identity.model,
        identity.name,
        MESSAGE_NAMES[last.link.control],
        ci,
        access_number,
        status,
        _alarms(message, status) if status else [],
        security,
        payload=payload,
        layers=message,
    )


def _alarms(message: Message, status: int) -> list[str]:
    # Towards a meter, and in the Dutch P2, the status byte holds a signal level.
    is_p2 = message.envelope is not None and message.envelope.form != gcm.STANDARD
    return [] if message.downlink or is_p2 else [*tpl.ALARMS[status & tpl.STANDARD_STATUS_BITS]]


def _announced_security(message: Message) -> Security | None:
    context = message.context
    if context is not None:
        return Security(context.mode, context.mode != 0, False, context.counter)
    encrypted = message.parts[-1].link_encrypted
    return None if encrypted is None else Security(0, encrypted, False)
