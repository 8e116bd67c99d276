"""The text formats: logs, JSON, CSV and hex, as a file and as a bridge's message.

The first byte of an input picks the encoding, where reads are split, and a long repetition.
"""

import datetime
import json
import math
from collections.abc import Iterator

from dongles.errors import DongleError
from dongles.events import Event, Frame
from dongles.framing import add_crcs
from dongles.text import TextStream, parse_hex, parse_message
from dongles.text.hexes import SIZE_LIMIT
from tools.fuzz.target import (
    GAS,
    KEY,
    WATER,
    Target,
    check_line,
    check_no_key,
    outside,
    saved_as,
    stretched,
)

_STRETCH = 30_000


def read(data: bytes, portion: int) -> list[Event]:
    stream = TextStream()
    starts = range(0, len(data), portion)
    return [e for at in starts for e in stream.feed(data[at : at + portion])] + stream.finish()


def check_event(event: Event) -> None:
    if not isinstance(event, Frame):
        check_line(event.text)
        check_no_key(event.text)
        return
    assert 0 < len(event.data) <= SIZE_LIMIT
    assert event.rssi_dbm is None or math.isfinite(event.rssi_dbm)
    assert event.time is None or event.time.utcoffset() == datetime.timedelta()
    (event.receiver or "").encode()  # which a lone surrogate would not survive


def check(data: bytes) -> None:
    if not data:
        return
    options, text = data[0], stretched(data[1:], _STRETCH)
    file = saved_as(text, options)
    events = read(file, len(file) or 1)
    for event in events + parse_message(text):
        check_event(event)
    if len(file) < 4096:
        assert read(file, 1 + (options >> 3) * 3) == events, "it matters where reads are split"
    try:
        parse_hex(text.decode(errors="surrogateescape"))  # as an argument arrives
    except DongleError as error:
        check_line(str(error))
        check_no_key(str(error))


def _samples() -> Iterator[str]:
    water, gas, time = WATER.hex().upper(), GAS.hex(), "2026-01-31 13:00:00"
    rtl_433 = {"time": time, "model": "Wireless-MBus", "mode": "T", "C": 68, "data": gas}
    radio = {"receiver": "roof", "mode": "T1", "rssi_dbm": -71.5}
    ours = {"time": "2026-01-31T12:00:00.120Z", "radio": radio, "framing": "A", "frame": water}
    yield f"{water}\n{WATER.hex(' ')}  # kitchen\r\n{{{', '.join(map(hex, WATER))}}};"
    yield f"# keys\n{KEY.hex()}\n12345678 {KEY.hex()}\nkey={KEY.hex(':')}"
    yield f"Started x\n(wmbus) y\n[{time}] telegram=|{water[:22]}_{water[22:]}|+5"
    yield f"T1;1;1;{time}.000;26;27;12345678;0x{water}\nC1;0;1;{time}Z;-71;;;0x{gas}"
    yield f"TMODE\n{time} b{add_crcs(WATER, 'A').hex().upper()}8020\nbY{add_crcs(GAS, 'B').hex()}"
    yield f"\x1b[0;32m[12:00:01][I][wmbus:094]: RSSI: -70dBm T: {water} (16) T1 A"
    yield f"Meters\ntime,model,mode,data,mic\n31.01.2026 13:00,Wireless-MBus,C,{water},CRC"
    yield f'sep=;\nTime;Frame;RSSI\n1769860800;"{water}";-70,5'
    yield from map(json.dumps, (rtl_433, [ours, {"media": "gas"}]))
    yield json.dumps([ours, rtl_433], indent=2)
    yield json.dumps(ours | {"state": "waiting"}) + "\n" + json.dumps(ours | {"frames": [gas] * 2})


def seeds() -> Iterator[bytes]:
    for number, sample in enumerate(_samples()):
        yield from (bytes([options]) + sample.encode() for options in (0x40, number))
    yield b"\0" + WATER + GAS
    for case in outside("dongle-captures"):
        if case["dongle"] in ("cul", "rtlwmbus", "rtl433", "wmbusmeters") and case["received"]:
            yield b"\x40" + case["received"].encode()


_WORDS = (
    *(WATER.hex(), KEY.hex(), "0x", "\\x", "telegram=|", "T1;1;1;", "bY", "wmbusmeters:", "\r\n"),
    *('"frame":', '"frames":[', '"radio":', '"receiver":', '"rssi":', '"time":', '"version":'),
    *("data", "mic", "2026-01-31T12:00:00", "+02:00", "1e999", "nan", "null", "\\ud800", "\u0663"),
    *("\u2212", "\ufeff", "\u2028", "\xa0", "\x1c", "~~"),
)
TARGETS = {"text": Target(check, seeds, tuple(word.encode() for word in _WORDS))}
