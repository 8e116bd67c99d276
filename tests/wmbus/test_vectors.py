"""Whole messages from the standards and from real meters, read and built again."""

import json
from decimal import Decimal

import pytest

import wmbus
from tests.support.frames import OTHER_KEY, frame
from tests.support.vectors import outside, outside_params, own
from wmbus.keys.ring import Key, Meter

SETS = ("oms-annex-n", "en13757-4", "ell-and-compact", "wired-meters")
MESSAGES = [case for name in SETS for case in outside_params(name, lambda case: case["frames"])]
HEADER = ("message", "id", "manufacturer", "version", "device_type", "ci", "access_number")
SECONDS = {"min": 60, "h": 3600, "d": 86400}


def read(case, frames=None, key=None):
    decoder = wmbus.Decoder(key or case["key"])
    return [decoder.decode(data, case["framing"]) for data in frames or case["frames"]][-1]


def assert_records(got, expected):
    assert len(got) == len(expected)
    for record, want in zip(got, expected, strict=True):
        for name in ("dib", "vib"):
            assert record[name] == (want[name] or record[name])
        for name in ("storage", "tariff", "subunit"):
            assert record.get(name, 0) == want[name]
        if isinstance(want.get("value"), str):
            assert record["value"].strip() == want["value"].strip()
        elif want.get("value") is not None:
            factor = SECONDS.get(record.get("unit"), 1) if want["unit"] == "s" else 1
            assert float(record["value"]) * factor == pytest.approx(want["value"])
            assert want["unit"] in (None, "s", record.get("unit"))


@pytest.mark.parametrize("case", own("first-frames"), ids=lambda case: case["name"])
def test_own_frames_read_without_being_told_their_framing(case):
    got = json.loads(wmbus.decode(case["frames"][0], key=case["key"]).to_json())
    assert {name: got[name] for name in case["expect"]} == case["expect"]
    assert got["framing"] == case["framing"]


@pytest.mark.parametrize("case", MESSAGES)
def test_message_reads_as_its_source_says(case):
    got, want = json.loads(read(case).to_json()), case["expect"]
    security = got.get("security", {})
    got |= {"security_mode": security.get("mode", 0), "counter": security.get("counter")}
    for name in (*HEADER, "status", "security_mode", "counter", "payload", "primary_address"):
        if want.get(name) not in (None, ""):
            assert got.get(name) == want[name], name
    assert got["state"] == ("no_key" if case.get("link_only") else "ok")
    assert got.get("application_error") == want.get("application_error")
    assert got.get("clock") == want.get("clock")
    assert_records(got["records"], want["records"] or [])
    stored = [value for entry in got["history"] for value in entry.values()]
    for record in want["records"] or []:
        assert all(value in stored for _, value in record.get("points", []))


@pytest.mark.parametrize("case", MESSAGES)
def test_framing_is_detected(case):
    for data in case["frames"]:
        assert wmbus.decode(data).framing == case["framing"]


@pytest.mark.parametrize("case", MESSAGES)
def test_encode_gives_the_frames_back(case):
    telegram = read(case)
    received, count = telegram.frames, len(telegram.frames)
    telegram.frames = (b"",) * count if telegram.state == "ok" else received  # no copying
    assert wmbus.encode(telegram, key=case["key"]) == list(received)
    assert [data.hex().upper() for data in received] == case["frames"][-count:]


@pytest.mark.parametrize("case", outside_params("oms-annex-n", lambda case: case["key"]))
def test_encode_under_another_key(case):
    telegram = read(case)
    frames = wmbus.encode(telegram, key=OTHER_KEY)
    again = read(case, frames, OTHER_KEY)
    assert (again.state, again.payload) == ("ok", telegram.payload)
    assert again.security == telegram.security
    assert read(case, frames).state == "wrong_key"


def test_all_of_annex_n_is_there():
    assert len(outside("oms-annex-n")) == 36


@pytest.mark.parametrize("case", outside_params("oms-annex-n", lambda c: "sitp" in c["expect"]))
def test_sitp_blocks(case):
    extra = [Key(bytes.fromhex(k), int(i, 16)) for i, k in case.get("extra_keys", {}).items()]
    ring = wmbus.KeyRing([Meter("12345678", (Key(bytes.fromhex(case["key"])), *extra))])
    (block,) = json.loads(read(case, key=ring).to_json())["sitp"]
    (want,) = case["expect"]["sitp"]
    assert_records(block.get("records", []), want.get("records", []))
    assert all(block[name] == value for name, value in want.items() if name != "records")
    if extra:
        assert block["authenticated"]
        assert not read(case).details["sitp"][0]["authenticated"]
        wrong = Meter("12345678", (Key(bytes.fromhex(case["key"])), Key(OTHER_KEY, 0x20)))
        refused = read(case, key=wmbus.KeyRing([wrong]))
        assert (refused.state, refused.details, refused.payload) == ("wrong_key", None, None)


@pytest.mark.parametrize("case", outside_params("ell-and-compact", lambda case: "tpdus" in case))
def test_compact_frame_after_each_frame_that_can_teach_its_format(case):
    *teachers, compact = (frame(tpdu) for tpdu in case["tpdus"])
    for teacher in teachers:
        telegram = read(case, [teacher, compact])
        assert_records(json.loads(telegram.to_json())["records"], case["expect"]["records"])


@pytest.mark.parametrize("order", ["wire_order", "text_order"])
@pytest.mark.parametrize(
    "case", outside_params("p2-mode9", lambda case: "wire_order" in case.get("derived", {}))
)
def test_p2_examples_as_computed_from_their_printed_inputs(case, order):
    sealed = case["derived"]["ciphertext"] + case["derived"][order]["tag"]
    head = case["template"].rstrip("?").replace("?", "0")
    data = frame(head[20:], sealed, control=int(head[2:4], 16), address=bytes.fromhex(head[4:20]))
    telegram = wmbus.decode(data, key=case["key"], framing="stripped")
    assert telegram.security == wmbus.Security(9, bool(case["expect"]["payload"]), True, 1)
    assert telegram.payload.hex().upper() == case["expect"]["payload"]
    assert wmbus.encode(telegram, key=case["key"]) == [data]


def test_readings_are_exact_decimals():
    case = own("first-frames")[0]
    telegram = wmbus.decode(case["frames"][0], key=case["key"])
    assert telegram.readings["volume_m3"] == Decimal("28504.27")
    assert telegram.obis("7-0:3.1.0").value == Decimal("28504.27")
