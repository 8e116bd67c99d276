"""The ways people write a key, and how to keep one out of a message."""

import binascii
import re
from typing import Literal

from wmbus.errors import KeyFormatError

KeyLike = bytes | str
ShortKeys = Literal["hex", "text"]
AES_SIZE = 16
SHORT_SIZE = 8
"""DES, and Diehl's scrambling."""

# Patterns stay text, so that `re` compiles them only when a key is not plain hex.
_DECORATION = r"(?i)0x|[\s\u00ad\u200b-\u200f\ufeff:,.={}\[\]\"'\u2010-\u2015-]"
_BASE64 = r"[A-Za-z0-9+/]{21}[AQgw]=="
_ROUNDED = r"\d(?:[.,]\d*)?[Ee]\+\d+"
_KEY_IN_TEXT = r"(?i)(?:(?:0x)?[0-9a-f]{2}[\s:,.-]{0,2}){10,}[0-9a-f]?|[a-z0-9+/]{22}=="
_HEX_DIGITS = "0123456789ABCDEFabcdef"


def parse_key(key: KeyLike | bytearray | memoryview) -> bytes:
    """Read bytes, base64, or hex with any usual punctuation. The error never shows the key."""
    if isinstance(key, str):
        return _parse_text(key.strip())
    if not isinstance(key, bytes | bytearray | memoryview):
        raise KeyFormatError(f"a key is bytes or hex text, not {type(key).__name__}")
    if len(key) not in (AES_SIZE, SHORT_SIZE):
        raise KeyFormatError(f"a key has 16 bytes, not {len(key)}; give hex digits as str")
    return bytes(key)


def _parse_text(text: str) -> bytes:
    if secret := _plain_key(text):
        return secret
    if re.fullmatch(_BASE64, text):
        return binascii.a2b_base64(text)
    if re.fullmatch(_ROUNDED, text):
        raise rounded_key_error()
    digits = bare_digits(text)
    if not is_hex(digits) or len(digits) not in (2 * AES_SIZE, 2 * SHORT_SIZE):
        raise KeyFormatError(f"a key is 32 hex digits, but this one {_fault(digits)}")
    secret = bytes.fromhex(digits)
    # The all-zero AES key is often typed as one zero a byte.
    return secret if any(secret) else bytes(AES_SIZE)


def _plain_key(text: str) -> bytes | None:
    """The quick way for the usual spellings, as a list may have 100,000 of them."""
    try:
        secret = bytes.fromhex(text.removeprefix("0x").replace("-", " ").replace(":", " "))
    except ValueError:
        return None
    return secret if len(secret) == AES_SIZE else None


def parse_supplied_key(text: str, short_keys: ShortKeys | None) -> bytes:
    """Like parse_key, for a supplier's list, where 16 characters may be hex or ASCII text."""
    if not text.isdigit() and (plain := _plain_key(text)):
        return plain
    if len(text) == AES_SIZE and text.isascii() and text.strip("0"):
        if short_keys == "text":
            return text.encode()
        if short_keys is None:
            raise KeyFormatError(
                "a key is 32 hex digits, but this one has 16 characters; if that is all of it, "
                "import with --short-keys text (an AES key as ASCII) or hex (DES, old Diehl)"
            )
    secret = parse_key(text)
    if len(secret) == SHORT_SIZE and short_keys != "hex":
        raise KeyFormatError("a key is 32 hex digits, but this one has 16; see --short-keys")
    if text.isdigit() and _was_a_float(text):
        raise rounded_key_error()
    return secret


def _was_a_float(digits: str) -> bool:
    """Whether these decimal digits are a rounded number written out in full."""
    if len(digits) != 2 * AES_SIZE or digits.startswith("0"):
        return False
    figures = len(digits.rstrip("0"))
    return 10 < figures <= 17 or (figures > 17 and int(float(digits)) == int(digits))


def _fault(digits: str) -> str:
    if not digits:
        return "is empty"
    if is_hex(digits):
        return f"has {len(digits)}"
    return "has characters other than 0-9 and A-F"


def rounded_key_error() -> KeyFormatError:
    return KeyFormatError(
        "a spreadsheet rounded this key as if it were a number, and its digits are lost; "
        "get the original file, and open its key column as text"
    )


def bare_digits(text: str) -> str:
    """The text without what people put around and between a key's digits."""
    return re.sub(_DECORATION, "", text)


def is_hex(text: str) -> bool:
    return bool(text) and not text.strip(_HEX_DIGITS)


def resembles_key(text: str) -> bool:
    """Whether this is a whole AES key, or what a typo or a spreadsheet left of one."""
    if "+" in text and re.fullmatch(_ROUNDED, text):
        return int(text.rpartition("+")[2][:4]) >= 15
    if not 24 <= len(text) <= 200:
        return False
    if _plain_key(text) or re.fullmatch(_BASE64, text):
        return True
    digits = bare_digits(text)
    strays = sum(character not in _HEX_DIGITS for character in digits)
    return 24 <= len(digits) <= 64 and strays <= 3


def without_keys(text: str) -> str:
    """Make text that a user gave us, such as a path, safe to show on one line."""
    hidden = re.sub(_KEY_IN_TEXT, _hide, text)
    return "".join(character if character.isprintable() else "?" for character in hidden)


def _hide(match: re.Match[str]) -> str:
    found = match[0]
    return "<hidden>" + found[len(found.rstrip(" :,.-")) :]
