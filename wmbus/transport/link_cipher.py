"""Encryption by the extended link layer: AES-CTR, with a CRC that shows a wrong key."""

from collections.abc import Iterable

from wmbus.errors import DamagedError, NoKeyError, UnsupportedError, WrongKeyError
from wmbus.link import ell
from wmbus.link.ell import Ell
from wmbus.link.frame import Link
from wmbus.security.secret import Secret
from wmbus.transport.message import Part

# Both sides count the frames of an exchange and neither sends the count, so a listener must try.
MAX_FRAME_NUMBER = 15
OPENS_AN_EXCHANGE = ("SND-NR", "SND-IR", "ACC-NR", "ACC-DMD")


def open_part(part: Part, header: Ell, keys: Iterable[Secret]) -> None:
    """Check the payload of a frame whose ELL has a session number, decrypting it if need be."""
    if header.encryption:
        part.link_encrypted = True
    part.data, part.link_key = open_payload(part.link, header, part.data, keys)
    part.link_encrypted = part.link_key is not None


def open_payload(
    link: Link, header: Ell, data: bytes, keys: Iterable[Secret]
) -> tuple[bytes, Secret | None]:
    """What follows the payload CRC, and the key that it took, if any."""
    if header.encryption > ell.AES_CTR:
        raise UnsupportedError(f"link encryption {header.encryption} is reserved")
    tried = False
    if header.encryption and link.address:
        numbers = range(1 if link.message in OPENS_AN_EXCHANGE else MAX_FRAME_NUMBER + 1)
        for key in (key for key in keys if len(key.key) == 16):
            tried = True
            for number in numbers:
                plaintext = key.apply_ctr(ell.counter_block(header, link.address, number), data)
                if (payload := ell.without_crc(plaintext)) is not None:
                    header.frame_number = number
                    return payload, key
    # Other programs log the plaintext under the header that says it is encrypted.
    if (payload := ell.without_crc(data)) is not None:
        return payload, None
    if not header.encryption:
        raise DamagedError("the payload CRC of the extended link layer is wrong")
    if tried:
        raise WrongKeyError("the key does not fit this AES-CTR message")
    raise NoKeyError("encrypted, and no key is known")


def seal_payload(link: Link, header: Ell, payload: bytes, key: Secret | None) -> bytes:
    data = ell.with_crc(payload)
    if header.frame_number is None or key is None or link.address is None:
        return data
    return key.apply_ctr(ell.counter_block(header, link.address, header.frame_number), data)
