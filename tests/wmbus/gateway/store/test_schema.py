import contextlib
import socket
import sqlite3
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.stores import KEY, Rig, authentic, in_loop, minutes, sql, stored_volumes, water
from wmbus import Error
from wmbus.gateway.store import schema
from wmbus.gateway.store.archive import Archive


@pytest.fixture
def version_1(tmp_path):
    """The dump never changes: every later release must open it."""
    path = tmp_path / "old.db"
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(Path(__file__).with_name("version-1.sql").read_text())
    return path


@in_loop
async def test_a_version_1_file_keeps_its_readings_counters_outbox_and_locked_frames(version_1):
    keys = {"12345678": KEY, "87654321": KEY}
    async with Rig(version_1, keys=keys) as rig:
        assert rig.hear(authentic(1, counter=1), minutes(60)).state == "replay"
        messages = await rig.store.outbox.after(0)
        assert [message.topic for message in messages] == ["wmbus/12345678"] * 2
    assert stored_volumes(version_1) == [Decimal("100.001"), Decimal("100.002")]
    assert stored_volumes(version_1, "87654321") == [7]
    with Archive(version_1) as archive:
        assert archive.history(1) == {"2025-12-31": {"volume_m3": 99}}


@in_loop
async def test_the_mqtt_output_reads_its_version_1_notes(version_1, caplog):
    with contextlib.closing(socket.socket()) as unused:
        unused.bind(("127.0.0.1", 0))
        async with Rig(version_1, f"mqtt://127.0.0.1:{unused.getsockname()[1]}") as rig:
            rig.hear(water(90_000), minutes(60))
    assert "jumped from 100.002 to 90000" in caplog.text


def test_a_migrated_file_has_the_tables_of_a_new_one(version_1, tmp_path):
    paths = version_1, tmp_path / "new.db"
    for path in paths:
        schema.open_for_writing(path).close()
    old, new = (sql(path, "SELECT name, sql FROM sqlite_master ORDER BY name") for path in paths)
    assert old == new


def test_a_migration_happens_wholly_or_not_at_all(version_1, monkeypatch):
    released = schema.MIGRATIONS
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "DELETE FROM reading; SELECT nonsense"])
    with pytest.raises(sqlite3.Error):
        schema.open_for_writing(version_1)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, "CREATE TABLE later (x)"])
    schema.open_for_writing(version_1).close()
    assert sql(version_1, "PRAGMA user_version") == [(len(released) + 1,)]
    assert len(stored_volumes(version_1)) == 2


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda path: sql(path, "PRAGMA user_version = 999"), "newer wmbus"),
        (lambda path: sql(path, "PRAGMA application_id = 0"), "not a wmbus store"),
        (lambda path: path.write_text("id,key\n" * 100), "not a wmbus store"),
        (lambda path: path.write_text("x"), "not a wmbus store"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "restore a backup"),
    ],
)
@in_loop
async def test_a_file_that_is_not_for_us_is_refused_and_left_as_it_is(version_1, spoil, complaint):
    spoil(version_1)
    before = version_1.read_bytes()
    with pytest.raises(Error, match=complaint):
        await Rig(version_1).store.start()
    with pytest.raises(Error, match=complaint), Archive(version_1) as archive:
        archive.meters()
    assert version_1.read_bytes() == before


@pytest.mark.parametrize(("name", "remedy"), [("no/such.db", "its folder"), (".", "name a file")])
@in_loop
async def test_a_wrong_path_is_an_error_at_the_start(tmp_path, name, remedy):
    with pytest.raises(Error, match=remedy):
        await Rig(tmp_path / name).store.start()
