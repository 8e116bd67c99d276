"""The decoder: sequences of frames, and every view of the telegrams that they give.

The three targets differ only in their seeds. An input's first byte picks the keys and the time.
"""

import datetime
import functools
from collections.abc import Iterator

import wmbus
from tools.fuzz import transmitter as tx
from tools.fuzz.promises import check_encryption, check_telegram, check_views
from tools.fuzz.target import GAS, KEY, WATER, Target, check_no_key, outside, step, steps
from wmbus.keys.ring import Key, KeyRing, Meter, MinSecurity
from wmbus.link.address import manufacturer_code
from wmbus.meters.vendors import MODULES
from wmbus.telegram import Telegram

NOW = datetime.datetime(2026, 1, 31, 12, tzinfo=datetime.UTC)
_TIMES = (NOW, None, datetime.datetime.fromtimestamp(0, datetime.UTC), NOW.replace(tzinfo=None))
_METER = wmbus.Address("12345678", "ELS", 0x33, 7)
_RADIO = wmbus.Radio("stick", "T1", -71.5)
RECORDS = (
    "0C1427048502 046D32371F15 02FD170100 426C3F2C 441301000000 055B0000A441",
    "0406E8030000 8410FB827301000000 0DFD1003333231 027C0368572501 00 0DFD16C21234 0F0102",
    "82046C3F2C 840413E8030000 8D04931F06 72FE01000200 066D001E0C3F2C00 0DFD19E40102 0304",
    "8104FD2801 82046C3F2C 810413 09 C10413 08 8105FD2702 84056D32371F15 810513 07 0113 0A",
    "036D010203 036D3F3F1F 026CFFFF 026CE1FF 046D3F1FE0FF 0D6DE5010203043F 0D6DE5010203040D",
    "84046D32371F15 810413 64 8D04931E04 E101 0203 8D04931304 41FD 0203 8104 75 05 0DFD7602 0102",
)
_CLOCK, _CODE = "07EA0C14070A0F0200FFC400", "09060100010800FF"
NOTIFICATIONS = (
    f"0F00000001 0C{_CLOCK} 0206 {_CODE} 0600003289 02020F00161E 09060100200700FF 120921 0F01",
    f"0F00000001 00 0102 0203 {_CODE} 1743000000 02020FFF1623 0202 09060000010000FF 090C{_CLOCK}",
    f"0F00000001 00 0204 090C{_CLOCK} 0A03414243 0600003289 150000000000000001",
)


@functools.cache
def key_rings() -> list[KeyRing]:
    """Without keys, with ours under every policy, and with those of the outside vectors."""

    def everyone(least: MinSecurity, *, unassigned: bool = False) -> KeyRing:
        keys, tag_key = (Key(KEY), Key(tx.DES_KEY)), Key(tx.AUTHENTICATION_KEY)
        meter = Meter("*", keys, "a name", None, None, least, tag_key, unassigned=unassigned)
        return KeyRing([meter])

    theirs = {
        case["expect"]["id"]: (Key(bytes.fromhex(case["key"])),)
        for case in outside()
        if case.get("key") and len(case["key"]) in (16, 32) and case["expect"].get("id")
    }
    return [
        everyone("none"),
        KeyRing(Meter(name.upper(), keys, min_security="none") for name, keys in theirs.items()),
        KeyRing(),
        everyone("encrypted"),
        everyone("authenticated"),
        everyone("none", unassigned=True),
        KeyRing([Meter(_METER.id, (Key(KEY),))]),
        KeyRing([Meter("*", (Key(bytes(range(16))),))]),
    ]


def script(data: bytes, time: datetime.datetime | None) -> Iterator[tuple[bytes, str]]:
    """The frames of an input, each with its framing. A patch sends the last step again, altered."""
    last_action, last = tx.RAW, b"\0"
    for action, piece in steps(data):
        if action & 7 == tx.PATCH:
            patched = bytearray(last or b"\0")
            for at, bits in zip(piece[::2], piece[1::2], strict=False):
                patched[at % len(patched)] ^= bits
            action, piece = last_action, bytes(patched)
        last_action, last = action, piece
        for frame in tx.transmit(action, piece, time):
            yield frame, "auto" if action & tx.AUTO else tx.FRAMINGS[action >> 3 & 3]


def depends_on_the_past(telegram: Telegram) -> bool:
    """Compact frames, fragments and counters do. Nothing else may."""
    compact = (
        telegram.layers and telegram.layers.tpl and telegram.layers.tpl.ci.content == "compact"
    )
    states = ("waiting", "replay", "duplicate")
    return bool(compact) or len(telegram.frames) > 1 or telegram.state in states


def check(data: bytes) -> None:
    if not data:
        return
    keys, time = key_rings()[data[0] & 7], _TIMES[data[0] >> 3 & 3]
    decoder = wmbus.Decoder(keys)
    for number, (frame, framing) in enumerate(script(data[1:], time)):
        telegram = decoder.decode(frame, framing, time=time, radio=_RADIO)
        check_telegram(telegram)
        shown = check_views(telegram)
        if KEY[:8] not in data and KEY[8:] not in data:
            check_no_key(shown)
        check_encryption(telegram, None)
        if data[0] & 7 == 6 and not (telegram.details or {}).get("default_key"):
            check_encryption(telegram, KEY)
        if number and not depends_on_the_past(telegram):
            fresh = wmbus.Decoder(keys).decode(frame, framing, time=time, radio=_RADIO)
            assert depends_on_the_past(fresh) or fresh.to_json() == telegram.to_json(), "memory"


