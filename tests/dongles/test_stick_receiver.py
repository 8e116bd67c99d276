"""Sticks behind real pseudo-terminals: detection, modes, transmitting and the watchdog."""

import asyncio
import queue
import re
import socket
import subprocess
import sys
import threading
import time

import pytest

import dongles
from dongles import ConnectionLostError, DongleError, SettingError, amber, im871a, iu891a
from dongles.driver import StickReceiver
from dongles.emulators import Emulator
from dongles.emulators.emulator import FIRMWARES
from tests.support.programs import wait_until
from tests.support.sticks import (
    GAS,
    LAYOUTS,
    WATER,
    Bench,
    every_layout,
    notices,
    numbered,
    opened,
    plugged,
    read_frames,
    run,
    stripped,
)


@run
async def test_every_stick_is_detected_and_no_frame_is_lost_meanwhile():
    async def detect(kind, options, busy):
        sent, radiated = [], []

        def report():
            sent.append(numbered(len(sent)))
            emulator.noise(FIRMWARES[kind](**options).report(sent[-1], "T1", "A", -70))

        with Emulator(kind, on_transmit=radiated.append, **options) as emulator:
            if busy:
                emulator.noise(b"\x00\x80")
                report()
                emulator.before_answer = report
            async with opened(emulator.path) as receiver:
                assert receiver.kind == kind
                assert emulator.wait_tuned()
                assert emulator.hear(GAS, receiver.modes[0])
                assert stripped(await read_frames(receiver, len(sent) + 1)) == [*sent, GAS]
        assert emulator.flash_writes == []
        # A silent RC1180 is asked last, and takes the other probes for a frame to send.
        assert radiated == [] or kind == "rc1180"

    await asyncio.gather(*(detect(*layout, busy) for layout in LAYOUTS.values() for busy in (0, 1)))


@pytest.mark.parametrize("kind", ["im871a", "iu891a", "amb8465", "cul", "rc1180"])
@run
async def test_tuning_changes_what_is_heard(kind):
    async with plugged(kind, "s1") as (emulator, receiver):
        assert emulator.modes == receiver.modes == ("S1",)
        for modes in (("T1",), ("C1",), ("T1", "C1")):
            await receiver.tune(modes)
            assert emulator.wait_tuned()
            assert receiver.modes == modes
            assert not emulator.hear(GAS, "S1")
            assert all(emulator.hear(WATER, mode) for mode in modes)
            assert stripped(await read_frames(receiver, len(modes))) == [WATER] * len(modes)
        with pytest.raises(SettingError, match="cannot listen in T1,S1; choose one of: T1 C1 S1"):
            await receiver.tune(["S1", "T1"])
        assert emulator.flash_writes == []


@pytest.mark.parametrize(
    ("kind", "options"),
    [("im871a", {"firmware": 0x13}), ("amb8465", {"t_and_c": False}), ("cul", {"t_and_c": False})],
)
@run
async def test_stick_without_t_and_c_falls_back_only_when_no_mode_was_named(kind, options):
    async with plugged(kind, **options) as (emulator, receiver):
        (notice,) = notices(await receiver.read(), "info")
        assert "cannot hear T1 and C1 at once; listening in T1" in notice
        with pytest.raises(SettingError, match="cannot listen in T1,C1"):
            await receiver.tune(["T1", "C1"])
        assert emulator.modes == receiver.modes == ("T1",)


@run
async def test_amb3665_listens_on_the_named_channel():
    async with plugged("amb3665", "n1C") as (emulator, receiver):
        assert emulator.modes == ("N1c",)
        with pytest.raises(SettingError, match=r"169 MHz.*N1a"):
            await receiver.tune(["T1"])


@pytest.mark.parametrize(
    ("kind", "mode"),
    [(kind, mode) for kind in ("im871a", "amb8465") for mode in ("T2", "C2", "S2")]
    + [("cul", "T2"), ("cul", "S2")],
)
@run
async def test_transmit_while_reading(kind, mode):
    sent = queue.Queue()
    async with plugged(kind, mode, on_transmit=sent.put) as (emulator, receiver):
        emulator.before_answer = lambda: emulator.hear(WATER, mode)
        reading = asyncio.create_task(read_frames(receiver, 1))
        assert sent.empty()
        await receiver.transmit(GAS)
        assert sent.get(timeout=30) == GAS
        assert stripped(await reading) == [WATER]


@pytest.mark.parametrize(
    ("kind", "modes", "options", "frame", "why"),
    [
        ("iu891a", "T1", {}, GAS, "iU891A cannot transmit"),
        ("cul", "C1", {}, GAS, "cannot transmit in mode C"),
        ("cul", "T2", {"transmits": False}, GAS, "firmware cannot transmit"),
        ("im871a", "T2", {}, GAS[:-1], "starts with its length"),
    ],
)
@run
async def test_transmit_is_refused_with_the_reason(kind, modes, options, frame, why):
    async with plugged(kind, modes, **options) as (_, receiver):
        with pytest.raises(SettingError, match=why):
            await receiver.transmit(frame)


