"""The list, the inspector, events and metrics, over HTTP."""

import contextlib
import datetime
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from urllib.parse import quote

import pytest

from tests.support import frames
from tests.support.programs import wait_until
from tests.support.stores import KEY, WATER, authentic, volume, water
from tests.support.vectors import outside
from tests.support.web import Site, every
from wmbus import Address, KeyRing, build_frames, build_record
from wmbus.gateway.web import events, keeper, lines, output, roster, server
from wmbus.keys.ring import Meter
from wmbus.link.crc import crc16

NEIGHBOUR = Address("00000001", "ABC", 1, 7)
NASTY = '=1+1 "\\\n\nevent: x\ndata: <b>'


def ago(**span):
    return datetime.datetime.now(datetime.UTC) - datetime.timedelta(**span)


def next_event(response):
    while (line := response.readline()) != b"event: meters\n":
        assert line
    return json.loads(response.readline().removeprefix(b"data: "))["meters"]


@contextlib.contextmanager
def following(site):
    with contextlib.closing(site.connect()) as connection:
        connection.request("GET", "/api/events")
        with connection.getresponse() as response:
            yield response


def test_the_list_has_ours_first_and_its_keys_are_a_promise():
    with Site() as site:
        site.hear(water(1, NEIGHBOUR, security_mode=5, key=KEY))
        time = site.hear(water("1.500", status=4)).to_json().split('"')[3]
        ours, other = site.get("/api/meters")["meters"]
    main = {"reading": "volume_m3", "label": "Volume", "unit": "m3", "kind": "counter"}
    assert ours == {
        "meter": "12345678-ABC-7",
        "id": "12345678",
        "manufacturer": "ABC",
        "device_type": 7,
        "medium": "water",
        "name": None,
        "maker": None,
        "model": None,
        "ours": True,
        "time": time,
        "state": "ok",
        "problem": None,
        "interval_s": None,
        "overdue": False,
        "receiver": "stick",
        "mode": "T1",
        "rssi_dbm": Decimal("-70.5"),
        "alarms": [{"alarm": "power_low", "label": "Power low"}],
        "main": {**main, "value": Decimal("1.5"), "time": time},
    }
    assert (other["state"], other["main"], other["ours"]) == ("no_key", None, False)


def test_a_meter_keeps_the_readings_of_each_of_its_telegrams_and_ignores_late_ones():
    with Site() as site:
        site.hear(water(7), ago(seconds=20))
        site.hear(build_frames(WATER, build_record("flow", 2)), ago(seconds=10))
        site.hear(water(5), ago(seconds=60))
        meter = site.get("/api/meters/12345678")
    assert [(each["reading"], each["value"]) for each in meter["readings"]] == [
        *(("volume_m3", 7), ("flow_m3h", 2))
    ]
    assert meter["main"]["time"] < meter["time"]


def test_a_meter_that_fell_silent_before_a_restart_is_overdue(tmp_path):
    db, start = tmp_path / "meters.db", ago(hours=3).isoformat()
    with Site(db, KEY) as site:
        site.hear_all([(authentic(n, n), time) for n, time in enumerate(every(10, start, 4), 1)])
        before = site.get("/api/meters")
    with Site(db, KEY) as site:
        assert site.get("/api/meters") == before
        (meter,) = before["meters"]
        assert (meter["overdue"], meter["interval_s"], meter["main"]["value"]) == (True, 600, 4)
        assert site.get("/api/meters/12345678/telegram")["readings"][0]["value"] == 4
        site.hear(authentic(5, 5))
        assert not site.get("/api/meters/12345678")["overdue"]


def test_strangers_push_none_of_ours_out(monkeypatch):
    monkeypatch.setattr(roster, "MOST_OTHERS", 5)
    monkeypatch.setattr(roster, "MOST_OURS", 20)
    with Site() as site:
        site.hear(water(1))
        site.hear_all([(water(1, Address("12000000", "ABC", 1, n)), None) for n in range(100)])
        meters = site.get("/api/meters")["meters"]
        assert len(meters) == 1 + roster.MOST_OURS_OF_ONE_ID + 5
        assert site.get("/api/meters/12345678")["ours"]
        assert "several meters" in site.request("/api/meters/12000000").json["error"]


