"""The pieces of each layer's header."""

from wmbus.explain.piece import Layer, Piece, flags
from wmbus.link import ell
from wmbus.link.address import Address
from wmbus.link.ell import Ell
from wmbus.security.envelope import Envelope
from wmbus.security.modes import MODES, TLS
from wmbus.transport import afl, tpl
from wmbus.transport.afl import Afl
from wmbus.transport.tpl import Tpl

_ELL_FLAGS = {
    ell.BIDIRECTIONAL: "two-way",
    ell.FAST_REPLY: "fast reply",
    ell.SYNCHRONOUS: "synchronous",
    ell.REPEATED: "came through a repeater",
    ell.PRIORITY: "priority",
    ell.ALWAYS_LISTENING: "listening",
    ell.REPEATED_ACCESS: "repeated access",
}


def address_pieces(layer: Layer, address: Address, whose: str = "") -> list[Piece]:
    return [
        Piece(layer, 2, f"{whose}manufacturer", address.manufacturer),
        Piece(layer, 4, f"{whose}id", address.id),
        Piece(layer, 1, f"{whose}version", str(address.version)),
        Piece(layer, 1, f"{whose}device type", f"{address.device_type}: {address.medium}"),
    ]


def ell_pieces(header: Ell) -> list[Piece]:
    pieces = [
        Piece("ell", 1, "CI", "extended link layer"),
        Piece("ell", 1, "communication control", flags(header.control, _ELL_FLAGS) or "one-way"),
        Piece("ell", 1, "access number", str(header.access_number)),
    ]
    if header.receiver:
        pieces += address_pieces("ell", header.receiver, "receiver's ")
    if header.session is not None:
        cipher = {0: "not encrypted", ell.AES_CTR: "AES-CTR"}.get(header.encryption, "reserved")
        minute, index = header.session >> 4 & 0x1FFFFFF, header.session & 15
        pieces.append(Piece("ell", 4, "session number", f"{cipher}, minute {minute}, no. {index}"))
    return pieces


def afl_pieces(header: Afl, mac_checked: bool) -> list[Piece]:
    place = f"fragment {header.fragment}, {'more follow' if header.more else 'the last'}"
    cipher = "GMAC" if header.authentication == afl.GMAC else "CMAC"
    size, key = afl.MAC_SIZES.get(header.authentication), header.key or 0
    values = {
        afl.HAS_CONTROL: f"{cipher} of {size} bytes" if size else "no MAC",
        afl.HAS_KEY: f"key id {key & 15}, version {key >> 8}",
        afl.HAS_COUNTER: str(header.counter),
        afl.HAS_MAC: "correct" if mac_checked else "not confirmed",
        afl.HAS_LENGTH: f"{header.length} bytes",
    }
    return [
        Piece("afl", 1, "CI", "authentication and fragmentation layer"),
        Piece("afl", 1, "header length", f"{len(afl.build(header)) - 2} bytes"),
        Piece("afl", 2, "fragment control", place if header.fragment else "a whole message"),
        *(Piece("afl", len(data), name, values[flag]) for flag, name, data in afl.fields(header)),
        Piece("afl", len(header.unknown), "further fields"),
    ]


def tpl_pieces(header: Tpl) -> list[Piece]:
    pieces = [Piece("tpl", 1, "CI", header.ci.meaning)]
    if header.address:
        manufacturer, number, *rest = address_pieces("tpl", header.address, "meter's ")
        pieces += [number, manufacturer, *rest]
    if header.status is not None:
        cipher = {0: "none", TLS: "TLS"}.get(header.mode, "not a standard cipher")
        cipher = MODES[header.mode].NAME if header.mode in MODES else cipher
        pieces += [
            Piece("tpl", 1, "access number", str(header.access_number)),
            Piece("tpl", 1, "status", _status(header.status, bool(header.ci.downlink))),
            Piece("tpl", 2, "configuration", f"security mode {header.mode}: {cipher}"),
        ]
    return pieces


def security_pieces(envelope: Envelope) -> list[Piece]:
    derivation = "derived for each message" if envelope.derived else "used as it is"
    values = {
        "configuration extension": f"key id {envelope.key_id}, {derivation}",
        "message counter": str(envelope.counter),
    }
    return [
        Piece("tpl", len(data), name, values.get(name, str(int.from_bytes(data, "little"))))
        for name, data in envelope.fields
    ]


def _status(status: int, downlink: bool) -> str:
    if downlink:
        level = tpl.reception_level_dbm(status)
        return "no reception level" if level is None else f"the meter is heard at {level} dBm"
    alarms = list(tpl.ALARMS[status & tpl.STANDARD_STATUS_BITS])
    if own := status & ~tpl.STANDARD_STATUS_BITS:
        alarms.append(f"manufacturer's bits {own:02X}")
    return ", ".join(alarms) or "no errors"
