import asyncio
from pathlib import Path

import pytest

import dongles
from dongles import ConnectionLostError, DongleError, Frame, Notice, Supervisor
from dongles.emulators import Emulator
from tests.support.sticks import GAS, notices, numbered, run, stripped


class Scripted(dongles.Receiver):
    """Each `open` and each `read` takes the next step of a script, and raises it if an error."""

    name = "scripted"

    def __init__(self, *script):
        self.script = list(script)

    async def read(self):
        step = self.script.pop(0)
        if isinstance(step, Exception):
            raise step
        return step

    open = read

    async def close(self):
        pass


def open_descriptors():
    return len(list(Path("/dev/fd").iterdir()))


async def all_events(supervisor):
    return [event async for event in supervisor.events()]


@run
async def test_loss_is_told_once_and_a_lasting_new_obstacle_too():
    gone, busy, frame = ConnectionLostError("gone"), DongleError("busy"), Frame(GAS, "stripped")
    script = [None, gone, *[ConnectionLostError("missing")] * 5, busy, busy, None, [frame]]
    supervisor = Supervisor(Scripted(*script, EOFError()), first_wait=0.001, longest_wait=0.004)
    await supervisor.start()
    assert await all_events(supervisor) == [
        Notice("gone; trying again until it works", "warning"),
        Notice("busy; trying again until it works", "warning"),
        Notice("scripted is back; listening again"),
        frame,
    ]
    assert (supervisor.state, supervisor.reconnects) == ("ended", 1)


@run
async def test_waits_double_up_to_the_limit(monkeypatch):
    waits = []

    async def record(closing, wait):
        closing.close()
        waits.append(wait)
        raise TimeoutError

    monkeypatch.setattr(asyncio, "wait_for", record)
    await all_events(Supervisor(Scripted(*[ConnectionLostError("gone")] * 8, EOFError())))
    assert waits == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5]


@run
async def test_leaving_the_loop_keeps_the_rest_of_a_batch():
    frames = [Frame(numbered(number), "stripped") for number in range(3)]
    supervisor = Supervisor(Scripted(None, frames, EOFError()))
    assert [await anext(supervisor.events()), *await all_events(supervisor)] == frames


@run
async def test_stick_that_is_plugged_in_after_a_failed_start():
    with Emulator("cul") as emulator:
        emulator.unplug()
        supervisor = Supervisor(dongles.make_receiver(emulator.path, "cul"))
        with pytest.raises(DongleError, match="does not exist"):
            await supervisor.start()
        events = supervisor.events()
        assert "does not exist" in (await anext(events)).text
        emulator.replug()
        assert "is back" in (await anext(events)).text
        rest = asyncio.create_task(all_events(supervisor))
        await asyncio.sleep(0)
        await supervisor.close()
        assert await rest == []
        assert (supervisor.state, supervisor.reconnects) == ("closed", 0)


@pytest.mark.parametrize("kind", ["im871a", "iu891a", "amb8465", "cul", "rc1180"])
@run
async def test_unplugging_loses_no_frame_and_leaks_no_descriptor(kind):
    frames = [numbered(number) for number in range(400)]

    def play():
        for number, frame in enumerate(frames):
            if number and number % 100 == 0:
                emulator.replug()
            assert emulator.wait_tuned()
            assert emulator.hear(frame, "S1")

    descriptors = open_descriptors()
    with Emulator(kind) as emulator:
        supervisor = Supervisor(dongles.make_receiver(emulator.path, kind, "S1"))
        playing, events = asyncio.create_task(asyncio.to_thread(play)), []
        async with asyncio.timeout(120):
            async for event in supervisor.events():
                events.append(event)
                if stripped([event]) == frames[-1:]:
                    break
        await playing
        await supervisor.close()
    assert stripped(events) == frames
    # An unplug in the middle of reopening belongs to the same outage.
    assert 1 <= len(notices(events, "warning")) == len(notices(events, "info")) <= 3
    assert open_descriptors() <= descriptors


@run
async def test_receiver_that_opens_only_to_fail_does_not_fill_the_log():
    frame = Frame(GAS, "stripped")
    script = [*[None, ConnectionLostError("gone")] * 50, None, [frame], EOFError()]
    events = await all_events(Supervisor(Scripted(*script), first_wait=0, longest_wait=60))
    assert len(notices(events, "warning")) == 3
    assert events[-2:] == [Notice("scripted is back; listening again"), frame]
