"""Sends a million frames of made-up meters through one decoder and the gateway's tables.

It passes if memory stays bounded, and two keyed meters are read afterwards as they were before.
Linux only. Run it as `python -m tools.flood`.
"""

import datetime
import itertools
import logging
import os
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import click

from wmbus import Address, Decoder, KeyRing, Telegram, build_frames
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.selection import Selection
from wmbus.gateway.service import Gateway
from wmbus.keys.ring import Key, Meter
from wmbus.link import ell
from wmbus.link.address import parse_address
from wmbus.link.crc import crc16
from wmbus.security.secret import Secret

GAS, WATER = Address("12345678", "ELS", 0x33, 3), Address("23456789", "KAM", 0x1B, 0x16)
KEYS = {GAS: bytes(range(16)), WATER: bytes(range(16, 32))}
SHARED_KEY = bytes(range(32, 48))
"""For all ids that start with 9. It has leaked, so the flood can sign as any of those meters."""
# Volume, and the values of storages 1 to 4. The last ones leave room to make CRCs collide.
HEADS = tuple(map(bytes.fromhex, ("0413", "4413", "840113", "C40113", "840213")))
VALUE, VOLUME = (1234).to_bytes(4, "little"), Decimal("1.234")
START = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
MOST_GROWTH_MB = 150

Frames = Iterator[bytes]


def frame(address: Address, body: bytes) -> bytes:
    return bytes([9 + len(body), 0x44]) + address.raw + body


def link_encrypted(address: Address, body: bytes, key: bytes) -> bytes:
    header = ell.Ell(0x20, 1, session=ell.AES_CTR << 29)
    sealed = Secret(key).apply_ctr(ell.counter_block(header, address, 0), ell.with_crc(body))
    return frame(address, ell.build(header) + sealed)


def full(heads: tuple[bytes, ...]) -> bytes:
    return b"".join(head + VALUE for head in heads)


def compact(heads: tuple[bytes, ...]) -> bytes:
    checks = (crc16(part).to_bytes(2, "little") for part in (b"".join(heads), full(heads)))
    return b"\x79" + b"".join(checks) + VALUE * len(heads)


def stranger(rng: random.Random) -> Address:
    return parse_address(b"\x93\x15" + rng.randbytes(3) + b"\x77\x01\x07")


def namesake(rng: random.Random) -> Address:
    return Address(GAS.id, "ELS", rng.randrange(256), rng.randrange(4, 256))


def new_records(rng: random.Random) -> bytes:
    """A layout, and so a compact format, that nobody has sent yet."""
    heads = (bytes([0x84, rng.randrange(128), rng.randrange(0x68)]) for _ in range(3))
    return full(tuple(heads))


def layouts(rng: random.Random) -> Frames:
    while True:
        yield frame(stranger(rng), b"\x78" + new_records(rng))


def format_frames(rng: random.Random) -> Frames:
    while True:
        heads = rng.randbytes(rng.randrange(2, 240))
        announced = bytes([0x69, len(heads) + 2]) + crc16(heads).to_bytes(2, "little") + heads
        yield frame(stranger(rng), announced)
        yield frame(stranger(rng), b"\x79" + announced[2:4] + rng.randbytes(20))


def fragments(rng: random.Random) -> Frames:
    """Most stop at once. Some go on to the limit, with all of each frame in its header."""
    while True:
        sender = stranger(rng)
        for number in range(1, 255 if rng.random() < 0.3 else 2):
            yield frame(sender, bytes([0x90, 180, number, 0x40]) + rng.randbytes(240))


def segments(rng: random.Random) -> Frames:
    while True:
        sender = stranger(rng)
        for number in range(rng.choice((1, 32))):
            yield frame(sender, bytes([number % 16]) + rng.randbytes(240))


def giants(rng: random.Random) -> Frames:
    """Whole messages with as many records as fit, from strangers and under a keyed meter's id."""
    while True:
        yield from build_frames(rng.choice((stranger, namesake))(rng), b"\x01\x13\x01" * 5400)


def insiders(rng: random.Random) -> Frames:
    while True:
        address = Address(f"9{rng.randrange(10**7):07}", "ELS", 1, 7)
        yield from build_frames(
            address, new_records(rng), security_mode=7, key=SHARED_KEY, counter=1
        )


def impostors(rng: random.Random) -> Frames:
    """The keyed meters' addresses, with the highest counter or a format that passes for theirs."""
    for heads in itertools.cycle(lookalikes()):
        yield frame(namesake(rng), b"\x78" + full(heads))
        yield frame(WATER, b"\x78" + full(heads))
        yield link_encrypted(Address("90000001", "KAM", 1, 7), b"\x78" + full(heads), SHARED_KEY)
        key = rng.randbytes(16)
        yield from build_frames(GAS, full(heads), security_mode=7, key=key, counter=0xFFFEFFFF)


