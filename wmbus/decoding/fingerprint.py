"""Tells a frame that was heard twice from a new one."""

from wmbus.link import ell
from wmbus.security import cbc
from wmbus.telegram import Telegram


def fingerprint(telegram: Telegram) -> bytes:
    """The same for one frame however it reached us: by another stick, or through a repeater."""
    message = telegram.layers
    if message is None or telegram.state == "damaged":
        return telegram.frame
    part = message.parts[-1]
    link, body = part.link, bytearray(part.link.body)
    if part.ell:
        body[1] &= ~ell.REPEATER_BITS
    if message.tpl and message.tpl.status is not None and message.tpl.mode in (0, 5):
        config_at = len(body) - len(message.tpl.body) - 2
        if len(message.parts) == 1 and not (part.ell and part.ell.encryption):
            body[config_at] &= ~cbc.REPEATER_BITS
    sender = link.address.raw if link.address else bytes((link.primary_address or 0,))
    return bytes((link.control or 0,)) + sender + body
