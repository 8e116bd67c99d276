import datetime
import json
import time

import pytest

from dongles.errors import DongleError
from dongles.events import Frame, Notice
from dongles.framing import add_crcs, strip_crcs
from dongles.text import TextStream, parse_hex
from tests.support.vectors import outside_params

HEX = "0F44AE0C785634120107780B13436587"
WATER = bytes.fromhex(HEX)
KEY = "0102030405060708090A0B0C0D0E0F11"
PAIRS = [HEX[at : at + 2] for at in range(0, len(HEX), 2)]
NOON = datetime.datetime(2026, 1, 31, 12, tzinfo=datetime.UTC)
TEXT_SOURCES = ("cul", "rtlwmbus", "rtl433", "wmbusmeters")


def read(*lines):
    stream = TextStream()
    return stream.feed("\n".join(lines).encode()) + stream.finish()


def rtl_433(data, **fields):
    return json.dumps({"model": "Wireless-MBus", "mode": "C", "data": data.hex(), **fields})


def with_length(length, frame):
    return bytes([length]) + frame[1:]


@pytest.fixture
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    "case", outside_params("dongle-captures", lambda case: case["dongle"] in TEXT_SOURCES)
)
def test_real_captures(case):
    events = read(case["received"])
    frames = [event for event in events if isinstance(event, Frame)]
    stripped = [strip_crcs(f.data, f.framing) if f.framing in "AB" else f.data for f in frames]
    assert [data.hex().upper() for data in stripped] == case["expect"]["frames"]
    assert all(frame.rssi_dbm == case["expect"]["rssi_dbm"] for frame in frames)
    notices = [event.kind for event in events if isinstance(event, Notice)]
    assert notices == (["damaged"] if "must be rejected" in case["what"] else [])


@pytest.mark.parametrize(
    "line",
    [
        HEX.lower(),
        f"0x{HEX}",
        f"  {HEX}\t",
        f'"{HEX}",',
        f"b'{HEX}'",
        f"|{HEX[:20]}_{HEX[20:]}|",
        f"{HEX}  # kitchen",
        f"{HEX};;",
        ".".join(PAIRS) + " (16)",
        *(separator.join(PAIRS) for separator in [" ", ":", "-", ",", ", ", "\t", "\xa0"]),
        " ".join(HEX[at : at + 4] for at in range(0, len(HEX), 4)),
        " ".join(f"{byte:X}" for byte in WATER),
        "{" + ", ".join(map(hex, WATER)) + "};",
        "[" + ",".join(f"0x{pair}" for pair in PAIRS) + "]",
        "".join(f"\\x{pair}" for pair in PAIRS),
        f"wmbus/cellar/telegram {HEX.lower()}",
        f"\x1b[0;32m[12:00:01][I][wmbus:094]: [0x12345678] RSSI: -70dBm T: {HEX} (16) T1 A\x1b[0m",
        f"https://wmbusmeters.org/analyze/{HEX}",
        f"telegram=|{HEX}|",
        f"telegram={HEX}",
        f"telegram=|{HEX[:22]}|{HEX[22:]}|+12",
        f"telegram=|{HEX[:22]}_{HEX[22:26]}#{HEX[26:]}|",
        f'(wmbus) "telegram=|{HEX[:22]}|{HEX[22:]}|+0"',
    ],
)
def test_spellings(line):
    assert read(line) == [Frame(WATER, "auto")]


@pytest.mark.parametrize(
    "line",
    [
        f"[2026-01-31 13:00:00] telegram=|_{HEX}|+5",
        f"[2026-01-31_13:00:00] telegram=|_{HEX}|+5",
        f"2026-01-31 13:00:00 {HEX}",
        f"2026-01-31T12:00:00Z;{HEX}",
        f"2026-01-31 13:00:00 b{add_crcs(WATER, 'A').hex().upper()}",
        f"T1;1;1;2026-01-31 13:00:00.000;26;27;12345678;0x{HEX}",
        f"T1;1;1;2026-01-31 12:00:00.00Z;-71;;;0x{HEX}",
        rtl_433(WATER, time="2026-01-31 13:00:00"),
        rtl_433(WATER, time="2026-01-31T14:00:00+0200"),
        rtl_433(WATER, time="1769860800"),
        rtl_433(WATER, time="31.01.2026 13:00", C=68.0),
        rtl_433(WATER, time="2026/01/31 13:00:00"),
        f"2026-01-31 13:00:00,{HEX}",
    ],
)
def test_a_logs_time_is_local_unless_it_has_a_zone(line, berlin):
    assert [frame.time for frame in read(line)] == [NOON]


