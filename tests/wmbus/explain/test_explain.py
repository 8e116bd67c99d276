import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wmbus
from tests.support.frames import KEY, decode, derive, flipped, frame, mode_5
from tests.support.programs import run_wmbus
from tests.support.vectors import outside_params, own
from wmbus.explain import explain

SETS = ("oms-annex-n", "en13757-4", "ell-and-compact", "wired-meters")


def joined(section):
    offsets = [0]
    for field in section.fields:
        offsets.append(field.offset + len(field.hex) // 2)
    assert offsets[:-1] == [field.offset for field in section.fields]
    return "".join(field.hex for field in section.fields)


@pytest.mark.parametrize(
    "case", [case for name in SETS for case in outside_params(name, lambda case: case["frames"])]
)
def test_every_byte_is_shown_once_with_a_meaning(case):
    decoder = wmbus.Decoder(case["key"])
    telegram = [decoder.decode(data, case["framing"]) for data in case["frames"]][-1]
    sections = explain(telegram)
    shown = [joined(section) for section in sections]
    assert all(data.hex().upper() in shown for data in telegram.frames)
    assert not [field for s in sections for field in s.fields if field.layer == "unread"]
    if case["key"]:
        assert any(text.endswith(case["expect"]["payload"]) for text in shown)


@given(st.binary(max_size=60), st.sampled_from(["auto", "A", "B", "stripped", "wired"]))
def test_any_bytes_can_be_explained(data, framing):
    for candidate in (data, frame(data)):
        shown = joined(explain(decode(candidate, KEY, framing))[0])
        assert len(shown) == 2 * len(candidate)


def test_says_where_reading_stopped():
    (section,) = explain(decode(frame("780C1427048502", "3F0102"), None))
    last = section.fields[-1]
    assert (last.offset, last.hex, last.layer) == (17, "3F0102", "unread")
    assert "reserved DIF" in last.value


def test_names_the_crc_that_is_wrong():
    data = flipped(bytes.fromhex("0F44AE0C7856341201074447780B134365871E6D"), 0)
    crcs = [field.value for field in explain(wmbus.decode(data))[0].fields if field.layer == "crc"]
    assert crcs == ["correct", "wrong: 1E6D is due"]


def test_a_password_in_a_record_is_hidden():
    assert "EFBEADDE" not in joined(explain(decode(mode_5(bytes.fromhex("04FD16EFBEADDE"))))[-1])


def test_the_command_shows_decrypted_bytes_and_no_key():
    (data,) = wmbus.build_frames(
        wmbus.Address("12345678", "ELS"),
        ["0C1427048502", "0DFD11045B1B3E3C"],
        security_mode=7,
        key=KEY,
        counter=5,
    )
    result = run_wmbus("explain", data.hex(), "--key", KEY.hex())
    assert result.returncode == 0
    assert "27 04 85 02" in result.stdout
    assert "28504.27 m3" in result.stdout
    assert "\x1b" not in result.stdout
    squeezed = "".join(result.stdout.lower().split())
    assert not any(key.hex()[:12] in squeezed for key in (KEY, derive(0, 5), derive(1, 5)))


def test_the_command_as_json_and_with_wrong_input():
    typed = bytes.fromhex(own("first-frames")[0]["frames"][0]).hex(" ").split()
    assert json.loads(run_wmbus("explain", "--json", *typed).stdout)["state"] == "no_key"
    result = run_wmbus("explain", "not a frame at all")
    assert (result.returncode, result.stdout) == (2, "")


def test_a_key_in_the_place_of_a_frame_is_named_and_not_shown():
    result = run_wmbus("explain", own("first-frames")[0]["frames"][0], KEY.hex())
    assert (result.returncode, result.stdout) == (2, "")
    assert "--key" in result.stderr and KEY.hex() not in result.stderr.lower()
