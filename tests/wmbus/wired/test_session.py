"""What goes over the wire, and what becomes of faults on it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wmbus
from tests.support.vectors import outside_case
from tests.support.wired import (
    MULTICAL,
    VOLUME,
    WATER,
    answer,
    headless,
    multical,
    run_at_once,
    water_meter,
)
from wmbus.wired import BusError, CollisionError, DamagedAnswerError, NoAnswerError
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.slave import Slave

FAULTS = ["silence", "checksum", "cut", "address", "noise", "stale", "late"]


def sent(bus):
    return [frame.hex().upper() for frame in bus.requests]


def read(bus, address, **options):
    return run_at_once(bus, lambda master: master.read_meter(address), **options)


def test_the_requests_are_those_of_oms_annex_n4():
    case = outside_case("oms-annex-n", "N.4")
    frames = [bytes.fromhex(frame) for frame in case["frames"]]
    bus = Bus([Slave(3, wmbus.Address("12345678", "QDS", 16, 7), frames)])
    telegram = read(bus, "12345678", keys=case["key"])
    polls = [outside_case("oms-annex-n", f"N.4.{n}-request")["frames"][0] for n in (3, 4, 5)]
    assert sent(bus) == ["680B0B6853FD5278563412FFFFFFFFB216", *polls, "1040FD3D16"]
    assert telegram.state == "ok"
    assert telegram.payload.hex().upper() == case["expect"]["payload"]
    assert list(telegram.frames) == frames


@pytest.mark.parametrize("fault", ["silence", "checksum", "cut", "address"])
def test_a_repeat_keeps_its_frame_count_bit(fault):
    bus = Bus([multical()])
    bus.faults += [None, fault, fault]
    assert read(bus, 48).frame == MULTICAL
    assert sent(bus) == ["1040307016", *["107B30AB16"] * 3]


@given(st.lists(st.sampled_from([*FAULTS, None]), max_size=10), st.booleans())
def test_no_run_of_faults_loses_or_doubles_a_telegram(faults, echo):
    frames = answer(VOLUME, "1F") + answer("0259720B", "1F") + answer("025D040B")
    bus = Bus([Slave(5, WATER, frames)], echo=echo)
    bus.faults += faults
    telegram = read(bus, 5, retries=10)
    assert (telegram.state, [record.vib for record in telegram.records]) == (
        "ok",
        ["13", "59", "5D"],
    )


@pytest.mark.parametrize(
    ("fault", "kind", "text"),
    [
        ("silence", NoAnswerError, "no answer from address 48.*baud rate"),
        ("checksum", DamagedAnswerError, "checksum is wrong; check the wiring"),
        ("cut", DamagedAnswerError, "broke off"),
        ("address", DamagedAnswerError, "came from address 49"),
    ],
)
def test_a_lasting_fault_is_an_error_of_its_own_kind(fault, kind, text):
    bus = Bus([multical()])
    bus.faults += [None, fault, fault, fault]
    with pytest.raises(kind, match=text) as error:
        read(bus, 48)
    assert isinstance(error.value, wmbus.Error)


@pytest.mark.parametrize(("in_step", "kind"), [(False, CollisionError), (True, DamagedAnswerError)])
def test_two_meters_at_one_address_collide_and_can_be_read_by_id(in_step, kind):
    bus = Bus([multical(), water_meter(48)], in_step=in_step)
    with pytest.raises(kind, match=r"scan --secondary|two meters share"):
        read(bus, 48)
    assert read(bus, "12345678").manufacturer == "SEN"


class Scripted(Slave):
    def __init__(self, reply):
        super().__init__(48, WATER, [])
        self.answer = reply


@pytest.mark.parametrize("signal", [b"\xa5", b"\xe5\xe5"])
def test_a_device_can_signal_a_collision(signal):
    with pytest.raises(CollisionError):
        read(Bus([Scripted(lambda link: signal)]), 48)


def test_a_meter_that_never_acknowledges_a_reset_is_still_read():
    slave = Scripted(lambda link: MULTICAL if link.message == "REQ-UD2" else b"")
    assert read(Bus([slave]), 48).frame == MULTICAL


@pytest.mark.parametrize("telegrams", [1, 2, 3])
@pytest.mark.parametrize("fault", [None, "checksum"])
def test_a_meter_that_ignores_a_reset_gives_a_whole_and_fresh_answer(telegrams, fault):
    class Deaf(Slave):
        def answer(self, link):
            return b"" if link.message == "SND-NKE" else super().answer(link)

    def readout(count):
        first = wmbus.build_record("volume", count + 1).hex()
        *leading, last = [first, "0259720B", "025D040B"][:telegrams]
        return [answer(records, "1F")[0] for records in leading] + answer(last)

    bus = Bus([Deaf(5, WATER, readout)])
    bus.faults.append(fault)
    answers = [read(bus, 5) for _ in range(3)]
    assert [(each.state, len(each.records)) for each in answers] == [("ok", telegrams)] * 3
    assert len({each.readings["volume_m3"] for each in answers}) == 3


def test_a_meter_that_is_always_one_answer_behind_loses_no_telegram():
    frames = answer(VOLUME, "1F") + answer("0259720B", "1F") + answer("025D040B")
    bus = Bus([Slave(5, WATER, frames)])
    bus.faults += ["late"] * 20
    assert [record.vib for record in read(bus, 5).records] == ["13", "59", "5D"]


def test_a_late_answer_of_another_meter_is_passed_over():
    late = answer(VOLUME, primary_address=5)[0]
    slave = Scripted(lambda link: late + MULTICAL if link.message == "REQ-UD2" else b"\xe5")
    assert read(Bus([slave]), 48, retries=0).frame == MULTICAL
    with pytest.raises(DamagedAnswerError, match="came from meter 12345648"):
        read(Bus([slave]), "99999999")


@given(st.binary(min_size=1, max_size=30))
def test_a_bus_full_of_noise_ends_in_an_error(noise):
    with pytest.raises(BusError):
        read(Bus([Scripted(lambda link: noise * 100)]), 48)


def test_alarms():
    async def job(master):
        waiting, alarm = await master.has_alarm(48), await master.read_alarm(48)
        return waiting, alarm.alarms, await master.has_alarm(48), await master.read_alarm(48)

    bus = Bus([multical()])
    bus.slaves[0].alarm = headless("7101")
    assert run_at_once(bus, job) == (True, ["general_alarm"], False, None)
    assert {"1049307916", "107A30AA16"} <= set(sent(bus))


def test_application_select_and_reset():
    bus = Bus([multical()])
    run_at_once(bus, lambda master: master.select_application(48, 0x20))
    assert (sent(bus)[-1], bus.slaves[0].application) == ("68040468733050201316", 0x20)
    run_at_once(bus, lambda master: master.reset_application(48))
    assert (sent(bus)[-1], bus.slaves[0].application) == ("68030368733050F316", None)
    telegram = run_at_once(bus, lambda master: master.read_meter(48, application=0))
    assert (telegram.frame, bus.slaves[0].application) == (MULTICAL, 0)


def test_data_is_taken_once_though_its_acknowledgement_is_lost():
    bus = Bus([multical(), water_meter()])
    bus.faults += [None, "silence"]
    run_at_once(bus, lambda master: master.send_data(48, "0F01"))
    run_at_once(bus, lambda master: master.send_data(255, "0F02"))
    assert bus.slaves[0].received == [b"\x51\x0f\x01", b"\x51\x0f\x02"]
    assert bus.slaves[1].received == [b"\x51\x0f\x02"]
    with pytest.raises(wmbus.UsageError, match="at most 252"):
        run_at_once(bus, lambda master: master.send_data(48, bytes(253)))


@pytest.mark.parametrize("address", [48, "12345648"])
@pytest.mark.parametrize("acknowledgement", [None, "silence"])
def test_setting_a_primary_address(address, acknowledgement):
    bus = Bus([multical(), water_meter()])
    bus.faults += [None, None, acknowledgement]
    run_at_once(bus, lambda master: master.set_primary_address(address, 7))
    assert bus.slaves[0].received == [bytes.fromhex("51017A07")]
    assert read(bus, 7).id == "12345648"


def test_no_address_is_set_that_would_be_shared():
    bus = Bus([multical(), water_meter(48), water_meter(5, "00000005")])
    with pytest.raises(wmbus.UsageError, match="answers at address 5 already"):
        run_at_once(bus, lambda master: master.set_primary_address("12345648", 5))
    with pytest.raises(DamagedAnswerError):
        run_at_once(bus, lambda master: master.set_primary_address(48, 7))
    assert [slave.primary_address for slave in bus.slaves] == [48, 48, 5]
