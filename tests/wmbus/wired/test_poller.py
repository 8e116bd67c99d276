import asyncio
import logging

import wmbus
from tests.support.wired import multical, water_meter, without_waiting
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.converters import TcpConverter
from wmbus.wired.poller import Poller
from wmbus.wired.settings import WiredSettings


def poll(device, addresses, job):
    async def main():
        settings = WiredSettings(device, addresses, interval=0.0001, retries=1)
        poller = Poller(settings, wmbus.Decoder())
        try:
            async with asyncio.timeout(60):
                return await job(poller, poller.telegrams())
        finally:
            await poller.close()

    return asyncio.run(main())


def test_dead_meters_are_told_once_and_take_turns_behind_the_living(caplog):
    async def job(poller, telegrams):
        await anext(telegrams)
        box.bus.requests.clear()
        for _ in range(3):
            await anext(telegrams)
        asked = [frame[2] for frame in box.bus.requests if frame[1] == 0x7B]
        box.bus.slaves.append(water_meter(1))
        while (await anext(telegrams)).primary_address != 1:
            pass
        return asked

    caplog.set_level(logging.INFO)
    with TcpConverter(Bus([multical()])) as box, without_waiting(box):
        asked = poll(box.device, [1, 2, 48], job)
    assert asked == [48, 1, 48, 2, 48]
    told = [message.partition(" on ")[0] for message in caplog.messages]
    assert told == ["no answer from address 1", "no answer from address 2", "address 1"]


def test_it_waits_for_a_converter_that_is_away(caplog):
    async def back_soon(poller, telegrams):
        reading = asyncio.ensure_future(anext(telegrams))
        while poller.state != "reconnecting":  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        box.start()
        return (await reading).id

    async def job(poller, telegrams):
        at_the_start = await back_soon(poller, telegrams)
        await asyncio.to_thread(box.stop)
        return at_the_start, await back_soon(poller, telegrams), poller.state, poller.reconnects

    caplog.set_level(logging.INFO)
    with TcpConverter(Bus([multical()])) as box, without_waiting(box):
        box.stop()
        assert poll(box.device, [48], job) == ("12345648", "12345648", "listening", 1)
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"] * 2
