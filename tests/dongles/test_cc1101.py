import asyncio
import random
import sys
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dongles.cc1101.chip import CALIBRATE_S, Chip
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Frame, Notice
from dongles.framing import add_crcs
from dongles.linecodes import SYNC_S, SYNC_T, to_chips, unpack
from dongles.sources import make_source
from tests.support.cc1101 import IDLE, RX, Model
from tests.support.programs import wait_until
from tests.support.vectors import outside_params

WATER = bytes.fromhex("0F44AE0C785634120107780B13436587")
AIR = [("T1", "A"), ("C1", "A"), ("C1", "B"), ("S1", "A")]


def frame_of(size, seed=0):
    return bytes([size - 1]) + WATER[1:10] + random.Random(seed).randbytes(size - 10)


def listening(mode="T1", **faults):
    model = Model(**faults)
    chip = Chip(model.transfer, SYNC_S if mode == "S1" else SYNC_T)
    chip.reset()
    chip.start(model.now)
    return model, chip


def send(model, frame, mode="T1", framing="A", dbm=-70):
    model.send(to_chips(add_crcs(frame, framing), mode, framing), mode, dbm)
    model.pause(0.008)


def poll(model, chip, every=lambda: 0.0015):
    events, idle_polls = [], 0
    while idle_polls < 3:
        idle_polls += model.is_quiet
        model.run(every())
        events += chip.poll(model.now)
    return events


@pytest.mark.parametrize("case", outside_params("en13757-4"))
def test_hears_the_standards_chip_streams(case):
    model, chip = listening(case["mode"])
    model.send(case["chips"], case["mode"], dbm=-81.5)
    frame = bytes.fromhex(case["trace"]["stripped"])
    assert poll(model, chip) == [Frame(frame, "stripped", case["mode"], -81.5)]


@pytest.mark.parametrize(
    "case", outside_params("dongle-captures", lambda c: c["dongle"] == "cc1101")
)
def test_reads_the_fifo_bytes_of_real_chips(case):
    model, chip = listening()
    dbm = case["expect"]["rssi_dbm"] or -50
    model.send("01" * 19 + SYNC_T + unpack(bytes.fromhex(case["received"])), dbm=dbm)
    events = poll(model, chip)
    heard = [(e.data.hex().upper(), e.rssi_dbm) for e in events if isinstance(e, Frame)]
    assert heard == [(frame, dbm) for frame in case["expect"]["frames"]]
    assert heard or [event.kind for event in events] == ["damaged"]


@settings(max_examples=40)
@given(st.sampled_from(AIR), st.lists(st.integers(10, 252), min_size=1, max_size=3), st.integers())
def test_no_frame_is_lost_to_the_errata_at_any_pace_within_the_limit(air, sizes, seed):
    pace = random.Random(seed)
    model, chip = listening(air[0], seed=seed, misreads=0.01, call_s=pace.uniform(10e-6, 300e-6))
    frames = [frame_of(size, seed) for size in sizes]
    for frame in frames:
        send(model, frame, *air)
    events = poll(model, chip, lambda: pace.uniform(0, 0.002))
    assert events == [Frame(frame, "stripped", air[0], -70) for frame in frames]
    assert model.duplicated_bytes == chip.overflows == 0


def test_the_model_does_punish_emptying_the_fifo():
    model, _ = listening()
    send(model, frame_of(250))
    pace = random.Random(0)
    while not model.is_quiet:
        model.run(pace.uniform(0, 100e-6))
        count = model.transfer(b"\xfb\0")[1]
        if count == model.transfer(b"\xfb\0")[1] and 0 < count < 8:
            model.transfer(b"\xff" + bytes(count))
    assert model.duplicated_bytes


@pytest.mark.parametrize("air", AIR)
def test_the_longest_frames(air):
    model, chip = listening(air[0])
    frame = frame_of(252 if air[1] == "B" else 256)
    send(model, frame, *air)
    assert [event.data for event in poll(model, chip)] == [frame]


@pytest.mark.parametrize("flags_overflow", [True, False])
def test_overflows_are_counted_and_reported_and_reception_goes_on(flags_overflow):
    model, chip = listening(flags_overflow=flags_overflow)
    events = []
    for _ in range(10):
        send(model, frame_of(100))
        events += poll(model, chip, lambda: 0.007)
    assert chip.overflows == 10
    assert sum(event.kind == "damaged" for event in events) == 10
    first, tenth = (event.text for event in events if event.kind == "warning")
    assert "FIFO: 1;" in first
    assert "FIFO: 10;" in tenth
    send(model, WATER)
    assert [event.data for event in poll(model, chip)] == [WATER]


def test_a_short_frame_survives_a_late_poll():
    model, chip = listening()
    send(model, WATER)
    assert [event.data for event in poll(model, chip, lambda: 0.05)] == [WATER]
    assert chip.overflows == 0


@settings(max_examples=40)
@given(st.text("01", max_size=200))
def test_noise_with_a_sync_word_gives_no_frame_and_does_not_deafen(noise):
    model, chip = listening()
    model.send("01" * 8 + SYNC_T + noise)
    model.pause(0.03)
    send(model, WATER)
    assert [e.data for e in poll(model, chip) if not isinstance(e, Notice)] == [WATER]


