import asyncio
import datetime
import json
import logging
import threading
from decimal import Decimal

import pytest

from tests.support.stores import (
    KEY,
    WATER,
    Rig,
    authentic,
    in_loop,
    minutes,
    sql,
    stored_volumes,
    until,
    volume,
    water,
)
from wmbus import Address, Error, build_frames, build_record
from wmbus.gateway.store import database, output, schema
from wmbus.gateway.store.archive import Archive
from wmbus.gateway.store.counters import reset_counter

ANNEX_N = (
    "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
)
ANNEX_N_KEY = "0102030405060708090A0B0C0D0E0F11"


@pytest.fixture
def db(tmp_path):
    return tmp_path / "meters.db"


@in_loop
async def test_a_telegram_comes_back_with_its_frame_and_exact_readings(db):
    async with Rig(db, keys=ANNEX_N_KEY) as rig:
        telegram = rig.hear([ANNEX_N])
    with Archive(db) as archive:
        (meter,) = archive.meters()
        (stored,) = archive.telegrams(meter.number)
        assert (meter.id, meter.manufacturer, meter.medium) == ("12345678", "ELS", "gas")
        assert (meter.ours, meter.last_heard, meter.rssi_dbm) == (True, minutes(1), -70.5)
        assert stored.frames == (bytes.fromhex(ANNEX_N),)
        assert stored == archive.telegram(stored.number) == archive.telegrams()[0]
        assert stored.radio == telegram.radio
        assert archive.last(meter.number, "volume_m3") == (minutes(1), Decimal("28504.27"))
        assert archive.last(meter.number, "meter_time").value == "2008-05-31T23:50:00"
        assert list(archive.signal(meter.number)) == [(minutes(1), -70.5)]
        assert archive.latest(meter.number) == telegram.to_json()


@in_loop
async def test_more_digits_than_a_float_holds_survive(db):
    async with Rig(db) as rig:
        rig.hear(build_frames(WATER, "0713FFFFFFFFFFFFFF7E"))
    assert stored_volumes(db) == [Decimal(0x7EFFFFFFFFFFFFFF).scaleb(-3)]


@in_loop
async def test_no_file_holds_the_key(db):
    async with Rig(db, keys=KEY) as rig:
        assert rig.hear(authentic(1, counter=1)).state == "ok"
        await rig.store.flush()
        content = b"".join(file.read_bytes() for file in db.parent.iterdir())
    assert b"12345678" in content
    assert bytes.fromhex(KEY) not in content
    assert KEY.encode() not in content.upper()


@in_loop
async def test_a_batch_is_committed_without_being_asked(db):
    async with Rig(db) as rig:
        await rig.store.flush()
        rig.hear(water(1))
        assert await until(lambda: stored_volumes(db)) == [1]


@in_loop
async def test_counters_outlast_a_restart_until_they_are_reset(db):
    async with Rig(db, keys=KEY) as rig:
        rig.hear(authentic(5, counter=5))
    async with Rig(db, keys=KEY) as rig:
        assert rig.hear(authentic(4, counter=4)).state == "replay"
    assert reset_counter(db, WATER.id)
    async with Rig(db, keys=KEY) as rig:
        assert rig.hear(authentic(1, counter=1), minutes(9)).state == "ok"
    assert stored_volumes(db) == [5, 1]


@in_loop
async def test_a_counter_can_be_reset_in_the_file_but_not_under_a_running_gateway(db):
    with pytest.raises(Error, match="no store"):
        reset_counter(db, WATER.id)
    async with Rig(db, keys=KEY) as rig:
        rig.hear(authentic(5, counter=5))
        with pytest.raises(Error, match="stop it"):
            reset_counter(db, WATER.id)
    assert [reset_counter(db, id) for id in ("1234", WATER.id, WATER.id)] == [False, True, False]


@in_loop
async def test_compact_formats_outlast_a_restart(db):
    async with Rig(db) as rig:
        rig.hear(water(1))
    ((kind, heads),) = sql(db, "SELECT kind, key FROM memory")
    async with Rig(db) as rig:
        rig.store.memory.learn_format(bytes.fromhex(heads), protected=False)
        assert (kind, rig.store.memory.take_changes()) == ("open format", [])


@in_loop
async def test_a_telegram_delivered_again_is_stored_once_and_a_later_one_is_not_muted(db):
    for time in (minutes(0), minutes(0), minutes(0.1), minutes(5)):
        async with Rig(db) as rig:
            rig.hear(water(1), time)
            rig.hear(water(1), time)
    assert stored_volumes(db) == [1, 1]
    assert sql(db, "SELECT count(*) FROM telegram") == [(2,)]


@in_loop
async def test_different_telegrams_at_one_time_are_all_kept_and_a_late_one_is_not_the_latest(db):
    async with Rig(db) as rig:
        rig.hear(water(2), minutes(5))
        rig.hear(water(3), minutes(5))
        rig.hear(water(1), minutes(1))
    assert stored_volumes(db) == [1, 2, 3]
    with Archive(db) as archive:
        (meter,) = archive.meters()
        assert (meter.first_heard, meter.last_heard) == (minutes(1), minutes(5))
        assert json.loads(archive.latest(meter.number))["readings"]["volume_m3"] == 3


@in_loop
async def test_two_makers_with_one_id_are_two_meters(db):
    async with Rig(db) as rig:
        rig.hear(water(1))
        rig.hear(water(900, Address(WATER.id, "XYZ", 1, 7)))
    with Archive(db) as archive:
        found = {
            m.manufacturer: archive.last(m.number, "volume_m3").value for m in archive.meters()
        }
    assert found == {"ABC": 1, "XYZ": 900}