@pytest.mark.parametrize(
    "when", ["1970-01-01 00:03:20.00Z", "9999-12-31 23:59:59", "01/02/2026 12:00", "nan", ""]
)
def test_an_impossible_time_is_left_out(when):
    assert read(f"C1;1;1;{when};-71;;;0x{HEX}") == [Frame(WATER, "stripped", "C1", -71)]


@pytest.mark.parametrize(
    "line",
    [f"T1;1;1;;117;149;12345678;0x{HEX}", f"T1;1;1;;-3;-4;;0x{HEX}", rtl_433(WATER, rssi=-5.4)],
)
def test_relative_levels_are_not_dbm(line):
    assert [frame.rssi_dbm for frame in read(line)] == [None]


@pytest.mark.parametrize(("size", "crc_bytes"), [(16, 2), (126, 2), (127, 4), (200, 4)])
def test_old_rtl_wmbus_counts_the_crcs_of_format_b(size, crc_bytes):
    frame = with_length(size - 1, WATER.ljust(size, b"\x2f"))
    line = f"C1;1;1;;1;1;12345678;0x{with_length(size - 1 + crc_bytes, frame).hex()}"
    assert [event.data for event in read(line)] == [frame]


@pytest.mark.parametrize(
    "data", [WATER, with_length(13, WATER) + b"\x1e\x6d", with_length(17, WATER)], ids=bytes.hex
)
def test_each_length_convention_of_rtl_433_is_repaired(data):
    assert read(rtl_433(data)) == [Frame(WATER, "stripped", "C1")]


@pytest.mark.parametrize(
    ("line", "why"),
    [
        (rtl_433(with_length(17, WATER)[:-2]), "24.10"),
        (rtl_433(with_length(128, WATER.ljust(127))), "over 128 bytes"),
        (rtl_433(with_length(140, WATER.ljust(137))), "over 128 bytes"),
        (rtl_433(WATER[:-1]), "length byte"),
        (rtl_433(b"\x0f\x08" + WATER[2:], C=68, version=1), "link header"),
    ],
)
def test_what_rtl_433_has_spoilt_is_not_passed_on(line, why):
    (notice,) = read(line)
    assert notice.kind == "damaged"
    assert why in notice.text


def test_other_sensors_of_rtl_433_are_skipped():
    other = '{"model": "Acurite-Tower", "id": 5, "data": "00ff"}'
    table = ["time,model,data", ",Acurite-Tower,00ff", f",Wireless-MBus,{HEX}"]
    assert len(read(other, '{"time": "", "enabled": 1}', rtl_433(WATER), *table)) == 2


def test_rtl_433_rows_without_their_model_are_repaired_and_cut_ones_refused():
    data = (with_length(13, WATER) + b"\x1e\x6d").hex()
    frame, notice = read("mode,data,mic", f"T,{data},CRC", f"T,{data[:-8]}")
    assert (frame.data, notice.text) == (WATER, "line 3: the row is cut off")


def test_esphome_json():
    line = json.dumps({"address": "12345678", "mode": "T", "rssi": -71, "frame": HEX})
    assert read(line) == [Frame(WATER, "auto", "T1", -71)]


@pytest.mark.parametrize("indent", [None, 2, "\t"])
@pytest.mark.parametrize("as_list", [False, True])
def test_our_own_json_in_any_layout(indent, as_list):
    telegram = {"time": "2026-01-31T12:00:00.000Z", "model": "Multical 21", "records": [{}]}
    telegram |= {"radio": {"receiver": "Küche", "mode": "C1", "rssi_dbm": -71.5}}
    telegram |= {"framing": "stripped", "frame": HEX}
    one = json.dumps(telegram, indent=indent)
    lines = [json.dumps([telegram] * 2, indent=indent)] if as_list else [one, one]
    assert read(*lines) == [Frame(WATER, "stripped", "C1", -71.5, NOON, "Küche")] * 2


@pytest.mark.parametrize("with_waiting_line", [True, False])
def test_each_fragment_of_our_own_json_comes_once(with_waiting_line):
    last = HEX[:-2] + "00"
    lines = [json.dumps({"state": "waiting", "frame": HEX})] * with_waiting_line
    lines += [json.dumps({"state": "ok", "frame": last, "frames": [HEX, last]})]
    assert [frame.data.hex().upper() for frame in read(*lines * 2)] == [HEX, last] * 2


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_csv_with_a_title_and_a_frame_column(delimiter):
    rows = [["Cellar, January"], [], ["Time", "RSSI", " Frame"], ["", "", ""]]
    rows += [["2026-01-31T12:00:00Z", '"-71,5"', HEX], ["time", "rssi", "frame"]]
    assert read(*map(delimiter.join, rows)) == [Frame(WATER, "auto", None, -71.5, NOON)]


