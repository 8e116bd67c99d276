"""Short payloads that are not records: application errors and clock commands."""

APPLICATION_ERRORS = {
    0x00: "unspecified",
    0x01: "CI field not implemented",
    0x02: "buffer overflow",
    0x03: "too many records",
    0x04: "a record ends early",
    0x05: "more than 10 DIFEs",
    0x06: "more than 10 VIFEs",
    0x08: "application busy",
    0x09: "too many readouts",
    0x10: "not possible now",
    0x11: "function not supported",
    0x12: "data not available",
    0x13: "routing or relaying error",
    0x14: "access violation",
    0x15: "parameter missing or wrong",
    0x16: "size error",
    0x20: "decryption or authentication failed",
    0x21: "security mode not supported",
    0x22: "a stronger security mode is needed",
    0xF0: "described by the record that follows",
}
DYNAMIC_ERROR = 0xF0
CLOCK_ACTIONS = {0x00: "set", 0x01: "add", 0x02: "subtract", 0x03: "correct"}


def application_error(data: bytes) -> dict[str, object]:
    code = data[0] if data else 0
    unlisted = "manufacturer specific" if code > DYNAMIC_ERROR else "reserved"
    return {"application_error": code, "meaning": APPLICATION_ERRORS.get(code, unlisted)}


def clock_command(data: bytes) -> dict[str, object]:
    if not data:
        return {}
    command: dict[str, object] = {"command": data[0], "action": CLOCK_ACTIONS.get(data[0], "other")}
    if data[0] in (1, 2, 3) and len(data) >= 4:
        command["seconds"] = (data[1] & 63) + 60 * (data[2] & 63) + 3600 * (data[3] & 31)
    return command