@pytest.mark.parametrize("name", ["real-meters", "wired-meters", "dlms-over-mbus"])
def test_real_meters_come_back_after_a_restart_and_every_route_answers(name, tmp_path):
    cases = [case for case in outside(name) if case.get("frames")][::4]
    with Site(tmp_path / "meters.db") as site:
        site.hear_all([(case["frames"], None) for case in cases], "auto")
        before = site.get("/api/meters")["meters"]
    with Site(tmp_path / "meters.db") as site:
        after = site.get("/api/meters")["meters"]
        assert [meter["meter"] for meter in after] == [meter["meter"] for meter in before] != []
        for meter in after:
            path = f"/api/meters/{quote(meter['meter'])}"
            assert site.get(f"{path}/telegram")["sections"]
            for tail in ("", "/history", "/readings.csv"):
                assert site.request(path + tail).status == 200


@pytest.fixture(scope="module")
def one_meter():
    with Site() as site:
        site.hear(water(1))
        yield site


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/meters/87654321", 404, "no such meter"),
        ("/api/meters/12345678/consumption?per=week", 400, "hour, day or month"),
        ("/api/meters/12345678/consumption?reading=flow_m3h", 400, "needs a counter"),
        ("/api/meters/12345678/consumption?per=hour&from=2025", 400, "more than 1000 hours"),
        ("/api/meters/12345678/consumption?from=2025&to=2024", 400, "swap"),
        ("/api/meters/12345678/consumption?from=0001", 400, "like 2026"),
        ("/api/meters/12345678/series", 400, "name a reading"),
        ("/api/meters/12345678/readings.csv?to=soon", 400, "like 2026"),
        ("/api/telegrams/99", 404, "no longer kept"),
        ("/api/explain", 405, "not allowed"),
        ("/static/../server.py", 404, "not found"),
    ],
)
def test_a_wrong_request_is_told_why(one_meter, path, status, words):
    answer = one_meter.request(path)
    assert (answer.status, words in answer.json["error"]) == (status, True)


@pytest.mark.parametrize("text", ["", "hello", KEY, "2E4", "E5\n" * 33, "\udcff"])
def test_what_is_no_frame_is_refused_and_not_repeated(one_meter, text):
    answer = one_meter.request("/api/explain", text.encode(errors="surrogateescape"))
    assert (answer.status, KEY in answer.text) == (400, False)


def test_a_paste_has_a_limit(one_meter):
    assert one_meter.request("/api/explain", "0" * (server.LARGEST_BODY + 2)).status == 413


def test_the_inspector_decrypts_and_moves_no_counter():
    with Site(keys=KEY) as site:
        site.hear(authentic(1, 10))
        for counter in (5, 99, 99):
            answer = site.request("/api/explain", authentic(2, counter)[0].hex())
            assert answer.json["readings"][0]["value"] == 2
            assert KEY not in answer.text.upper()
        assert site.hear(authentic(3, 11)).state == "ok"
        assert site.hear(authentic(2, 5)).state == "replay"
        listed = site.get("/api/telegrams")["telegrams"]
        assert [each["state"] for each in listed] == ["replay", "ok", "ok"]
        assert site.get(f"/api/telegrams/{listed[0]['number']}")["state"] == "replay"


def test_the_inspector_borrows_formats_and_teaches_none():
    record = frames.VOLUME
    checks = b"".join(crc16(part).to_bytes(2, "little") for part in (record[:2], record))
    full, compact = frames.frame("78", record), frames.frame("79", checks + record[2:])
    with Site() as site:
        assert site.get("/api/explain", f"{full.hex()}\r\n{compact.hex(' ')}")["state"] == "ok"
        assert site.get("/api/explain", compact.hex())["state"] == "waiting"
        assert site.hear([compact]).state == "waiting"
        site.hear([full])
        assert site.get("/api/explain", compact.hex())["state"] == "ok"


def test_the_inspector_leaves_fragments_alone_and_shows_a_huge_message():
    records = [build_record("volume", n, storage=n) for n in range(150)]
    first, *rest = build_frames(WATER, records, security_mode=7, key=KEY, counter=1)
    with Site(keys=KEY) as site:
        site.hear([first])
        assert site.get("/api/explain", "\n".join(map(bytes.hex, rest)))["state"] != "ok"
        assert site.hear(rest).state == "ok"
        sections = site.get("/api/meters/12345678/telegram")["sections"]
        assert sections[-1]["title"] == "Decrypted application data"


