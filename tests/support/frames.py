"""Frames put together byte by byte, without the encoder, so that tests do not lean on it."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

import wmbus

KEY = bytes(range(16))
OTHER_KEY = bytes(range(16, 32))
ADDRESS = bytes.fromhex("9315785634123307")
METER = wmbus.Address("12345678", "ELS", 0x33, 7)
VOLUME = bytes.fromhex("0C1427048502")  # 28504.27 m3
FORGED_VOLUME = bytes.fromhex("0C1401000000")


def frame(*body, control=0x44, address=ADDRESS):
    """A stripped frame around pieces given as bytes or hex."""
    data = bytes([control]) + address
    data += b"".join(bytes.fromhex(piece) if isinstance(piece, str) else piece for piece in body)
    return bytes([len(data)]) + data


def filled(records, block=16):
    return b"\x2f\x2f" + records + b"\x2f" * (-(len(records) + 2) % block)


def encrypt(key, mode, data):
    return Cipher(algorithms.AES(key), mode).encryptor().update(data)


def cmac(key, data):
    context = CMAC(algorithms.AES(key))
    context.update(data)
    return context.finalize()


def derive(constant, counter, key=KEY):
    return cmac(key, bytes([constant]) + counter.to_bytes(4, "little") + ADDRESS[2:6] + b"\7" * 7)


def mode_5(records=VOLUME, tail=b"", key=KEY):
    data = encrypt(key, modes.CBC(ADDRESS + b"\x2a" * 8), filled(records))
    return frame("7A2A00", bytes([len(data), 5]), data, tail)


def mode_7_tpdu(counter, records=VOLUME, extension="10", key=KEY):
    data = encrypt(derive(0, counter, key), modes.CBC(bytes(16)), filled(records))
    return bytes.fromhex(f"7A2A00{len(data):02X}07{extension}") + data


def decode(data, keys=KEY, framing="stripped", **options):
    return wmbus.Decoder(keys).decode(data, framing, **options)


def flipped(data, bit):
    return (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
