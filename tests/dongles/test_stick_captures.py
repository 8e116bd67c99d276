"""Bytes logged from real sticks: the drivers read them, and the emulators answer the same."""

import pytest

from dongles import Frame, amber, im871a, iu891a
from dongles.detect import STICKS
from dongles.emulators.emulator import FIRMWARES
from dongles.scanner import Silence
from dongles.stick import Request
from tests.support.sticks import Bench, notices, stripped
from tests.support.vectors import outside, outside_params


def captures(where):
    params = outside_params("dongle-captures", lambda c: c["dongle"] in STICKS and where(c))
    return pytest.mark.parametrize("capture", params)


def received(capture):
    text = capture["received"]
    return text.encode() if capture["dongle"] == "cul" else bytes.fromhex(text)


def named(dongle, what):
    cases = outside("dongle-captures")
    return next(c for c in cases if c["dongle"] == dongle and c["what"].startswith(what))


def bench_for(capture):
    return Bench(capture["dongle"], **capture.get("settings", {}))


def assert_expected(events, capture):
    assert [frame.hex().upper() for frame in stripped(events)] == capture["expect"]["frames"]
    first = next((event for event in events if isinstance(event, Frame)), None)
    assert (first and first.rssi_dbm) == capture["expect"]["rssi_dbm"]


@captures(lambda capture: True)
@pytest.mark.parametrize("step", [1, 7, 4096])
def test_capture_is_read_however_it_is_split(capture, step):
    data = received(capture)
    chunks = [data[at : at + step] for at in range(0, len(data), step)]
    assert_expected(bench_for(capture).start().feed(*chunks), capture)


@captures(lambda capture: not capture["sent"])
def test_capture_that_waits_before_the_first_command_is_read(capture):
    bench = bench_for(capture)
    bench.stick.feed(received(capture))
    assert_expected(bench.start().feed(), capture)


def answer_key(capture):
    sent = bytes.fromhex(capture["sent"])
    match capture["dongle"]:
        case "im871a" | "iu891a":
            return sent[1], sent[2] + 1
        case "cul":
            return "version" if sent.startswith(b"V") else "mode"
        case "rc1180":
            return "prompt"
    return sent[1] | 0x80


@captures(lambda capture: capture["sent"])
def test_captured_answer_is_matched_to_its_request(capture):
    stick = STICKS[capture["dongle"]]()
    stick.ask(Request(bytes.fromhex(capture["sent"]), answer_key(capture)))
    stick.feed(received(capture))
    stick.feed(b"", Silence.PAUSE)
    assert (stick.answer is None) == ("spoiled" in capture["what"])


@pytest.mark.parametrize(
    ("kind", "options", "exchanges"),
    [
        ("im871a", {"firmware": 0x13}, ["ping", "identify", "get configuration, link", "set T1"]),
        ("iu891a", {}, ["identify", "get own", "get active", "set C+T"]),
        ("amb8465", {}, ["serial number, product byte 27", "set C2", "settings: command"]),
        ("amb3665", {"output": "transparent", "rssi": False}, ["settings of the 169"]),
        ("cul", {}, ["identify", "set C"]),
        ("rc1180", {}, ["enter"]),
    ],
)
def test_emulator_answers_as_the_real_stick_did(kind, options, exchanges):
    firmware = FIRMWARES[kind](**options)
    for capture in (named(kind, what) for what in exchanges):
        assert firmware.feed(bytes.fromhex(capture["sent"])) == [received(capture)]
    assert firmware.flash_writes == []


def test_emulated_im871a_reads_back_what_was_set():
    firmware = FIRMWARES["im871a"]()
    firmware.feed(bytes.fromhex(named("im871a", "set T1")["sent"]))
    capture = named("im871a", "get configuration after")
    (answer,) = firmware.feed(bytes.fromhex(capture["sent"]))
    # The capture is from another stick, with another serial number and so another CRC.
    assert answer[:10] + answer[14:-2] == received(capture)[:10] + received(capture)[14:-2]


def test_emulated_cul_is_spoiled_by_foreign_probes_as_the_real_one_was():
    capture = named("cul", "identify spoiled")
    sent = amber.Amber.probe.data + bytes.fromhex(capture["sent"])
    assert FIRMWARES["cul"]().feed(sent) == [received(capture)]


@pytest.mark.parametrize(
    ("kind", "what", "framing"),
    [
        ("im871a", "frame with RSSI", "A"),
        ("im871a", "long frame", "B"),
        ("amb8465", "command output with RSSI, short", "A"),
        ("amb8465", "command output with RSSI, FF", "A"),
        ("amb8465", "transparent output without RSSI", "A"),
        ("amb8465", "transparent output with RSSI", "A"),
        ("cul", "format A with LQI and RSSI, 7 blocks", "A"),
        ("rc1180", "one frame of that recording: Techem", "A"),
    ],
)
def test_emulator_reports_a_frame_as_the_real_stick_did(kind, what, framing):
    capture = named(kind, what)
    frame, rssi_dbm = bytes.fromhex(capture["expect"]["frames"][0]), capture["expect"]["rssi_dbm"]
    assert bench_for(capture).start().report(frame, "T1", framing, rssi_dbm) == received(capture)


def test_emulated_iu891a_reports_as_the_real_one_but_for_its_clock():
    capture = named("iu891a", "unencrypted T frame")
    ours = (
        bench_for(capture)
        .start()
        .report(bytes.fromhex(capture["expect"]["frames"][0]), rssi_dbm=-25)
    )
    assert iu891a.parse(ours[1:-1])[1][4:] == iu891a.parse(received(capture)[1:-1])[1][4:]


def test_cut_line_names_the_cul_and_the_emulator_cuts_alike():
    cut = received(named("cul", "long format B cut off"))
    bench = Bench("cul", line_limit=300).start()
    events = bench.feed(cut, cut)
    (warning,) = notices(events, "warning")
    assert "CUL cut off a frame of 174 bytes after 148" in warning
    assert len(notices(events, "damaged")) == 2
    whole = bytes.fromhex(named("cul", "long format B with two")["expect"]["frames"][0])
    assert len(bench.report(whole, "C1", "B")) == len(cut)


def test_commands_are_those_that_real_sticks_took():
    assert bytes.fromhex(named("iu891a", "set C+T")["sent"]) in Bench("iu891a").start().written
    written = Bench("amb8465").start(("C1",)).written
    assert written == [bytes.fromhex(sent) for sent in ("FF0B00F4", "FF0A02008077", "FF04010EF4")]
    assert im871a.Im871a.probe.data == bytes.fromhex(named("im871a", "identify")["sent"])