def test_a_key_that_a_meter_sends_is_on_no_route():
    secret = "C0FFEE" * 5 + "AB"
    with Site() as site:
        (frame,) = build_frames(WATER, [volume(1), f"0DFD19F0{secret}"])
        site.hear([frame])
        tails = ("", "/telegram", "/history", "/readings.csv")
        paths = ["/api/telegrams/1", "/metrics", *(f"/api/meters/12345678{tail}" for tail in tails)]
        texts = [site.request(path).text for path in paths]
        texts.append(site.request("/api/explain?framing=stripped", frame.hex()).text)
    assert "??" * 16 in texts[0]
    assert [text for text in texts if "C0FFEE" in text.upper() or "EEFFC0" in text.upper()] == []


def test_names_and_text_stay_text_in_events_metrics_and_downloads():
    odd = Address("12345678", "A\\]", 1, 7)
    with Site(keys=KeyRing([Meter("12345678", (), NASTY)])) as site, following(site) as stream:
        site.hear(build_frames(odd, volume(1)))
        (meter,) = next_event(stream)
        metrics = site.request("/metrics").text
        download = site.request("/api/meters/12345678-A%5C%5D-7/readings.csv")
    assert meter["name"] == NASTY.replace("\n", "\\n")
    assert r'name="=1+1 \"\\\\n\\nevent: x\\ndata: <b>",reading="volume_m3"} 1.000' in metrics
    assert all(line.startswith(("# ", "wmbus_")) for line in metrics.splitlines())
    assert (
        download.headers["Content-Disposition"] == 'attachment; filename="wmbus-A__-12345678.csv"'
    )
    assert len(download.text.splitlines()) == 2
    assert ",\"'=1+1" in download.text


def test_neighbours_add_no_series():
    with Site() as site:
        site.hear(water(1))
        before = site.request("/metrics").text
        site.hear(water(1, NEIGHBOUR))
        assert len(site.request("/metrics").text.splitlines()) == len(before.splitlines())


def test_a_stalled_browser_is_cut_off_while_another_follows(monkeypatch):
    monkeypatch.setattr(output, "TICK_S", 0)
    monkeypatch.setattr(events, "MOST_QUEUED", 3)
    fleet = [Address(f"12{n:06}", "ABC", 1, 7) for n in range(20)]
    names = KeyRing(Meter(address.id, (), "x" * 20_000) for address in fleet)
    with Site(keys=names) as site, following(site), following(site) as attentive:
        for count in range(1, 200):
            site.hear_all([(water(count, address), None) for address in fleet])
            assert next_event(attentive)[0]["main"]["value"] == count
            if len(site.web._events) == 1:
                return
    pytest.fail("the stalled browser is still being served")


def test_queries_that_hang_hold_up_no_telegram_and_do_not_pile_up(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(keeper, "MOST_WAITING", 1)
    monkeypatch.setattr(lines, "runs", lambda *_: release.wait(60))
    path = "/api/meters/12345678/series?reading=rssi_dbm"
    with Site() as site, following(site) as stream, ThreadPoolExecutor() as browser:
        site.hear(water(1))
        next_event(stream)
        hanging = browser.submit(site.request, path)
        wait_until(lambda: site.web._keeper._waiting)
        site.hear(water(2))
        assert next_event(stream)[0]["main"]["value"] == 2
        assert site.request(path).status == 503
        release.set()
        assert hanging.result().status == 200


def test_followers_are_bounded_and_a_place_comes_free(monkeypatch):
    monkeypatch.setattr(events, "MOST_CLIENTS", 1)
    with Site() as site:
        with following(site):
            assert site.request("/api/events").status == 503
        wait_until(lambda: not site.web._events)


def test_idle_connections_make_room(monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 4)
    with Site() as site, contextlib.ExitStack() as stack:
        place = "127.0.0.1", site.port
        idle = [stack.enter_context(socket.create_connection(place, 30)) for _ in range(10)]
        for _ in range(2):
            assert site.request("/api/meters").status == 200
        with contextlib.suppress(ConnectionResetError):
            assert idle[0].recv(1) == b""
