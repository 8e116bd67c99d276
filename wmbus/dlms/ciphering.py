"""General-glo-ciphering: an APDU under AES-GCM, which meters send with or without its tag."""

from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from wmbus.dlms.axdr import Cursor
from wmbus.errors import DamagedError

GENERAL_GLO_CIPHERING = 0xDB
TITLE_SIZE = 8
TAG_SIZE = 12
KEY_SIZE = 16

# The security control byte. Suites 0 and 1 both use AES-128.
SUITE = 0x0F
AUTHENTICATED = 0x10
ENCRYPTED = 0x20
COMPRESSED = 0x80
AES_128_SUITES = (0, 1)


class CipheredApdu(NamedTuple):
    system_title: bytes
    control: int
    counter: int
    content: bytes
    tag: bytes

    @property
    def encrypted(self) -> bool:
        return bool(self.control & ENCRYPTED)

    @property
    def supported(self) -> bool:
        return self.control & SUITE in AES_128_SUITES and not self.control & COMPRESSED

    @property
    def nonce(self) -> bytes:
        return self.system_title + self.counter.to_bytes(4)


def system_title(apdu: bytes) -> bytes | None:
    """Who sent a ciphered APDU. Its first segment is enough to tell."""
    title = apdu[2 : 2 + TITLE_SIZE]
    is_ciphered = apdu[:2] == bytes((GENERAL_GLO_CIPHERING, TITLE_SIZE))
    return title if is_ciphered and len(title) == TITLE_SIZE else None


def parse_ciphered(apdu: bytes) -> CipheredApdu:
    title = system_title(apdu)
    if title is None:
        raise DamagedError(f"it lacks a system title of {TITLE_SIZE} bytes")
    cursor = Cursor(Cursor(apdu[2 + TITLE_SIZE :]).string())
    control, counter = cursor.byte(), int.from_bytes(cursor.take(4))
    tag_size = TAG_SIZE if control & AUTHENTICATED else 0
    content = cursor.take(max(cursor.left - tag_size, 0))
    return CipheredApdu(title, control, counter, content, cursor.take(tag_size))


def decrypt(apdu: CipheredApdu, key: bytes) -> bytes:
    """The content with its tag unchecked. Under a wrong key that is noise."""
    # GCM keeps counter block 1 for the tag, and encrypts from block 2 on.
    cipher = Cipher(algorithms.AES(key), modes.CTR(apdu.nonce + (2).to_bytes(4)))
    return cipher.decryptor().update(apdu.content) if apdu.encrypted else apdu.content


def authenticate(apdu: CipheredApdu, key: bytes, authentication_key: bytes) -> bytes | None:
    """The content, if its tag holds under both keys."""
    gcm = Cipher(algorithms.AES(key), modes.GCM(apdu.nonce, apdu.tag, TAG_SIZE)).decryptor()
    clear = b"" if apdu.encrypted else apdu.content
    gcm.authenticate_additional_data(bytes((apdu.control,)) + authentication_key + clear)
    try:
        return clear + gcm.update(apdu.content[len(clear) :]) + gcm.finalize()
    except InvalidTag:
        return None