def _own_messages() -> Iterator[bytes]:
    for number, mode in enumerate((0, 0, 0, 2, 3, 5, 7, 8, 9, 9, 10)):
        key = None if mode == 0 else tx.DES_KEY if mode in (2, 3) else KEY
        (frame,) = wmbus.build_frames(
            _METER,
            RECORDS[number % 2],
            security_mode=mode,
            key=key,
            counter=5,
            time=NOW,
            p2=number == 9,
            clear_records="0C7801000000" * (mode == 5),
        )
        message = wmbus.decode(frame, key, time=NOW).layers
        assert message is not None
        yield tx.unsealed(message)


def _outside_steps(*patterns: str) -> Iterator[bytes]:
    """Each case as it was sent, under its own key, and then open to our own sealing."""
    for case in (case for pattern in patterns for case in outside(pattern)):
        if not case.get("frames") or case["framing"] not in tx.FRAMINGS:
            continue
        form = tx.FRAMINGS.index(case["framing"]) << 3
        frames = [bytes.fromhex(frame) for frame in case["frames"]]
        if case["key"] or len(frames) > 1:
            yield b"\1" + b"".join(step(tx.RAW | form, frame[:255]) for frame in frames)
        telegram = wmbus.decode(frames[-1], case["key"], framing=case["framing"])
        if telegram.layers and telegram.state in ("ok", "partial"):
            kind = tx.SEALED if telegram.layers.plaintext else tx.PLAIN
            yield b"\0" + step(kind | form, tx.unsealed(telegram.layers)[:255])


def layer_seeds() -> Iterator[bytes]:
    head = WATER[1:10]
    for number, message in enumerate(_own_messages()):
        yield b"\0" + step(tx.SEALED, message) + step(tx.PATCH, b"\x18\x01")
        yield b"\6" + step(tx.FRAGMENTED | number % 3 << 3, message)
        yield bytes([number]) + step(tx.SEALED | tx.AUTO | number % 3 << 3, message) * 2
    for records in map(bytes.fromhex, RECORDS):
        yield b"\0" + step(tx.COMPACT, head + records)
        yield b"\6" + step(tx.PLAIN, GAS[1:13] + b"\x10\x05\x2f\x2f" + records)
        yield b"\6" + step(tx.LINK_CIPHER, GAS[1:10] + b"\x78" + records)
        yield b"\2" + step(
            tx.PLAIN | tx.WIRED, head + b"\x72" + _METER.id_first + bytes(4) + records
        )
    for ci in bytes.fromhex("73 76 6E 74 6C C4 C3 5A 8E"):
        yield b"\0" + step(tx.PLAIN | tx.WIRED * (ci in b"\x73\x76"), head + bytes([ci, *[0] * 16]))
    for afl in ("0026 28 1000", "002E 25 0000", "002C 28"):  # GMAC, and a MAC's own key
        flags, rest = bytes.fromhex(afl), bytes.fromhex(f"7A00000000{RECORDS[0]}")
        header = flags + bytes(4 * bool(flags[1] & 8) + (12 if flags[2] == 0x28 else 8))
        yield b"\0" + step(tx.SEALED, head + bytes([0x90, len(header)]) + header + rest)
    yield b"\0" + step(tx.RAW | tx.AUTO, GAS) + step(tx.RAW | tx.AUTO, b"\xe5")
    yield from _outside_steps("oms-*", "en13757-4", "ell-and-compact", "p2-mode9")


def payload_seeds() -> Iterator[bytes]:
    for maker in MODULES:
        head = b"\x44" + manufacturer_code(maker).to_bytes(2, "little") + WATER[4:10]
        yield b"\0" + step(tx.PLAIN, head + b"\xa2" + bytes(range(40)))
        yield b"\2" + step(tx.PLAIN, head + b"\x7a\0\0\0\0" + bytes.fromhex(RECORDS[1]) + bytes(40))
    yield from _outside_steps("real-meters", "wired-meters")


def dlms_seeds() -> Iterator[bytes]:
    head, apdus = WATER[1:10], [bytes.fromhex(text) for text in NOTIFICATIONS]
    for case in outside("dlms-over-mbus"):
        decoder = wmbus.Decoder(case["key"])
        *_, telegram = (decoder.decode(frame, case["framing"]) for frame in case["frames"])
        apdus.append((telegram.payload or b"")[:244])
    for apdu in apdus:
        for control in (0x00, 0x10, 0x20, 0x30):
            yield b"\0" + step(tx.DLMS | tx.WIRED, head + bytes([control, 1]) + apdu)
        yield b"\3" + step(tx.DLMS, head + b"\x30\1" + apdu) + step(tx.PATCH, b"\x0a\x03")
        yield b"\2" + step(tx.PLAIN, (head + b"\x7d\0\0\0\0" + apdu)[:255])
    yield from _outside_steps("dlms-over-mbus")


_WORDS = tuple(
    map(bytes.fromhex, (*" ".join(RECORDS).split(), "2F2F", "FFFFFFFF", "0000C07F", "0000807F"))
)
_DLMS_WORDS = tuple(map(bytes.fromhex, " ".join(NOTIFICATIONS).split()))
TARGETS = {
    "decoder": Target(check, layer_seeds, _WORDS, 700),
    "payloads": Target(check, payload_seeds, _WORDS, 300),
    "dlms": Target(check, dlms_seeds, _DLMS_WORDS, 600),
}
