"""The frames of a DLMS message under another key."""

from msgspec.structs import replace

from wmbus.dlms import ciphering
from wmbus.dlms.segments import SAP_SIZE, SEGMENT_CIS
from wmbus.errors import KeyFormatError, UsageError
from wmbus.link import framing
from wmbus.telegram import Telegram

HEAD_SIZE = 1 + SAP_SIZE


def reencrypt(telegram: Telegram, apdu: bytes, key: bytes) -> list[bytes]:
    """`apdu` is as received, and the telegram's payload what it decrypted to."""
    assert telegram.payload is not None and telegram.framing is not None
    if len(key) != ciphering.KEY_SIZE:
        raise KeyFormatError(f"DLMS takes a key of {2 * ciphering.KEY_SIZE} hex digits")
    old = ciphering.parse_ciphered(apdu)
    content = ciphering.decrypt(old._replace(content=telegram.payload), key)  # its own inverse
    if content == old.content:
        return list(telegram.frames)
    links = [framing.parse(frame, telegram.framing) for frame in telegram.frames]
    if old.tag or any(link.body[0] not in SEGMENT_CIS for link in links):
        raise UsageError(
            "a DLMS message is encrypted anew only if it came in bare segments and has no tag"
        )
    rest, frames = apdu.replace(old.content, content, 1), []
    for link in links:
        size = len(link.body[HEAD_SIZE:])
        frames.append(framing.build(replace(link, body=link.body[:HEAD_SIZE] + rest[:size])))
        rest = rest[size:]
    return frames
