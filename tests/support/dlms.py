"""DLMS messages put together by hand, and sealed with a plain AES-GCM."""

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from wmbus.link import wired
from wmbus.link.frame import Link

TITLE = "4B464D6750000001"
KEY, AUTHENTICATION_KEY = bytes(range(16)), bytes(range(0xD0, 0xE0))
CLOCK = "07EA0C14070A0F0200FFC400"  # 2026-12-20 10:15:02


def structure(*members, tag="02"):
    return f"{tag}{len(members):02X}{''.join(members)}"


def code(text):
    return "0906" + bytes(map(int, text.split("."))).hex()


def scaler_unit(scaler, unit):
    return f"02020F{scaler & 0xFF:02X}16{unit:02X}"


def notification(body, time=f"0C{CLOCK}"):
    return bytes.fromhex(f"0F00000001{time}{body}")


ENERGY = code("1.0.1.8.0.255"), "0600003289", scaler_unit(0, 30)  # 12.937 kWh
VOLTAGE = code("1.0.32.7.0.255"), "120921", scaler_unit(-1, 35)  # 233.7 V
FLAT = notification(structure(*ENERGY, *VOLTAGE))


def ciphered(content, control=0x20, counter=1, key=KEY):
    nonce = bytes.fromhex(TITLE) + counter.to_bytes(4)
    clear, secret = (b"", content) if control & 0x20 else (content, b"")
    sealed = AESGCM(key).encrypt(nonce, secret, bytes([control]) + AUTHENTICATION_KEY + clear)
    data = bytes([control]) + nonce[8:] + clear + sealed[: -4 if control & 0x10 else -16]
    return b"\xdb\x08" + nonce[:8] + b"\x82" + len(data).to_bytes(2) + data


def frame(body):
    return wired.build(Link("wired", 0x53, body=body, primary_address=0xFF))


def segments(apdu, size=245):
    pieces = [apdu[start : start + size] for start in range(0, len(apdu), size)]
    return [
        frame(bytes([number % 16 | 0x10 * (number == len(pieces) - 1), 0x01, 0x67]) + piece)
        for number, piece in enumerate(pieces)
    ]
