"""Shows the blocks of an SITP message, and checks the inner MAC of those that ASP10 protects."""

from hmac import compare_digest

from wmbus.errors import WrongKeyError
from wmbus.keys.ring import Meter
from wmbus.meters.reader import RecordReader
from wmbus.security.secret import Secret
from wmbus.telegram import Telegram
from wmbus.transport import sitp


def read_blocks(telegram: Telegram, data: bytes, meter: Meter | None, reader: RecordReader) -> None:
    payload, telegram.payload = telegram.payload, None  # until we know that it holds no key
    blocks = sitp.parse(data)
    telegram.details = {"sitp": [_describe(block, telegram, meter, reader) for block in blocks]}
    if not any(block.bares_a_key for block in blocks):
        telegram.payload = payload


def _describe(
    block: sitp.Block, telegram: Telegram, meter: Meter | None, reader: RecordReader
) -> dict[str, object]:
    fields: dict[str, object] = {
        "block_id": block.id,
        "control": f"{block.control:02X}",
        "recipient": block.recipient,
        "dsi": f"{block.structure:02X}",
        "key_id": f"{block.key_id:02X}",
        "key_version": block.key_version,
    }
    if block.structure == sitp.STATUS and block.content:
        status = block.content[0]
        fields |= {"status": f"{status:02X}", "meaning": sitp.STATUSES.get(status, "unknown")}
    elif block.structure in sitp.MAC_SIZES:
        command, mac = sitp.parse_command(block)
        fields |= {
            "authenticated": _is_authentic(block, command, mac, meter),
            "key_counter": command.key_counter,
            "target_time": command.target_time.hex().upper(),
            "protocol_id": command.protocol,
            "apdu": command.apdu.hex().upper(),
        }
        if command.protocol == sitp.RECORDS:
            inner = Telegram(address=telegram.address)
            reader.read(inner, command.apdu, downlink=not block.control & sitp.RESPONSE)
            fields["records"] = inner.records
    return fields


def _is_authentic(
    block: sitp.Block, command: sitp.Command, mac: bytes, meter: Meter | None
) -> bool:
    """False where the application key is not known. Raises where it is, and does not fit."""
    if meter is None:
        return False
    version = None if block.key_version == sitp.UNUSED else block.key_version
    keys = [Secret(key) for key in meter.candidates(block.key_id, version) if len(key) == 16]
    if any(compare_digest(command.mac(key, len(mac)), mac) for key in keys):
        return True
    if any(key.id == block.key_id for key in meter.keys):
        raise WrongKeyError(f"the inner MAC does not match application key {block.key_id:02X}")
    return False
