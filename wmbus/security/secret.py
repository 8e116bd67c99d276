"""A key with its cipher contexts. Making a context costs ten times as much as using one."""

from functools import cached_property

from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

BLOCK = 16


class Secret:
    """Not for use by two threads at once. Its `repr` shows nothing of the key."""

    def __init__(self, key: bytes) -> None:
        self.key = key

    def decrypt_cbc(self, iv: bytes, ciphertext: bytes) -> bytes:
        # In CBC each block is the next one's IV, so a context takes a new IV as one more block.
        return self._cbc_decryptor.update(iv + ciphertext)[BLOCK:]

    def encrypt_cbc(self, iv: bytes, plaintext: bytes) -> bytes:
        return Cipher(algorithms.AES(self.key), modes.CBC(iv)).encryptor().update(plaintext)

    def apply_ctr(self, first_block: bytes, data: bytes) -> bytes:
        self._ctr.reset_nonce(first_block)
        return self._ctr.update(data)

    def cmac(self, data: bytes) -> bytes:
        context = self._cmac.copy()
        context.update(data)
        return context.finalize()

    @cached_property
    def label(self) -> str:
        """Tells keys apart in what is stored, and gives no way back to the key."""
        return self.cmac(b"wmbus key label")[:4].hex()

    @cached_property
    def _cbc_decryptor(self) -> CipherContext:
        return Cipher(algorithms.AES(self.key), modes.CBC(bytes(BLOCK))).decryptor()

    @cached_property
    def _ctr(self) -> CipherContext:
        return Cipher(algorithms.AES(self.key), modes.CTR(bytes(BLOCK))).encryptor()

    @cached_property
    def _cmac(self) -> CMAC:
        return CMAC(algorithms.AES(self.key))
