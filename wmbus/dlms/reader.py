"""From the frames of a DLMS message to a filled-in telegram: join, decrypt, parse, name."""

from collections.abc import Hashable

from wmbus import errors
from wmbus.dlms import ciphering
from wmbus.dlms.ciphering import GENERAL_GLO_CIPHERING, KEY_SIZE, CipheredApdu
from wmbus.dlms.notification import (
    DATA_NOTIFICATION,
    Notification,
    opens_with_a_time,
    parse_notification,
)
from wmbus.dlms.registers import ELECTRICITY_METER, read_notification
from wmbus.dlms.segments import SAP_SIZE, SEGMENT_CIS, SegmentJoiner
from wmbus.keys.ring import KeyRing, Meter
from wmbus.link.address import Address
from wmbus.memory import Memory
from wmbus.security.envelope import CHECK_BYTES
from wmbus.telegram import Security, Telegram

READ_APDUS = (bytes((GENERAL_GLO_CIPHERING,)), bytes((DATA_NOTIFICATION,)))
# A clear message in segments has no address at all. Only a key for every meter applies to it.
NOBODY = Address("", "", raw=bytes(8))


class DlmsReader:
    """Remembers unfinished messages, and in `memory` the counters of authenticated ones."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._segments = SegmentJoiner()

    def read(
        self, telegram: Telegram, ci: int, payload: bytes, keys: KeyRing, source: Hashable
    ) -> None:
        """Take the bytes after the transport header. Raises `FrameError`, like every layer."""
        if ci in SEGMENT_CIS:
            segments = self._segments.add(source, ci, payload, telegram.frames)
            apdu, telegram.frames, complete = segments.apdu, segments.frames, segments.complete
        else:
            apdu, complete = _after_header(payload), True
            _discount_partial_protection(telegram)
        meter = _identify(telegram, ciphering.system_title(apdu), keys)
        if not complete:
            raise errors.WaitingError(f"segment {ci} of a DLMS message; waiting for the next")
        telegram.payload = apdu
        if apdu[:1] not in READ_APDUS:
            kind = f"the DLMS APDU {apdu[:1].hex().upper()}" if apdu else "an empty DLMS APDU"
            raise errors.UnsupportedError(f"{kind} is not read; only pushed notifications are")
        if apdu[0] == GENERAL_GLO_CIPHERING:
            ciphered = ciphering.parse_ciphered(apdu)
            notification = self._open(telegram, ciphered, meter)
            if telegram.layers and ciphered.encrypted:
                telegram.layers.dlms = apdu
        else:
            notification = _parse(apdu)
        read_notification(telegram, notification)
        if meter and meter.keys and meter.min_security != "none":
            _check_protection(telegram, meter)

    def _open(self, telegram: Telegram, apdu: CipheredApdu, meter: Meter | None) -> Notification:
        telegram.payload = None
        _add_security(telegram, apdu, authenticated=False)
        if not apdu.supported:
            raise errors.UnsupportedError(
                f"DLMS security control {apdu.control:02X} (AES-256 or compression) is not read"
            )
        keys = [key for key in meter.candidates() if len(key) == KEY_SIZE] if meter else []
        if apdu.encrypted and not keys:
            raise errors.NoKeyError("encrypted, and no key is known")
        if apdu.tag and keys and meter and meter.authentication_key:
            telegram.payload = _authenticate(apdu, keys, meter.authentication_key.secret)
            _add_security(telegram, apdu, authenticated=True)
            name = f"{telegram.id}:dlms:{apdu.system_title.hex()}"
            self._memory.advance_counter(name, apdu.counter, apdu.tag, named=meter.named)
        else:
            telegram.payload = _decrypt(apdu, keys) if apdu.encrypted else apdu.content
        return _parse(telegram.payload)


def _after_header(payload: bytes) -> bytes:
    """No outside frame shows whether SAP bytes follow a transport header, so both are read."""
    data = payload.removeprefix(CHECK_BYTES)
    has_saps = data[:1] not in READ_APDUS and data[SAP_SIZE : SAP_SIZE + 1] in READ_APDUS
    return data[SAP_SIZE:] if has_saps else data


def _discount_partial_protection(telegram: Telegram) -> None:
    """An APDU is one piece, so the transport layer protects all of it or none."""
    opened = telegram.layers and telegram.layers.opened
    if opened and opened.trusted is not None:
        telegram.security = Security(opened.mode, False, False)


def _identify(telegram: Telegram, title: bytes | None, keys: KeyRing) -> Meter | None:
    """An M-Bus address names the meter where there is one. Its key may be filed under either."""
    titled = _address(title) if title else None
    if telegram.address is None and titled:
        telegram.address, telegram.medium = titled, titled.medium
    found = [keys.find(address) for address in (telegram.address or NOBODY, titled) if address]
    meters = [meter for meter in found if meter]
    meter = min(meters, key=lambda each: (not each.keys, not each.named), default=None)
    telegram.name = next((each.name for each in meters if each.name), None)
    return meter


def _address(title: bytes) -> Address:
    maker = title[:3].decode().upper() if title[:3].isalpha() else "@@@"
    return Address(title.hex().upper(), maker, 0, ELECTRICITY_METER, raw=title)


def _add_security(telegram: Telegram, apdu: CipheredApdu, *, authenticated: bool) -> None:
    outer = telegram.security or Security(0, False, False)
    telegram.security = Security(
        outer.mode,
        outer.encrypted or apdu.encrypted,
        outer.authenticated or authenticated,
        outer.counter if outer.authenticated and outer.mode else apdu.counter,
    )


def _authenticate(apdu: CipheredApdu, keys: list[bytes], authentication_key: bytes) -> bytes:
    for key in keys:
        if (content := ciphering.authenticate(apdu, key, authentication_key)) is not None:
            return content
    raise errors.WrongKeyError("the tag does not hold under this key and authentication key")


def _decrypt(apdu: CipheredApdu, keys: list[bytes]) -> bytes:
    """Without a tag to check, the right key is the one that gives a notification."""
    for key in keys:
        content = ciphering.decrypt(apdu, key)
        if opens_with_a_time(content):
            return content
        try:
            parse_notification(content)
        except errors.DamagedError:
            continue
        return content
    raise errors.WrongKeyError("the key does not fit: what it decrypts to makes no sense")


def _parse(apdu: bytes) -> Notification:
    try:
        return parse_notification(apdu)
    except errors.DamagedError as error:
        raise errors.DamagedError(f"the DLMS notification cannot be read: {error}") from None


def _check_protection(telegram: Telegram, meter: Meter) -> None:
    security = telegram.security or Security(0, False, False)
    if security.authenticated:
        return
    if not security.encrypted:
        raise errors.UnprotectedError(
            "this meter has a key, but these values came in the clear; "
            'if that is as it should be, put min_security = "none" into its key file'
        )
    # Anyone can strip a tag and then flip bits, so having the key for one means expecting one.
    if meter.authentication_key:
        raise errors.UnprotectedError(
            "this meter has an authentication key, but this message has no tag; "
            "if it never sends one, take authentication_key out of its key file"
        )
    if meter.min_security == "authenticated":
        raise errors.UnprotectedError(
            "this meter's key file demands authenticated messages, "
            "which takes a tag from the meter and its authentication_key in that file"
        )
