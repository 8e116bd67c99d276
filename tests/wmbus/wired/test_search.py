import random

import pytest

from tests.support.wired import (
    KEY,
    VOLUME,
    WATER,
    answer,
    multical,
    run,
    run_at_once,
    water_meter,
    without_waiting,
)
from wmbus.wired import DamagedAnswerError
from wmbus.wired.emulator.bus import Bus
from wmbus.wired.emulator.converters import TcpConverter
from wmbus.wired.emulator.slave import Slave


def search(bus, *mask, **options):
    return run_at_once(bus, lambda master: master.scan_secondary(*mask, **options))


def ids(found):
    return sorted(meter.address.id for meter in found)


def new_meters(meter_ids, **options):
    return Bus([water_meter(0, meter_id) for meter_id in meter_ids], **options)


def test_all_of_20_slaves_are_found_through_a_tcp_converter():
    wanted = [f"{first}{second}345676" for first in "0359" for second in "02478"]
    with TcpConverter(new_meters(wanted, echo=True)) as box, without_waiting(box):
        found = run(box.device, lambda master: master.scan_secondary())
    assert len(wanted) == 20
    assert ids(found) == wanted


@pytest.mark.parametrize("in_step", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_20_new_meters_of_one_batch_are_told_apart(seed, in_step):
    """Their answers differ in a bit or two, so that a collision is often a sound frame."""
    chance = random.Random(seed)
    first = chance.randrange(10**8 - 100)
    wanted = sorted(f"{first + step:08}" for step in chance.sample(range(100), 20))
    done = []
    assert ids(search(new_meters(wanted, in_step=in_step), progress=done.append)) == wanted
    assert done == sorted(done) and done[-1] == 1


@pytest.mark.parametrize(
    "wanted", [[], ["12345678"], ["12345670", "12345671"], ["05000230", "0500023E"]]
)
def test_small_buses(wanted):
    assert ids(search(new_meters(wanted))) == wanted


def test_a_mask_narrows_the_search():
    assert ids(search(new_meters(["11110000", "22220000"]), "2FFFFFFF")) == ["22220000"]


def test_a_lost_acknowledgement_loses_no_meter_of_a_pair():
    bus = new_meters(["11110000", "22220000"], in_step=False)
    bus.faults += [None, "silence"]
    assert ids(search(bus)) == ["11110000", "22220000"]


def test_slaves_of_one_id_are_told_apart_by_device_type():
    bus = Bus([water_meter(1), water_meter(2, device_type=4)], in_step=False)
    assert [(meter.primary_address, meter.address.medium) for meter in search(bus)] == [
        (2, "heat"),
        (1, "water"),
    ]


def test_twins_are_reported_and_hide_nobody():
    twins, other = search(Bus([water_meter(1), water_meter(2), multical()], in_step=False))[::-1]
    assert twins.address is None and "12345678" in twins.problem
    assert other.address.id == "12345648"


def test_an_encrypted_meter_in_fragments_is_found_without_its_key():
    frames = answer(VOLUME, security_mode=7, key=KEY, counter=1, fragment_size=20)
    assert ids(search(Bus([Slave(3, WATER, frames)]))) == ["12345678"]


def test_a_bus_that_garbles_everything_ends_the_search():
    slave = water_meter()
    slave.answer = lambda link: b"\x55\xaa\x55"
    with pytest.raises(DamagedAnswerError, match="baud rate"):
        search(Bus([slave]))


def test_primary_scan():
    slaves = [water_meter(0, "00000001"), water_meter(0), multical(), water_meter(250, "00000250")]
    done = []
    shared, *alone = run_at_once(
        Bus(slaves, in_step=False), lambda master: master.scan_primary(progress=done.append)
    )
    assert (shared.primary_address, shared.address) == (0, None)
    assert "several meters" in shared.problem
    assert [(each.primary_address, each.address.id) for each in alone] == [
        (48, "12345648"),
        (250, "00000250"),
    ]
    assert (len(done), done[-1]) == (251, 1)
