"""The security modes by number."""

from wmbus.security import cbc, cbc_derived, ccm, ctr, des, gcm
from wmbus.security.envelope import Mode

MODES: dict[int, Mode] = {2: des, 3: des, 5: cbc, 7: cbc_derived, 8: ctr, 9: gcm, 10: ccm}
TLS = 13
UNREAD_MODES = {
    1: "is the manufacturer's own",
    4: "(older Dutch DSMR) is not supported",
    TLS: "(TLS) is a private channel between the meter and its gateway; a listener cannot read it",
    15: "(older Dutch DSMR) is not supported",
}
