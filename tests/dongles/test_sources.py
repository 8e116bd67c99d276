import asyncio
import os

import pytest

from dongles.errors import ConnectionLostError, SettingError
from dongles.events import Frame
from dongles.sources import make_source
from tests.support.programs import json_lines, run_wmbus

HEX = "0F44AE0C785634120107780B13436587"
WATER = Frame(bytes.fromhex(HEX), "auto")


@pytest.mark.parametrize(
    "device", ["/dev/missing", "/dev/null", "COM3", "socket://localhost:1", "demo", "", "a\0b"]
)
def test_what_may_be_a_stick_is_left_to_the_sticks(device):
    assert make_source(device) is None


@pytest.mark.parametrize("device", ["tcp://:7000", "rtl_433", "/dev/spidev0.0"])
def test_a_sticks_kind_does_not_go_with_another_source(device):
    with pytest.raises(SettingError, match="does not go with"):
        make_source(device, "im871a")


def test_a_file_is_read_to_its_end(tmp_path):
    (tmp_path / "log").write_text(f"{HEX}\nnonsense\n" * 2 + f"{HEX}\n" * 2000 + HEX, "utf-16")

    async def scenario(receiver):
        events = []
        await receiver.open()
        with pytest.raises(EOFError):
            while True:
                events += await receiver.read()
        await receiver.close()
        return events

    events = asyncio.run(scenario(make_source(str(tmp_path / "log"))))
    assert events.count(WATER) == 2003
    assert [event.text[:6] for event in events if event != WATER] == ["line 2", "line 4"]


def test_a_fifo_waits_for_its_writer_and_a_cancelled_read_loses_nothing(tmp_path):
    os.mkfifo(tmp_path / "fifo")

    async def scenario(receiver):
        await receiver.open()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(receiver.read(), 0.05)
        writer = os.open(tmp_path / "fifo", os.O_WRONLY)
        os.write(writer, HEX[:11].encode())
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(receiver.read(), 0.05)
        os.write(writer, f"{HEX[11:]}\n".encode())
        assert await receiver.read() == [WATER]
        os.close(writer)
        with pytest.raises(EOFError):
            await receiver.read()
        await receiver.close()

    asyncio.run(asyncio.wait_for(scenario(make_source(str(tmp_path / "fifo"))), 60))


def test_closing_ends_a_waiting_read(tmp_path):
    os.mkfifo(tmp_path / "fifo")

    async def scenario(receiver):
        await receiver.open()
        reading = asyncio.create_task(receiver.read())
        await asyncio.sleep(0)
        await receiver.close()
        with pytest.raises(ConnectionLostError):
            await reading

    asyncio.run(asyncio.wait_for(scenario(make_source(str(tmp_path / "fifo"))), 60))


def test_listen_reads_standard_input_to_its_end():
    line = f"T1;1;1;2020-05-28 22:22:56.000;26;27;12345678;0x{HEX}\n"
    done = run_wmbus("listen", "--device", "-", input=f"t2a;{line}rla;{line}")
    assert done.returncode == 0, done.stderr
    assert [t["readings"] for t in json_lines(done.stdout)] == [{"volume_m3": 876.543}]


def test_listen_names_a_missing_port():
    done = run_wmbus("listen", "--device", "/dev/missing")
    assert done.returncode == 1
    assert "/dev/missing does not exist" in done.stderr