def test_t_and_c_are_heard_together_but_not_s():
    model, chip = listening()
    for air in AIR:
        send(model, WATER, *air)
    assert [event.mode for event in poll(model, chip)] == ["T1", "C1", "C1"]


def test_a_chip_that_left_rx_is_put_back():
    model, chip = listening()
    model.state = IDLE
    chip.poll(model.now + 2)
    assert model.state == RX


def test_calibrates_again_now_and_then():
    model, chip = listening()
    model.registers[0x25] = 0
    chip.poll(model.now + 2)
    assert model.registers[0x25] == 0
    chip.poll(model.now + CALIBRATE_S + 1)
    assert model.registers[0x25] != 0


def test_a_reset_by_a_power_dip_is_noticed():
    model, chip = listening()
    model.reset()
    with pytest.raises(ConnectionLostError, match="lost its settings"):
        chip.poll(model.now + 2)


@pytest.mark.parametrize("level", [0x00, 0xFF])
def test_an_empty_bus_is_no_chip(level):
    with pytest.raises(ConnectionLostError, match="no CC1101"):
        Chip(lambda data: bytes([level]) * len(data), SYNC_T).start(0)


@pytest.fixture
def bus(monkeypatch, tmp_path):
    """The model in place of the kernel's spidev. Its clock moves only when it is polled."""
    model = Model(call_s=0.0003)
    model.transfers = model.waits = 0

    class Gpio:
        def __init__(self, path, line, direction, edge):
            assert (path, line, direction, edge) == ("/dev/gpiochip4", 25, "in", "rising")

        def read(self):
            return model.gdo2

        def poll(self, timeout):
            model.waits += 1
            deadline = time.monotonic() + timeout
            while not model.gdo2 and time.monotonic() < deadline:
                model.run(0.0005)
                time.sleep(0.001)
            return model.gdo2

        def read_event(self):
            pass

        def close(self):
            pass

    class Spi:
        def __init__(self, path, mode, speed):
            assert mode == 0
            assert speed <= 6_500_000
            self._file = (tmp_path / "spidev").open("w")
            self.fd = self._file.fileno()

        def transfer(self, data):
            model.transfers += 1
            return model.transfer(data)

        def close(self):
            self._file.close()

    monkeypatch.setattr("periphery.SPI", Spi)
    monkeypatch.setattr("periphery.CdevGPIO", Gpio)
    return model


def test_receiver_hears_retunes_and_opens_again(bus):
    async def scenario():
        receiver = make_source("/dev/spidev0.0")
        await receiver.open()
        send(bus, frame_of(200), "C1", "B", dbm=-60)
        assert await receiver.read() == [Frame(frame_of(200), "stripped", "C1", -60)]
        await receiver.tune(["S1"])
        send(bus, WATER, "S1")
        assert await receiver.read() == [Frame(WATER, "stripped", "S1", -70)]
        with pytest.raises(DongleError, match="busy"):
            await make_source("/dev/spidev0.0").open()
        bus.present = False
        with pytest.raises(ConnectionLostError, match="wiring"):
            await receiver.read()
        await receiver.close()
        with pytest.raises(DongleError, match="no CC1101 answers"):
            await receiver.open()
        bus.present = True
        await receiver.open()
        assert bus.state == RX
        await receiver.close()
        assert bus.state == IDLE

    asyncio.run(asyncio.wait_for(scenario(), 60))


def test_with_gdo2_wired_an_idle_chip_is_hardly_polled(bus):
    async def scenario():
        receiver = make_source("/dev/spidev0.0?gdo2=25&gpiochip=4")
        await receiver.open()
        before = bus.transfers
        await asyncio.to_thread(wait_until, lambda: bus.waits >= 3)
        assert bus.transfers - before <= 5 * (bus.waits + 1)
        send(bus, frame_of(200))
        assert await receiver.read() == [Frame(frame_of(200), "stripped", "T1", -70)]
        await receiver.close()

    asyncio.run(asyncio.wait_for(scenario(), 60))


@pytest.mark.parametrize("options", ["gdo2=GPIO25", "gdo0=24", "gdo2"])
def test_refuses_unknown_wiring(options):
    with pytest.raises(SettingError, match="gdo2=25"):
        make_source(f"/dev/spidev0.0?{options}")


def test_says_why_it_cannot_open(tmp_path, monkeypatch):
    def opening(path):
        asyncio.run(make_source(str(path), "cc1101").open())

    with pytest.raises(DongleError, match="Switch SPI on"):
        opening(tmp_path / "spidev0.0")
    (tmp_path / "plain").touch()
    with pytest.raises(DongleError, match="not an SPI device"):
        opening(tmp_path / "plain")
    monkeypatch.setitem(sys.modules, "periphery", None)
    with pytest.raises(SettingError, match=r"wmbus\[spi\]"):
        opening(tmp_path / "plain")


@pytest.mark.parametrize("modes", [("T1", "S1"), ("N1a",)])
def test_refuses_modes_it_cannot_hear(modes):
    with pytest.raises(SettingError, match="either T1 and C1, or S1"):
        make_source("/dev/spidev0.0", None, modes)
