"""`wmbus.listen`, as a program would use it."""

import asyncio
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import wmbus
from dongles.emulators import Emulator
from tests.support.listening import KEY, water_frame, write_log
from tests.support.programs import wait_until
from wmbus.gateway import listener


def times_open(stick):
    target = Path(stick.path).resolve()
    return sum(link.resolve() == target for link in Path(f"/proc/{os.getpid()}/fd").iterdir())


@pytest.fixture
def stick():
    """Hears one frame as soon as it is tuned."""
    with Emulator() as emulator:
        thread = threading.Thread(
            target=lambda: emulator.wait_tuned() and emulator.hear(water_frame(1))
        )
        thread.start()
        yield emulator
        thread.join()


def test_leaving_a_for_loop_closes_the_port(stick):
    before = times_open(stick)
    telegrams = wmbus.listen(stick.path, mode="T1")
    for telegram in telegrams:
        assert times_open(stick) > before
        assert telegram.readings["volume_m3"] == 1
        break
    assert times_open(stick) == before


def test_leaving_an_async_for_loop_closes_the_port(stick):
    async def main():
        async for telegram in wmbus.listen(stick.path, mode="T1"):
            receiver = telegram.radio.receiver
            break
        return receiver, times_open(stick)

    before = times_open(stick)
    assert asyncio.run(main()) == (stick.path, before)


def test_cancelling_closes_the_port(stick):
    async def consume(heard):
        async for _ in wmbus.listen(stick.path):
            heard.set()

    async def main():
        task = asyncio.create_task(consume(heard := asyncio.Event()))
        await heard.wait()
        task.cancel()
        await asyncio.wait([task])
        return times_open(stick)

    before = times_open(stick)
    assert asyncio.run(main()) == before


@pytest.mark.parametrize("form", ["text", "mapping", "path", "path as text"])
def test_keys_in_every_form(form, tmp_path):
    (folder := tmp_path / "keys").mkdir()
    (folder / "12345678.key").write_text(KEY)
    keys = {"text": KEY, "mapping": {"12345678": KEY}, "path": folder, "path as text": f"{folder}/"}
    log = write_log(tmp_path / "log", [water_frame(3, security_mode=5, key=KEY)])
    assert [t.readings["volume_m3"] for t in wmbus.listen(log, keys=keys[form])] == [3]


def test_a_file_loses_nothing_to_a_small_queue(tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "MOST_WAITING", 101)
    log = write_log(tmp_path / "log", map(water_frame, range(1000)))

    async def main():
        return [telegram.readings["volume_m3"] async for telegram in wmbus.listen(log)]

    assert asyncio.run(main()) == list(range(1000))


def test_a_slow_loop_loses_the_oldest_and_is_told(stick, monkeypatch, caplog):
    monkeypatch.setattr(listener, "MOST_WAITING", 3)
    telegrams = iter(wmbus.listen(stick.path))
    next(telegrams)
    assert all(stick.hear(water_frame(number)) for number in range(2, 12))
    stick.unplug()
    wait_until(lambda: "trying again" in caplog.text)
    assert [next(telegrams).readings["volume_m3"] for _ in range(3)] == [9, 10, 11]
    assert "dropped 7 telegrams" in caplog.text
    telegrams.close()


def test_count_meters_and_duration():
    assert [t.id for t in wmbus.listen("demo", meters="2754*", count=1)] == ["27540916"]
    assert list(wmbus.listen("demo", meters=1, duration="50ms")) == []


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"device": "/dev/no-such-stick"}, wmbus.DeviceError),
        ({"device": "demo", "mode": "X"}, wmbus.UsageError),
        ({"device": "demo", "dongle": "X"}, wmbus.UsageError),
        ({"device": "demo", "keys": "no/such/folder"}, wmbus.KeyFormatError),
        ({"device": "demo", "keys": KEY[:-1]}, wmbus.KeyFormatError),
        ({"device": []}, wmbus.UsageError),
    ],
)
def test_errors_are_ours(arguments, error):
    with pytest.raises(error) as raised:
        list(wmbus.listen(**arguments))
    assert KEY[:-1] not in str(raised.value)


def test_a_program_may_end_in_the_middle_of_a_loop():
    program = "import wmbus; loop = iter(wmbus.listen('demo')); print(next(loop).state)"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"ok\n", b"")
