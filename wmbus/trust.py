"""The last word on a telegram whose records have been read: may its numbers be believed?"""

from wmbus.errors import DamagedError, NoKeyError, UnprotectedError, WrongKeyError
from wmbus.keys.ring import Meter
from wmbus.link.radio import CRC_SIZE
from wmbus.records.layout import parse_layout
from wmbus.security.envelope import FILLER
from wmbus.telegram import Security, Telegram
from wmbus.transport.message import Message

NEEDS_A_MAC = (7, 9)
FEW_KEYS = 4
CONVINCING_RECORDS = 6


def check_protection(telegram: Telegram, meter: Meter | None) -> None:
    """Anyone can send a clear frame under a meter's address, so one with a key must use it."""
    if meter is None or meter.min_security == "none" or not meter.keys or not telegram.security:
        return
    if telegram.security.authenticated or not (telegram.records or telegram.readings):
        return
    if shortfall := _shortfall(telegram.security, meter, "default_key" in (telegram.details or ())):
        raise UnprotectedError(shortfall)


def _shortfall(security: Security, meter: Meter, by_default_key: bool) -> str | None:
    remedy = 'if that is as it should be, put min_security = "none" into its key file'
    if not meter.named:
        remedy = "if the key is another meter's, give it for that id alone (--key ID=KEY)"
    if not security.encrypted:
        how = "under its maker's default key" if by_default_key else "in the clear"
        return f"this meter has a key, but these values came {how}; {remedy}"
    if security.mode in NEEDS_A_MAC:
        return f"a message in security mode {security.mode} came without its MAC; {remedy}"
    if meter.min_security == "authenticated":
        return "this meter's key file demands authenticated messages, and this one is not"
    return None


def check_chance(telegram: Telegram, message: Message, meter: Meter | None) -> None:
    """Two check bytes pass noise once in 65,536 tries: every fortnight, for a busy meter.

    So unless fillers at the end confirm it, the plaintext must also make sense as records.
    """
    opened, envelope = message.opened, message.envelope
    if opened is None or envelope is None or not opened.guessed:
        return
    plaintext = opened.payload[: len(envelope.ciphertext) or None]
    keys = len(meter.keys) if meter else 0
    if plaintext.endswith(FILLER) or _makes_sense(
        telegram, opened.payload, len(plaintext), lenient=opened.encrypted and keys <= FEW_KEYS
    ):
        return
    telegram.records, telegram.payload, telegram.manufacturer_data = [], None, None
    telegram.security = Security(opened.mode, True, False)
    if keys:
        raise WrongKeyError("the key does not fit: what it decrypts to makes no sense")
    raise NoKeyError("encrypted, and no key is known")


def _makes_sense(telegram: Telegram, payload: bytes, size: int, *, lenient: bool) -> bool:
    """Whether the first `size` bytes read as records. `lenient` allows for unknown quantities."""
    records = telegram.records
    sound = [record for record in records if record.quantity != "unknown" and not record.problem]
    if (
        len(sound) >= CONVINCING_RECORDS
        and sound[:CONVINCING_RECORDS] == records[:CONVINCING_RECORDS]
    ):
        return True
    if telegram.state != "ok" and (parse_layout(payload).stop or 0) < size:
        return False
    return lenient or all(record.quantity != "unknown" for record in records)


def check_detected_framing(telegram: Telegram) -> None:
    """A damaged frame in format B passes for one without CRCs, but has its CRC left over.

    Some meters end in two odd bytes anyway, so also ask for the ELL that goes with format B.
    """
    message = telegram.layers
    if telegram.framing != "stripped" or not (message and message.opened and message.parts[0].ell):
        return
    data = message.opened.data
    if parse_layout(data).stop == len(data) - CRC_SIZE and not message.opened.proof:
        telegram.records = []
        raise DamagedError("this looks like format B with a wrong CRC; if not, state the framing")
