"""Whatever becomes of a maker's frame, it can be decoded, encoded and explained."""

import subprocess
import sys
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wmbus
from tests.support.frames import KEY, VOLUME, frame
from tests.support.real_meters import decode, edited, key_of, read, with_length
from tests.support.vectors import outside
from wmbus.explain import explain
from wmbus.link.address import Address
from wmbus.meters.vendors import MODULES


@cache
def samples():
    """Each frame that has data in a maker's own layout, with its key."""
    pairs = (
        (bytes.fromhex(data), key_of(case))
        for case in outside("real-meters")
        for data in case["frames"]
    )
    return [(data, key) for data, key in dict.fromkeys(pairs) if is_makers_own(decode(data, key))]


def is_makers_own(telegram):
    return telegram.layers and telegram.layers.vendor


def check(data, key):
    telegram = decode(data, key)
    assert telegram.to_json()
    assert (telegram.state == "ok") == (telegram.problem is None)
    assert telegram.state in ("ok", "partial") or not (telegram.readings or telegram.history)
    assert wmbus.encode(telegram, key) == [data]
    sections = explain(telegram)
    assert sum(len(field.hex) for field in sections[0].fields) == 2 * len(data)
    return telegram, sections


def test_every_byte_of_every_sample_is_explained():
    assert len(samples()) > 60
    for data, key in samples():
        telegram, sections = check(data, key)
        fields = [field for section in sections for field in section.fields]
        assert "".join(field.hex for field in sections[0].fields) == data.hex().upper()
        assert telegram.state != "ok" or all(field.layer != "unread" for field in fields)


def test_explain_shows_the_decrypted_fields():
    frame_section, decrypted = explain(read("izar-1"))
    assert frame_section.fields[-1].layer == "encrypted"
    volume = next(field for field in decrypted.fields if field.meaning == "volume")
    assert (volume.hex, volume.value) == ("A00D0000", "3.488 m3")


def test_explain_names_alarms_and_an_address_in_the_makers_order():
    assert ("40", "flow_low") in [(f.hex, f.value) for f in explain(read("izar-1"))[0].fields]
    assert "66236629" in explain(read("izar-2"))[0].fields[2].value


def test_a_frame_cut_anywhere_gives_no_other_counter():
    for data, key in samples():
        whole = decode(data, key).readings
        for size in range(10, len(data)):
            telegram, _ = check(with_length(data[:size]), key)
            for name in ("volume_m3", "energy_kwh", "energy_mj", "heat_cost_hca"):
                assert telegram.readings.get(name) in (None, whole.get(name))


@pytest.mark.parametrize("keyed", [False, True])
@settings(max_examples=600)
@given(st.data())
def test_mutated_frames(keyed, source):
    data, key = source.draw(st.sampled_from(samples()))
    changes = st.tuples(st.integers(1, len(data)), st.binary(min_size=1, max_size=4))
    for at, new in source.draw(st.lists(changes, min_size=1, max_size=4)):
        data = edited(data, at, new)
    check(data, key or (KEY if keyed else None))


@given(st.sampled_from(sorted(MODULES)), st.binary(min_size=2, max_size=2), st.binary(max_size=40))
def test_any_bytes_from_each_maker(maker, kind, body):
    for ci in ("71", "78", "7A", "A0", "A2", "B6"):
        check(frame(ci, body, address=Address("12345678", maker, *kind).raw), None)


def test_a_makers_module_is_imported_when_it_is_heard():
    program = (
        "import sys, wmbus\n"
        "for frame in sys.argv[1:]:\n"
        "    wmbus.decode(frame)\n"
        "    print(*(m.split('.')[-1] for m in sorted(sys.modules) if '.vendors.' in m))"
    )
    frames = [frame("78", VOLUME), frame("78", VOLUME, address=Address("12345678", "BFW").raw)]
    command = [sys.executable, "-c", program, *(data.hex() for data in frames)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines == ["", "bfw block codings dialect"]
