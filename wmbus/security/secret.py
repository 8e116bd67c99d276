"""A key with its cipher contexts. Making a context costs ten times as much as using one."""

from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

BLOCK = 16
# Each use sets its own IV, so these only choose the mode.
_CBC, _CTR = modes.CBC(bytes(BLOCK)), modes.CTR(bytes(BLOCK))


class Secret:
    """Not for use by two threads at once. Its `repr` shows nothing of the key."""

    __slots__ = ("_cbc", "_cmac", "_ctr", "_label", "key")

    def __init__(self, key: bytes) -> None:
        self.key = key
        self._cbc: CipherContext | None = None
        self._ctr: CipherContext | None = None
        self._cmac: CMAC | None = None
        self._label = ""

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """A telegram that is pickled or deep-copied has None here, so that no key goes with it."""
        return type(None), ()

    def decrypt_cbc(self, iv: bytes, ciphertext: bytes) -> bytes:
        if self._cbc is None:
            self._cbc = Cipher(algorithms.AES(self.key), _CBC).decryptor()
        # In CBC each block is the next one's IV, so a context takes a new IV as one more block.
        return self._cbc.update(iv + ciphertext)[BLOCK:]

    def encrypt_cbc(self, iv: bytes, plaintext: bytes) -> bytes:
        return Cipher(algorithms.AES(self.key), modes.CBC(iv)).encryptor().update(plaintext)

    def apply_ctr(self, first_block: bytes, data: bytes) -> bytes:
        if self._ctr is None:
            self._ctr = Cipher(algorithms.AES(self.key), _CTR).encryptor()
        self._ctr.reset_nonce(first_block)
        return self._ctr.update(data)

    def cmac(self, data: bytes) -> bytes:
        if self._cmac is None:
            self._cmac = CMAC(algorithms.AES(self.key))
        context = self._cmac.copy()
        context.update(data)
        return context.finalize()

    @property
    def label(self) -> str:
        """Tells keys apart in what is stored, and gives no way back to the key."""
        self._label = self._label or self.cmac(b"wmbus key label")[:4].hex()
        return self._label


def is_same_mac(found: bytes, due: bytes) -> bool:
    """Compares in constant time."""
    import hmac  # Here, as it loads OpenSSL a second time, which most meters never need.

    return hmac.compare_digest(found, due)
