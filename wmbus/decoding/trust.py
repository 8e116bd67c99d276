"""The last word on a telegram whose records have been read: may its numbers be believed?"""

from wmbus.errors import DamagedError, NoKeyError, UnprotectedError, WrongKeyError
from wmbus.keys.ring import Meter
from wmbus.link.radio import CRC_SIZE
from wmbus.records.header import FILLER
from wmbus.records.layout import parse_layout
from wmbus.records.record import Record
from wmbus.telegram import Security, Telegram
from wmbus.transport.message import Message

NEEDS_A_MAC = (7, 9)
FEW_KEYS = 4
PADDINGS = (b"\x00\x00", b"\xff\xff")


def check_protection(telegram: Telegram, meter: Meter | None) -> None:
    """Anyone can send a clear frame under a meter's address, so one with a key must use it."""
    security = telegram.security
    if meter is None or meter.min_security == "none" or not meter.keys or security is None:
        return
    if security.authenticated or not (telegram.records or telegram.readings):
        return
    if not security.encrypted:
        by_default_key = "default_key" in (telegram.details or ())
        how = "under its maker's default key" if by_default_key else "in the clear"
        raise _unprotected(f"this meter has a key, but these values came {how}", meter)
    if security.mode in NEEDS_A_MAC:
        problem = f"a message in security mode {security.mode} came without its MAC"
        raise _unprotected(problem, meter)
    if meter.min_security == "authenticated":
        raise UnprotectedError(
            "this meter's key file demands authenticated messages, and this one is not"
        )


def _unprotected(problem: str, meter: Meter) -> UnprotectedError:
    remedy = 'if that is as it should be, put min_security = "none" into its key file'
    if not meter.named:
        remedy = "if the key is another meter's, give it for that id alone (--key ID=KEY)"
    return UnprotectedError(f"{problem}; {remedy}")


def link_protects(message: Message, meter: Meter | None) -> bool:
    """Whether the link's key vouches for this meter, which a long header may have named anew."""
    key = message.parts[-1].link_key
    if key is None or meter is None:
        return False
    return all(part.link_key for part in message.parts) and key.key in meter.candidates()


def check_chance(telegram: Telegram, message: Message, meter: Meter | None) -> None:
    """Two check bytes pass noise once in 65,536 tries: every fortnight, for a busy meter.

    So unless padding at the end confirm it, the plaintext must also make sense as records.
    """
    opened, envelope = message.opened, message.envelope
    if opened is None or envelope is None or not opened.guessed:
        return
    size = len(envelope.ciphertext) or len(opened.payload)
    if opened.payload[size - 1] == FILLER or opened.payload.endswith(PADDINGS, 0, size):
        return
    keys = len(meter.keys) if meter else 0
    if _makes_sense(telegram, opened.payload, size, lenient=opened.encrypted and keys <= FEW_KEYS):
        return
    telegram.records, telegram.payload, telegram.manufacturer_data = [], None, None
    telegram.security = Security(opened.mode, True, False)
    if envelope.missing:
        raise DamagedError(f"the frame lacks {envelope.missing} of its announced encrypted bytes")
    if keys:
        raise WrongKeyError("the key does not fit: what it decrypts to makes no sense")
    raise NoKeyError("encrypted, and no key is known")


def _makes_sense(telegram: Telegram, payload: bytes, size: int, *, lenient: bool) -> bool:
    """Whether the first `size` bytes read as records. `lenient` allows for unknown quantities."""
    records = telegram.records
    if lenient and telegram.state == "ok":
        return True
    # Noise begins like this at most once in a hundred times, and parses to its end once in ten.
    if sum(map(_is_everyday, records[:3])) >= 2:
        return True
    if telegram.state != "ok" and (parse_layout(payload).stop or 0) < size:
        return False
    return lenient or all(record.quantity != "unknown" for record in records)


def _is_everyday(record: Record) -> bool:
    """A valid value of a known quantity, with at most one DIFE and one VIFE."""
    is_simple = len(record.dib) <= 4 and len(record.vib) <= 4 and record.function == "instantaneous"
    return is_simple and record.quantity != "unknown" and record.value is not None


def has_crc_left_over(telegram: Telegram) -> bool:
    """A damaged frame in format B passes for one without CRCs, but has its CRC left over.

    Some meters end in two odd bytes anyway, so also ask for the ELL that goes with format B.
    """
    message = telegram.layers
    if (telegram.state, telegram.framing) != ("partial", "stripped"):
        return False
    if not (message and message.opened and message.parts[0].ell) or message.opened.proof:
        return False
    data = message.opened.data
    return parse_layout(data).stop == len(data) - CRC_SIZE


def may_end_in_data(telegram: Telegram) -> bool:
    """Whether what passed for the CRC of format B may be data, as in one stripped frame in 65,536.

    A real CRC must not make a record of stray bytes, so it may only complete a value, and none in
    the clear tail of an encrypted message.
    """
    message = telegram.layers
    link = message and message.parts[-1].link
    if not (message and link) or link.framing != "B" or link.damage or link.surplus:
        return False
    if telegram.state == "partial" and message.opened:
        data = message.opened.data
        fields = parse_layout(data + telegram.frame[-CRC_SIZE:]).fields
        completes_value = bool(fields) and fields[-1].data_start <= len(data)
        return completes_value and message.opened.trusted is None
    return telegram.state in ("damaged", "wrong_key")
