import asyncio

import pytest

from dongles import Frame
from dongles.emulators.terminal import Terminal
from tests.support.dlms import FLAT, ciphered, segments
from wmbus.wired.receiver import CustomerPort

FIRST, LAST = segments(ciphered(FLAT), size=60)


@pytest.fixture(autouse=True)
def short_pause(monkeypatch):
    """All bytes are written before the first read, so no pause can fall inside a frame."""
    monkeypatch.setattr("wmbus.wired.receiver.BROKEN_OFF_S", 0.3)


def hear(tmp_path, data, count):
    async def main():
        port, events = CustomerPort(str(tmp_path / "port")), []
        await port.open()
        terminal.write(data)
        async with asyncio.timeout(30):
            while len(events) < count:
                events += await port.read()
        await port.close()
        return [event.data if isinstance(event, Frame) else event for event in events]

    terminal = Terminal(tmp_path / "port")
    try:
        return asyncio.run(main())
    finally:
        terminal.close()


@pytest.mark.parametrize("before", [b"", FIRST[20:], b"\xe5\x10\x68", b"\x68\xfa\xfa\x68"])
def test_frames_are_found_after_whatever_came_before(tmp_path, before):
    assert hear(tmp_path, before + FIRST + LAST, 2) == [FIRST, LAST]


def test_a_frame_that_broke_off_costs_only_itself(tmp_path):
    notice, *frames = hear(tmp_path, FIRST[:30] + FIRST + LAST, 3)
    assert (notice.kind, frames) == ("damaged", [FIRST, LAST])


def test_bytes_that_never_make_a_frame_are_explained(tmp_path):
    (notice,) = hear(tmp_path, b"\x7e\xa0" * 1000, 1)
    assert "check the baud rate (2400)" in notice.text