def lookalikes() -> list[tuple[bytes, ...]]:
    """Formats with other units, but the signature and the full-frame CRC of `HEADS`.

    A CRC is linear, so the flips that leave both alone are found by Gaussian elimination.
    """

    def flipped(flips: int) -> tuple[bytes, ...]:
        masks = (flips >> 7 * at & 0x7F for at in itertools.count())
        return tuple(head[:1] + bytes(b ^ next(masks) for b in head[1:]) for head in HEADS)

    def checks(flips: int) -> int:
        return int.from_bytes(compact(flipped(flips))[1:5])

    basis: dict[int, tuple[int, int]] = {}
    found = []
    for bit in range(7 * sum(len(head) - 1 for head in HEADS)):
        flips, change = 1 << bit, checks(1 << bit) ^ checks(0)
        while change.bit_length() in basis:
            other_flips, other_change = basis[change.bit_length()]
            flips, change = flips ^ other_flips, change ^ other_change
        if change:
            basis[change.bit_length()] = flips, change
        else:
            found.append(flipped(flips))
    return found


# Each with how many frames it sends in its turn.
KINDS: dict[Callable[[random.Random], Frames], int] = {
    layouts: 30,
    format_frames: 10,
    fragments: 25,
    segments: 10,
    giants: 3,
    insiders: 19,
    impostors: 3,
}


@dataclass
class Result:
    states: Counter[str] = field(default_factory=Counter)
    resident_mb: list[float] = field(default_factory=list)
    """Before the flood, and after each hundredth of it."""
    faults: list[str] = field(default_factory=list)


class Site:
    """A gateway without outputs, which hears a frame every 20 ms."""

    def __init__(self) -> None:
        meters = [Meter(address.id, (Key(key),)) for address, key in KEYS.items()]
        ring = KeyRing([*meters, Meter("9*", (Key(SHARED_KEY),))])
        self._decoder, self.gateway = Decoder(ring), Gateway(LiveKeys(ring), Selection())
        self._time = START

    def hear(self, data: bytes) -> Telegram:
        self._time += datetime.timedelta(milliseconds=20)
        telegram = self._decoder.decode(data, "stripped", time=self._time)
        self.gateway.deliver(telegram)
        return telegram

    def gas(self, counter: int) -> Telegram:
        (data,) = build_frames(
            GAS, full(HEADS[:1]), security_mode=7, key=KEYS[GAS], counter=counter
        )
        return self.hear(data)

    def water(self, body: bytes) -> Telegram:
        return self.hear(link_encrypted(WATER, body, KEYS[WATER]))


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def flood(site: Site, frames: int, seed: int = 1) -> Result:
    result, rng = Result(), random.Random(seed)
    site.gas(counter=100)
    history = site.water(b"\x78" + full(HEADS)).history
    turn = [stream for kind, share in KINDS.items() for stream in [kind(rng)] * share]
    made_up = map(next, itertools.cycle(turn))
    result.resident_mb.append(resident_mb())
    for _ in range(100):
        result.states.update(site.hear(f).state for f in itertools.islice(made_up, frames // 100))
        result.resident_mb.append(resident_mb())
    heard = {meter.address for meter in site.gateway.meters}
    water = site.water(compact(HEADS))
    promises = {
        "an old counter passes": site.gas(counter=99).state == "replay",
        "the next counter is refused": site.gas(counter=101).readings == {"volume_m3": VOLUME},
        "the compact format is lost": water.state == "ok",
        "the compact format is poisoned": water.state != "ok"
        or (water.readings, water.history) == ({"volume_m3": VOLUME}, history),
        "a keyed meter has left the table": all(address in heard for address in KEYS),
        "memory grows": max(result.resident_mb) - result.resident_mb[0] < MOST_GROWTH_MB,
    }
    result.faults = [fault for fault, kept in promises.items() if not kept]
    return result


@click.command()
@click.option("--frames", default=1_000_000, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(frames: int, seed: int) -> None:
    """Flood a decoder and a gateway. The exit status is 1 if they came to harm."""
    logging.disable()
    result = flood(Site(), frames, seed)
    click.echo(", ".join(f"{count} {state}" for state, count in result.states.most_common()))
    sizes = " ".join(f"{size:.0f}" for size in result.resident_mb[::10])
    click.echo(f"resident MB after each tenth: {sizes}; at most {max(result.resident_mb):.0f}")
    click.echo("; ".join(result.faults) or "keyed meters are read as before")
    sys.exit(bool(result.faults))


if __name__ == "__main__":
    main()