@every_layout
@run
async def test_watchdog_sets_the_mode_again_after_a_silent_restart(kind, options, monkeypatch):
    monkeypatch.setattr(StickReceiver, "watchdog_s", 0.1)
    async with plugged(kind, **options) as (emulator, receiver):
        emulator.restart()
        reading = asyncio.create_task(read_frames(receiver, 1))
        await asyncio.to_thread(wait_until, lambda: emulator.hear(GAS, receiver.modes[0]))
        assert stripped(await reading) == [GAS]


@run
async def test_cancelled_reads_lose_nothing():
    async with plugged("amb8465", output="transparent") as (emulator, receiver):
        frames, events = [numbered(number) for number in range(2000)], []
        sender = threading.Thread(target=lambda: list(map(emulator.hear, frames)))
        sender.start()
        while len(events) < len(frames):
            reading = asyncio.create_task(receiver.read())
            await asyncio.sleep(0)
            reading.cancel()
            (result,) = await asyncio.gather(reading, return_exceptions=True)
            events += result if isinstance(result, list) else []
        sender.join()
        assert stripped(events) == frames


@run
async def test_last_frame_comes_out_before_the_loss_is_reported():
    async with plugged("amb8465", output="transparent") as (emulator, receiver):
        emulator.hear(GAS)
        unplugging = asyncio.create_task(asyncio.to_thread(emulator.unplug))
        assert stripped(await receiver.read()) == [GAS]
        with pytest.raises(ConnectionLostError, match="unplugged"):
            await receiver.read()
        await unplugging


async def silent_port(kind, message):
    with Emulator("cul") as emulator:
        emulator.hung = True
        receiver = dongles.make_receiver(emulator.path, kind)
        with pytest.raises(DongleError, match=message):
            await receiver.open()
        emulator.hung = False
        async with opened(emulator.path, "cul"):  # The port was let go of.
            pass


async def silent_server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        receiver = dongles.make_receiver(f"socket://127.0.0.1:{server.getsockname()[1]}", "im871a")
        with pytest.raises(DongleError, match=r"server's serial port .* --dongle text"):
            await receiver.open()


async def arduino_that_restarts(kind):
    with Emulator("cul") as emulator:
        emulator.hung = True
        asyncio.get_running_loop().call_later(2.5, setattr, emulator, "hung", False)
        async with opened(emulator.path, kind) as receiver:
            assert receiver.kind == "cul"


async def other_baud(kind, baud, named, suffix=""):
    with Emulator(kind, baud=baud) as emulator:
        async with opened(emulator.path + suffix, named) as receiver:
            assert receiver.kind == kind


async def one_way_link():
    with Emulator("im871a") as emulator:
        emulator.hung = True
        emulator.noise(Bench("im871a").report(GAS))
        async with opened(emulator.path, "im871a") as receiver:
            events = await receiver.read()
    assert stripped(events) == [GAS]
    assert "mode could not be set" in notices(events, "warning")[0]


async def slow_link(kind):
    """The long list of settings trickles in for longer than any answer is waited for."""
    with Emulator(kind) as emulator:
        feed = emulator._firmware.feed

        def trickle(data):
            for answer in feed(data):
                for at in range(0, len(answer), 10):
                    emulator.noise(answer[at : at + 10])
                    time.sleep(25 / len(answer) if len(answer) > 100 else 0)
            return []

        emulator._firmware.feed = trickle
        async with opened(emulator.path, kind) as receiver:
            assert await asyncio.to_thread(wait_until, lambda: emulator.hear(GAS))
            assert stripped(await read_frames(receiver, 1)) == [GAS]


async def hung_stick():
    async with plugged("im871a") as (emulator, receiver):
        emulator.hung, receiver._check_at = True, 0
        with pytest.raises(ConnectionLostError, match="fell silent"):
            await receiver.read()


@run
async def test_sticks_that_need_patience():
    """Together, since each spends seconds waiting."""
    await asyncio.gather(
        silent_port(None, "no stick answers on .*--dongle"),
        silent_port("im871a", "no iM871A answers on "),
        silent_server(),
        arduino_that_restarts(None),
        arduino_that_restarts("cul"),
        other_baud("amb8465", 19200, "amber"),
        other_baud("im871a", 57600, None),
        other_baud("rc1180", 4800, "rc1180", "?baud=4800"),
        one_way_link(),
        slow_link("amb8465"),
        slow_link("rc1180"),
        hung_stick(),
    )


@run
async def test_iu891a_that_leaves_the_bus_when_first_tuned():
    with Emulator("iu891a") as emulator:
        replugging = threading.Thread(target=emulator.replug)
        configure = emulator._firmware._answer

        def restart_instead(message, payload):
            if message != iu891a.SET_CONFIG:
                return configure(message, payload)
            replugging.start()
            return iu891a.BUSY

        emulator._firmware._answer = restart_instead
        async with opened(emulator.path, "iu891a"):
            replugging.join()
            assert emulator.modes == ("T1", "C1")


