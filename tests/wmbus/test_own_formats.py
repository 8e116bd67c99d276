"""A keyed meter's compact formats, against those who hold another meter's key."""

import pytest

import wmbus
from tests.support.frames import KEY, METER, OTHER_KEY
from tools.flood import HEADS, VOLUME, compact, full, link_encrypted, lookalikes
from wmbus.memory import MAX_FORMATS, MAX_OWN_FORMATS, Memory

NEIGHBOUR = wmbus.Address("87654321", "ELS")
KEYS = {METER.id: KEY, NEIGHBOUR.id: OTHER_KEY}


def send(decoder, address, body):
    return decoder.decode(link_encrypted(address, body, KEYS[address.id]), "stripped")


def other_formats(count):
    return [(bytes([0x84, number >> 6, number & 0x3F]),) for number in range(count)]


def test_a_lookalike_has_both_crcs_and_another_meaning():
    heads = lookalikes()[0]
    assert compact(heads) == compact(HEADS)
    reads = [
        wmbus.decode(link_encrypted(METER, b"\x78" + full(h), KEY), KEY) for h in (HEADS, heads)
    ]
    assert reads[0].readings != reads[1].readings


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("flood", [lookalikes(), other_formats(MAX_FORMATS)], ids=["alike", "many"])
def test_another_meter_can_neither_replace_nor_push_out_a_format(flood, restart):
    memory = Memory()
    decoder = wmbus.Decoder(KEYS, memory=memory)
    history = send(decoder, METER, b"\x78" + full(HEADS)).history
    for heads in flood:
        send(decoder, NEIGHBOUR, b"\x78" + full(heads))
    if restart:
        decoder = wmbus.Decoder(KEYS, memory=Memory(r for r in memory.take_changes() if r[2]))
    telegram = send(decoder, METER, compact(HEADS))
    assert (telegram.readings, telegram.history) == ({"volume_m3": VOLUME}, history)


def test_a_meter_keeps_only_its_latest_formats():
    memory = Memory()
    decoder = wmbus.Decoder(KEYS, memory=memory)
    formats = other_formats(MAX_OWN_FORMATS + 3)
    for heads in formats:
        send(decoder, METER, b"\x78" + full(heads))
    kept = [key for _, key, value in memory.take_changes() if value and key.startswith(METER.id)]
    assert kept == [f"{METER.id}:{head.hex()}" for (head,) in formats[3:]]
