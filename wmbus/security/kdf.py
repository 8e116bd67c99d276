"""KDF-A: a fresh key for each message, from the master key, the counter and the meter's id."""

from wmbus.security.envelope import Context
from wmbus.security.secret import Secret

ENCRYPTION, AUTHENTICATION = 0x00, 0x01
TO_THE_METER = 0x10


def message_key(master: Secret, purpose: int, context: Context, derived: bool | None) -> Secret:
    if not derived:
        return master
    constant = purpose | TO_THE_METER if context.downlink else purpose
    counter = (context.counter or 0).to_bytes(4, "little")
    return Secret(master.cmac(bytes((constant,)) + counter + context.address[2:6] + b"\x07" * 7))