@pytest.mark.parametrize(
    ("kind", "unanswered"),
    [("im871a", b"\xa5\x81\x06"), ("iu891a", b"\xc0\x09\x02"), ("amb8465", b"\xff\x8a")],
)
def test_optional_command_may_go_unanswered(kind, unanswered):
    options = {"rssi": False} if kind == "amb8465" else {}
    bench = Bench(kind, lambda answer: answer * (not answer.startswith(unanswered)), **options)
    assert stripped(bench.start().feed(bench.report(GAS))) == [GAS]


def test_im170a_is_not_taken_for_an_868_mhz_stick():
    stick = im871a.Im871a()
    list(stick.identify(bytes.fromhex("3600140100000000")))
    assert next(stick.tune(None)).tunes == ("N1a",)


def test_frame_lost_to_a_key_in_the_im871a_is_explained():
    events = Bench("im871a").start().feed(im871a.build((1, 0x27), GAS[1:10]))
    assert "key stored in the stick" in notices(events, "damaged")[0]


def test_rc1180_settings_that_change_or_spoil_its_output():
    def set_up(output, name=b"MBUS3"):
        def meddle(answer):
            if len(answer) < 256:
                return answer
            return answer[:0x36] + bytes([output]) + answer[0x37:].replace(b"MBUS3", name)

        return Bench("rc1180", meddle).start()

    with_crc = bytes([0x68, GAS[0] + 3]) + GAS[1:] + bytes.fromhex("8C 1234 16")
    (frame,) = set_up(0x0C).feed(with_crc)
    assert (frame.data, frame.rssi_dbm) == (GAS, -70)
    assert set_up(0x04, b"MBUS2").stick.modes == ("T1",)
    with pytest.raises(SettingError, match="leave out the meter's address"):
        set_up(0x01)


def test_cul_without_wireless_mbus_says_what_to_flash():
    bench = Bench("cul", lambda answer: re.sub(rb".MODE", b"? (br is unknown) Use B C", answer))
    with pytest.raises(SettingError, match="firmware has no wireless M-Bus"):
        bench.start()


def test_im871a_mode_that_was_not_taken_is_noticed():
    bench = Bench("im871a", firmware=0x13)
    bench.talk(bench.stick.tune(None))  # without asking for its firmware
    assert bench.stick.modes == ("T1",)


def test_im871a_that_reports_another_single_mode_is_listened_to_with_one_warning():
    other = im871a.build((1, 0x06), bytes.fromhex("FF0007"))
    bench = Bench("im871a", lambda answer: other if answer[:3] == other[:3] else answer)
    bench.start(("T1",)).talk(bench.stick.check(("T1",)))
    events = bench.feed(bench.report(GAS))
    (warning,) = notices(events, "warning")
    assert "set to T1 but reports link mode 07" in warning
    assert stripped(events) == [GAS]


def test_probe_that_a_cul_quotes_is_not_taken_for_an_iu891a():
    stick = iu891a.Iu891a()
    stick.feed(b"? (" + stick.probe.data + b" is unknown) Use one of B b C\r\n")
    assert not stick.recognised


@pytest.mark.parametrize(
    ("kind", "command"),
    [
        ("im871a", im871a.build(im871a.SET_CONFIG, bytes.fromhex("01020300"))),
        ("iu891a", iu891a.build((9, 0x09), iu891a.FACTORY_CONFIG)),
        ("amb8465", amber.build(0x09, bytes.fromhex("050101"))),
        ("cul", b"W0101\r\n"),
        ("rc1180", b"\x00M\x05\x01\xffX"),
    ],
)
def test_emulators_notice_a_flash_write(kind, command):
    firmware = FIRMWARES[kind]()
    firmware.feed(command)
    assert len(firmware.flash_writes) == 1


@pytest.mark.parametrize(
    ("name", "kind"),
    [("iM871A", "im871a"), ("Metis-II", "amb8465"), ("AMBER", "amb8465"), ("nanoCUL", "cul")],
)
def test_kinds_in_any_spelling(name, kind):
    assert dongles.make_receiver("/no/such/port", name).kind == kind


def test_modes_in_any_spelling():
    assert dongles.parse_modes("c1, t1") == dongles.parse_modes(["T", "C"]) == ("T1", "C1")
    for wrong in ("T3", "", "T1,X"):
        with pytest.raises(SettingError, match="not a radio mode; use T1"):
            dongles.parse_modes(wrong)
    with pytest.raises(SettingError, match="not a kind of receiver; use one of im871a"):
        dongles.make_receiver("/no/such/port", "im872")


def test_importing_the_package_is_light():
    code = "import sys, dongles, dongles.cul; print({'asyncio', 'serial'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
