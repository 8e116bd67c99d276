"""The async API through the real drivers, on emulated sticks."""

import asyncio
import contextlib

import pytest

import wmbus
from dongles.emulators import Emulator
from tests.support.twoway import ADDRESS, identities
from wmbus.keys.folder import save_meters
from wmbus.twoway import NoWindowError, Sender, SendError, sender
from wmbus.twoway.simulation.bench import make_meter
from wmbus.twoway.simulation.demo import play


@pytest.fixture(autouse=True)
def short_goodbye(monkeypatch):
    monkeypatch.setattr(sender, "LONGEST_CLOSE_S", 0.3)


@contextlib.asynccontextmanager
async def on_air(folder, kind="im871a", mode="T2", profile="B", limit_s=60):
    meter, ring = make_meter(ADDRESS, profile, identities()[1])
    meter.interval_s, meter.repeat_s = 0.7, 0.05
    save_meters(folder, ring)
    with Emulator(kind) as stick:
        playing = asyncio.create_task(play(meter, stick, mode))
        try:
            async with Sender(
                stick.path, dongle=kind, mode=mode, keys=folder, timeout=limit_s
            ) as it:
                yield it, meter, stick
        finally:
            playing.cancel()


@pytest.mark.parametrize(("kind", "mode"), [("im871a", "S2"), ("amb8465", "T2"), ("cul", "S2")])
def test_commands_in_a_row(tmp_path, kind, mode):
    async def main():
        async with on_air(tmp_path, kind, mode) as (it, simulated, _):
            meter = it.meter(ADDRESS.id)
            commands = meter.switch("close"), meter.change_key(), meter.read()
            switched, changed, telegram = await asyncio.gather(*commands)
        assert switched.authenticated and changed.authenticated
        assert telegram.readings["remote_control_u1"] == 0
        assert wmbus.load_keys(tmp_path).find(ADDRESS).candidates() == [simulated.firmware.keys[0]]

    asyncio.run(main())


def test_profile_c(tmp_path):
    async def main():
        async with on_air(tmp_path, profile="C") as (it, _, _):
            return await it.meter(ADDRESS.id, certificates=identities()[0]).read()

    assert asyncio.run(main()).security.mode == 13


def test_a_time_out_and_a_cancelled_command_transmit_nothing(tmp_path):
    async def main():
        async with on_air(tmp_path, limit_s=1.5) as (it, simulated, _):
            closing = asyncio.create_task(it.meter(ADDRESS.id).switch("close"))
            await asyncio.sleep(0)
            closing.cancel()
            with pytest.raises(NoWindowError):
                await it.meter("20000002").read()
            assert simulated.firmware.valve == 1

    asyncio.run(main())


def test_a_stick_that_is_pulled_out_ends_the_wait(tmp_path):
    async def main():
        async with on_air(tmp_path) as (it, _, stick):
            waiting = asyncio.create_task(it.meter("20000002").read())
            await asyncio.to_thread(stick.unplug)
            for call in (waiting, it.meter("20000002").read()):
                with pytest.raises(wmbus.DeviceError):
                    await call

    asyncio.run(main())


@pytest.mark.parametrize(("kind", "mode"), [("iu891a", "T2"), ("rc1180", "T2"), ("cul", "C2")])
def test_a_stick_that_cannot_do_it_is_refused_at_once(tmp_path, kind, mode):
    async def main():
        async with on_air(tmp_path, kind, mode):
            pass

    with pytest.raises(wmbus.UsageError, match="cannot"):
        asyncio.run(main())


def test_wrong_use():
    meter = Sender("/dev/null").meter("1")
    for call, cause in [
        (meter.read(), "not open"),
        (meter.adjust_clock(10**6), "whole number"),
        (meter.clear_errors(-1), "whole number"),
        (meter.switch("off"), "close, open, release"),
    ]:
        with pytest.raises(wmbus.UsageError, match=cause):
            asyncio.run(call)
    with pytest.raises(SendError, match="key_id = 0x10"):
        asyncio.run(meter.change_key())


def test_every_public_error_is_a_wmbus_error():
    errors = [getattr(wmbus.twoway, name) for name in wmbus.twoway.__all__ if "Error" in name]
    assert [issubclass(error, wmbus.Error) for error in errors] == [True] * 4