@in_loop
async def test_the_meters_own_billing_dates_add_up(db):
    async with Rig(db) as rig:
        for year, m3 in ((2024, 7), (2024, 7), (2025, 9)):
            date = build_record("date", datetime.date(year, 12, 31), storage=1)
            rig.hear(
                build_frames(WATER, [volume(10), date, build_record("volume", m3, "m3", storage=1)])
            )
    with Archive(db) as archive:
        assert archive.history(1) == {
            "2024-12-31": {"volume_m3": 7},
            "2025-12-31": {"volume_m3": 9},
        }


@in_loop
async def test_a_message_whose_fragments_straddle_a_restart_is_read(db):
    *first, last = authentic(7, counter=1, fragment_size=16)
    async with Rig(db, keys=KEY) as rig:
        assert rig.hear(first).state == "waiting"
    async with Rig(db, keys=KEY) as rig:
        assert rig.hear([last]).state == "ok"
    assert stored_volumes(db) == [7]


@in_loop
async def test_locked_frames_are_decoded_when_the_key_arrives_though_a_newer_counter_is_known(db):
    async with Rig(db) as rig:
        for n in range(1, 251):
            assert rig.hear(authentic(n, counter=n), ours=False).state == "no_key"
        rig.decoder.keys = {WATER.id: KEY}
        assert rig.hear(authentic(251, counter=251)).state == "ok"
        rig.store.keys_changed()
        await until(lambda: len(stored_volumes(db)) == 251)
        assert rig.hear(authentic(250, counter=250)).state == "replay"
    assert stored_volumes(db) == list(range(1, 252))
    assert sql(db, "SELECT count(*) FROM telegram WHERE state = 'no_key'") == [(0,)]


@in_loop
async def test_a_wrong_key_loses_nothing_and_a_stored_replay_stays_one(db):
    async with Rig(db) as rig:
        for n in (1, 2, 1):
            rig.hear(authentic(n, counter=n, fragment_size=16))
    for key in ("FF" * 16, KEY):
        async with Rig(db, keys={WATER.id: key}):
            pass
    assert stored_volumes(db) == [1, 2]
    async with Rig(db, keys=KEY) as rig:
        assert rig.hear(authentic(1, counter=1), minutes(60)).state == "replay"


@in_loop
async def test_neighbours_stay_within_their_limit_and_ours_stay(db):
    async with Rig(db, store={"neighbour_limit": 50}) as rig:
        rig.hear(water(1), ours=False)
        rig.hear(water(2), ours=True)
        for n in range(2500):
            rig.hear(water(n, Address(f"{n:08}", "NBR", 1, 7)), ours=False)
        await until(lambda: sql(db, "SELECT count(*) FROM meter") == [(51,)])
    assert stored_volumes(db) == [1, 2]
    assert stored_volumes(db, "00002499") == [2499]
    for table, count in (("telegram", 52), ("reading", 52), ("series", 51), ("latest", 51)):
        assert sql(db, f"SELECT count(*) FROM {table}") == [(count,)]


@in_loop
async def test_retention_by_age(db):
    now = datetime.datetime.now(datetime.UTC)
    days = {"neighbour_days": 2, "telegram_days": 10, "reading_days": 100}
    async with Rig(db, store=days) as rig:
        for age in (200, 50, 5, 1):
            time = now - datetime.timedelta(days=age)
            rig.hear(water(age), time)
            rig.hear(water(age, Address("87654321", "NBR", 1, 7)), time, ours=False)
    assert stored_volumes(db) == [50, 5, 1]
    assert stored_volumes(db, "87654321") == [1]
    assert sql(db, "SELECT count(*) FROM telegram GROUP BY meter") == [(2,), (1,)]


@in_loop
async def test_a_second_gateway_is_kept_out(db):
    async with Rig(db):
        with pytest.raises(Error, match="another wmbus is writing"):
            await Rig(db).store.start()


@pytest.fixture
def read_only(monkeypatch):
    """While the list is not empty, SQLite refuses writes as it does on a read-only disk."""
    refusing = [True]

    def open_for_writing(path):
        db = schema.open_for_writing(path)
        db.execute(f"PRAGMA query_only = {len(refusing)}")
        return db

    monkeypatch.setattr(database, "open_for_writing", open_for_writing)
    return refusing


@in_loop
async def test_a_read_only_disk_is_reported_once_and_the_queue_is_bounded(
    db, read_only, monkeypatch, caplog
):
    monkeypatch.setattr(output, "MOST_PENDING", 4)
    caplog.set_level(logging.INFO)
    async with Rig(db) as rig:
        for n in range(6):
            rig.hear(water(n))
            await asyncio.wait_for(rig.store.drain(), 10)
        assert "make the disk and the file writable" in rig.store.problem
        read_only.clear()
        await until(lambda: not rig.store.problem)
    assert stored_volumes(db) == [0, 1, 2, 3]
    assert caplog.text.count("cannot write") == 1
    assert "go unstored (2 so far)" in caplog.text
    assert "written again" in caplog.text


@in_loop
async def test_input_fills_the_next_batch_while_one_is_being_written(tmp_path, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(output, "FULL_BATCH", 3)
    monkeypatch.setattr(output, "write_batch", lambda _, batch: batch.telegrams and disk.wait(60))
    async with Rig(tmp_path / "meters.db") as rig:
        for m3 in range(3):
            rig.hear(water(m3))
        try:
            await asyncio.wait_for(rig.store.drain(), 30)
        finally:
            disk.set()
