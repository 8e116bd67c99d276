"""The master on real ports: a pseudo-terminal, TCP and RFC 2217."""

import asyncio
import contextlib
import socket
import threading
from decimal import Decimal

import meterbus
import pytest
import serial
import serial.rfc2217

import wmbus
from tests.support.wired import MULTICAL, multical, run, water_meter, without_waiting
from wmbus.wired import ConnectionLostError, Master, NoAnswerError
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.converters import SerialConverter, TcpConverter
from wmbus.wired.line import Line

QUICK = {"timeout": 0.15, "retries": 4}
converters = pytest.mark.parametrize("converter", [SerialConverter, TcpConverter])


def read_multical(master):
    return master.read_meter(48)


@converters
@pytest.mark.parametrize("echo", [False, True])
def test_reads_the_multical(converter, echo):
    with converter(Bus([multical(), water_meter()], echo=echo)) as box:
        telegram = run(box.device, read_multical)
    assert (telegram.state, telegram.frame, telegram.primary_address) == ("ok", MULTICAL, 48)
    assert telegram.readings["volume_m3"] == Decimal("39.49")
    assert telegram.radio.receiver == box.device
    assert telegram.time.tzinfo is not None


@converters
def test_a_dropped_connection_is_made_anew(converter):
    with converter(Bus([multical()])) as box:
        box.bus.faults += [None, "hang up"]
        assert run(box.device, read_multical, **QUICK).frame == MULTICAL


@converters
def test_a_converter_that_stays_away_is_a_lost_connection_until_it_is_back(converter):
    async def job(master):
        await asyncio.to_thread(box.stop)
        with pytest.raises(ConnectionLostError):
            await master.read_meter(48)
        box.start()
        return await master.read_meter(48), master.reconnects

    with converter(Bus([multical()])) as box:
        telegram, reconnects = run(box.device, job, retries=1)
    assert (telegram.frame, reconnects) == (MULTICAL, 1)


def test_a_port_that_cannot_be_opened_says_why(tmp_path):
    with pytest.raises(wmbus.DeviceError, match="does not exist"):
        run(str(tmp_path / "ttyUSB9"), read_multical)
    with pytest.raises(wmbus.UsageError, match="socket://HOST:PORT"):
        Master("tcp://converter")
    with pytest.raises(wmbus.UsageError, match="not open"):
        asyncio.run(Master("demo").read_meter(48))


def test_concurrent_calls_take_turns():
    slaves = [water_meter(number, f"{number:08}") for number in range(1, 5)]
    addresses = [1, "00000002", 3, "00000004", "00000001", 2]
    with TcpConverter(Bus(slaves)) as box, without_waiting(box):
        telegrams = run(box.device, lambda m: asyncio.gather(*map(m.read_meter, addresses)))
    assert [int(telegram.id) for telegram in telegrams] == list(map(int, addresses))


def test_a_cancelled_call_leaves_the_bus_usable():
    async def job(master):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(master.read_meter(9), 0.05)
        return await master.read_meter(48)

    with SerialConverter(Bus([multical()])) as box:
        assert run(box.device, job).frame == MULTICAL


def test_the_baud_rate_of_one_meter_is_set_and_the_master_keeps_its_own():
    async def job(master):
        await master.set_baud_rate(48, 9600)
        return await master.ping(5), await master.ping(48)

    with SerialConverter(Bus([multical(), water_meter()])) as box, without_waiting(box):
        assert run(box.device, job) == (True, False)
        assert box.bus.slaves[0].received == [b"\xbd"]
        assert run(box.device, read_multical, baud=9600).frame == MULTICAL


def test_a_meter_that_keeps_its_baud_rate_is_reported():
    class Stubborn(type(multical())):
        baud = property(lambda self: 2400, lambda self, baud: None)

    bus = Bus([Stubborn(48, multical().address, [MULTICAL])])
    with (
        SerialConverter(bus) as box,
        without_waiting(box),
        pytest.raises(NoAnswerError, match="not answer at 9600"),
    ):
        run(box.device, lambda master: master.set_baud_rate(48, 9600))


def test_waiting_times_follow_the_baud_rate_with_room_for_a_network():
    def wait(device, baud):
        return Line(device, baud).answer_s(5, long_answer=False)

    assert 0.1875 < wait("/dev/ttyUSB0", 2400) < 0.35
    assert 1.15 < wait("/dev/ttyUSB0", 300) < 1.5
    assert wait("socket://converter:1", 2400) >= wait("/dev/ttyUSB0", 2400) + 0.19


def test_rfc2217_sets_2400_8e1_on_the_converter():
    bus, far_port = Bus([multical()]), serial.serial_for_url("loop://")

    def serve(listener):
        with listener.accept()[0] as client, contextlib.suppress(OSError):
            telnet = serial.rfc2217.PortManager(far_port, client.makefile("wb", buffering=0))
            while data := client.recv(4096):
                client.sendall(b"".join(telnet.escape(bus.feed(b"".join(telnet.filter(data))))))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        telegram = run(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", read_multical)
    assert telegram.frame == MULTICAL
    assert (far_port.baudrate, far_port.bytesize, far_port.parity) == (2400, 8, "E")


@converters
def test_pymeterbus_reads_the_emulated_slave(converter):
    with (
        converter(Bus([multical(), water_meter()])) as box,
        serial.serial_for_url(box.device, 2400, timeout=10) as port,
    ):
        meterbus.send_ping_frame(port, 48)
        assert isinstance(meterbus.load(meterbus.recv_frame(port)), meterbus.TelegramACK)
        meterbus.send_request_frame(port, 48)
        heat = meterbus.load(meterbus.recv_frame(port))
        meterbus.send_select_frame(port, "12345678FFFFFFFF")
        assert isinstance(meterbus.load(meterbus.recv_frame(port)), meterbus.TelegramACK)
        meterbus.send_request_frame(port, meterbus.ADDRESS_NETWORK_LAYER)
        water = meterbus.load(meterbus.recv_frame(port))
    assert heat.records[0].parsed_value == 154_000
    assert float(water.records[0].parsed_value) == pytest.approx(12.345)


def test_the_demo_bus_brings_its_key_and_a_meter_of_two_telegrams():
    water, power = run("demo", lambda m: asyncio.gather(*map(m.read_meter, (5, 1))))
    assert (water.state, water.security.encrypted, len(water.frames)) == ("ok", True, 2)
    assert {"energy_kwh", "voltage_l3_v"} <= power.readings.keys()