def test_a_rows_words_are_not_taken_for_a_header_or_a_banner():
    lines = ["source,kind,frame", f"rtl_433 upstairs,telegram,{HEX}"]
    assert read(*lines, f"wmbusmeters/raw {HEX}") == [Frame(WATER, "auto")] * 2


def test_a_wmbusmeters_log_with_all_its_talk():
    events = read(
        "s6-rc: info: service legacy-services: starting",
        f"key={KEY}",
        "[2026-01-31 12:00:00] (wmbusmeters) logging started 1.17.1",
        "Started auto rtlwmbus[00000001] listening on t1",
        "Received telegram from: 12345678",
        "          manufacturer: (CEN) Unknown (0xcae)",
        f'(serial) received ascii "T1;1;1;2026-01-31 12:00:00.000;26;27;12345678;0x{HEX}<0A>"',
        f"telegram=|_{HEX}|+5",
        '{"_":"telegram","media":"water","id":"12345678","total_m3":876.543}',
        "Kitchen\t12345678\t876.543 m3",
    )
    assert events == [Frame(WATER, "auto")]


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("hello", "not hex"),
        (HEX[:-1], "odd number"),
        ("AB" * 600, "more than any frame"),
        ("telegram=|0F44ZZ|", "telegram="),
        ('{"frame": "0F44', "not valid JSON"),
        ('{"frame": 5}', "frame field"),
        ('{"volume": 5}', "no frame"),
        ('{"a":' * 5000, "not valid JSON"),
        (f",,,Wireless-MBus,T,{HEX}", "header line"),
        (f"07:51:25.000;13;10;29FF078B;0x{HEX}", "piece of an rtl_wmbus line"),
        ("time,id,state,reading,value,unit", "no frames"),
        ("{", "closing brace"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_line_is_reported_by_number_and_the_rest_goes_on(line, why):
    first, notice, last = read(HEX, "# a remark", line, HEX)
    assert first == last == Frame(WATER, "auto")
    assert notice.kind == "warning"
    assert notice.text.startswith("line 4: " if line == "{" else "line 3: ")
    assert why in notice.text


def test_prose_at_the_top_is_a_bad_line_if_no_heading_follows():
    assert [type(event) for event in read("hello", HEX)] == [Notice, Frame]
    assert [type(event) for event in read("hello")] == [Notice]


@pytest.mark.parametrize("key", [KEY, "0F0E0D0C0B0A09080706050403020100"])
@pytest.mark.parametrize(
    "line",
    ["{}", "12345678 {}", "12345678;{}", "12345678={}", 'key = "{}"', '{{"key": "{}"}}', "{}Z"],
)
def test_a_key_is_neither_a_frame_nor_repeated(line, key):
    (notice,) = read(line.format(key))
    assert key[:8] not in notice.text


def test_a_key_in_pairs_beside_an_id_is_no_frame():
    pairs = " ".join(KEY[at : at + 2] for at in range(0, 32, 2))
    assert [type(event) for event in read(pairs, f"12345678;{pairs}")] == [Notice, Notice]


@pytest.mark.parametrize("size", [16, 20, 24, 32])
def test_a_cut_frame_as_long_as_a_key_is_still_a_frame(size):
    data = with_length(0x2E, WATER.ljust(size))
    assert read(data.hex()) == [Frame(data, "auto")]


def test_parse_hex_raises_for_what_is_not_hex():
    with pytest.raises(DongleError, match="not hex"):
        parse_hex("")


def wired(size):
    return bytes([0x68, size % 256, size % 256, 0x68]) + bytes(size + 1) + b"\x16"


@pytest.mark.parametrize("sizes", [(250, 20), (257, 30), (250, 250), (20, 250), (250, 250, 9)])
@pytest.mark.parametrize("spell", [bytes.hex, lambda data: f"2026-01-31 13:00 {data.hex(':')}"])
def test_wired_frames_back_to_back_are_each_read(sizes, spell):
    frames = [wired(size) for size in sizes]
    assert [frame.data for frame in read(spell(b"".join(frames)))] == frames


def test_a_wired_frame_with_half_of_the_next_stays_one():
    data = wired(20) + wired(20)[:9]
    assert read(data.hex()) == [Frame(data, "auto")]


def test_json_cannot_list_endless_frames_or_name_an_endless_receiver():
    assert len(read(json.dumps({"frame": HEX, "frames": [HEX] * 255}))) == 255
    (notice,) = read(json.dumps({"frame": HEX, "frames": [HEX] * 256}))
    assert "more than 255 frames" in notice.text
    (frame,) = read(json.dumps({"frame": HEX, "receiver": "x" * 60_000}))
    assert frame.receiver == "x" * 200
