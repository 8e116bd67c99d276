"""The state machine sends the frames that the OMS annexes and P2 print, byte for byte."""

import datetime
from decimal import Decimal
from functools import partial

import pytest

import wmbus
from dongles import Frame
from dongles.framing import add_crcs
from tests.support.twoway import START, Rig
from tests.support.vectors import outside_case
from wmbus.keys.ids import Selector
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.link import framing
from wmbus.link.ell import Ell
from wmbus.security.secret import Secret
from wmbus.twoway import RefusedError, UnconfirmedError, exchanges
from wmbus.twoway.conversation import Setting
from wmbus.twoway.job import Job, Target
from wmbus.twoway.key_change import KeyChange
from wmbus.twoway.outgoing import CLEAR, Outgoing, Protection, transport_header
from wmbus.twoway.peer import Style
from wmbus.twoway.station import Station
from wmbus.twoway.vault import Vault

ACC_NR, SND_NR, RSP_UD = 0x47, 0x44, 0x08


def frames(name):
    return [bytes.fromhex(frame) for frame in outside_case("oms-annex-n", name)["frames"]]


def key_of(name):
    return bytes.fromhex(outside_case("oms-annex-n", name)["key"])


def sender_of(name):
    return framing.parse(frames(name)[0], "A").address


def meter_of(name):
    return wmbus.decode(frames(name)[0]).address


def uplink(meter, radio=None, control=ACC_NR, ci=0x8B, numbers=(0, 0), data=b"", protection=CLEAR):
    """A frame of the meter that an annex presumes but does not print."""
    outgoing = Outgoing(meter, transport_header(ci, numbers[1], 0, data), protection)
    return add_crcs(outgoing.frame(0, control, radio or meter, Ell(0x80, numbers[0])), "A")


class Gateway:
    def __init__(self, meter, exchange, keys=(), profile=None, **style):
        self.vault = Vault(KeyRing([Meter(meter.id, tuple(keys))]))
        self.station = Station("T2", Setting(self.vault, Style(**style)))
        self.job = Job(Target(Selector(meter.id), profile), exchange, 1000)
        self.station.submit(self.job)
        self.now = 0

    def hear(self, frame, rssi_dbm=None, time=START):
        self.now += 2
        reply = self.station.hear(Frame(frame, "A", None, rssi_dbm, time), self.now)
        return reply and add_crcs(reply.frame, "A")


def test_n_2_4_polls_a_meter_behind_an_adapter():
    meter, request = meter_of("N.2.4"), "N.2.4-request"
    style = {"address": sender_of(request), "first_numbers": (0x75, 0x75)}
    gateway = Gateway(meter, exchanges.read, [Key(key_of("N.2.4"))], **style)
    assert [gateway.hear(uplink(meter, sender_of("N.2.4")), -84)] == frames(request)
    assert gateway.hear(frames("N.2.4")[0])[1] == 0x40
    assert gateway.job.result.readings["volume_m3"] == Decimal("28504.27")
    assert gateway.job.result.security.authenticated


def test_n_3_polls_each_fragment_and_asks_again_after_a_repeat():
    meter, (first, second, third) = meter_of("N.3"), frames("N.3")
    style = {"address": sender_of("N.3.3-request"), "first_numbers": (0x11, 0x05)}
    gateway = Gateway(meter, exchanges.read, [Key(key_of("N.3"))], **style)
    assert [gateway.hear(uplink(meter), -84)] == frames("N.3.3-request")
    assert [gateway.hear(first)] == [gateway.hear(first)] == frames("N.3.4-request")
    assert [gateway.hear(second)] == frames("N.3.5-request")
    gateway.hear(third)
    assert gateway.job.result.readings["volume_m3"] == Decimal("411.979")


def test_n_7_confirms_an_installation():
    gateway = Gateway(meter_of("N.7"), None, [Key(key_of("N.7"))], address=sender_of("N.7-confirm"))
    assert [gateway.hear(frames("N.7")[0], -80)] == frames("N.7-confirm")


def test_n_7_is_left_unanswered_by_any_other_job():
    other = Gateway(wmbus.Address("87654321", "ELS"), None)
    reader = Gateway(meter_of("N.7"), exchanges.read, [Key(key_of("N.7"))])
    assert other.hear(frames("N.7")[0]) is None
    assert reader.hear(frames("N.7")[0])[1] == 0x7B


def test_n_8_adjusts_the_clock_and_does_not_take_the_flagged_ack_for_success():
    meter, adapter, key = meter_of("N.8.2"), sender_of("N.8.2-ack"), key_of("N.8.2")
    style = {"address": sender_of("N.8.2"), "first_numbers": (0x50, 0x7C), "names_adapter": False}
    gateway = Gateway(meter, partial(exchanges.adjust_clock, seconds=110), [Key(key)], **style)
    record = wmbus.build_record("volume", 1)
    answer = partial(uplink, meter, adapter, RSP_UD, 0x72, data=record)
    protection = Protection(5, Secret(key))
    gateway.hear(uplink(meter, adapter))
    assert [gateway.hear(answer((0x50, 0x7C), protection=protection))] == frames("N.8.2")
    assert gateway.hear(frames("N.8.2-ack")[0])[1] == 0x7B
    gateway.hear(answer((0x52, 0x7E), protection=protection))
    assert isinstance(gateway.job.error, UnconfirmedError)


def test_n_9_gives_the_meters_reason():
    meter = meter_of("N.9")
    gateway = Gateway(meter, exchanges.read, [Key(key_of("N.9"))], first_numbers=(0x15, 0x02))
    gateway.hear(uplink(meter))
    gateway.hear(frames("N.9-error")[0])
    assert (gateway.job.error.code, gateway.job.error.authenticated) == (1, False)


def test_n_10_acknowledges_a_demand_and_reads_in_the_next_window():
    meter = meter_of("N.10")
    gateway = Gateway(meter, exchanges.read, address=sender_of("N.10-ack"), control=0x80)
    assert [gateway.hear(frames("N.10")[0], -84)] == frames("N.10-ack")
    assert gateway.hear(uplink(meter, sender_of("N.10")))[1] == 0x7B


def test_n_11_closes_the_cycle():
    meter = meter_of("N.11")
    gateway = Gateway(meter, exchanges.read, address=sender_of("N.11"), first_numbers=(0x31, 0x02))
    gateway.hear(uplink(meter))
    answer = uplink(meter, None, RSP_UD, 0x7A, (0x31, 0x02), wmbus.build_record("volume", 1))
    assert [gateway.hear(answer, -66)] == frames("N.11")


@pytest.fixture
def breaker():
    meter, case = meter_of("N.12.1"), outside_case("oms-annex-n", "N.12.2")
    master, inner = key_of("N.12.2"), bytes.fromhex(case["extra_keys"]["20"])
    gateway = Gateway(
        meter,
        partial(exchanges.switch, state="close"),
        [Key(master), Key(inner, 0x20)],
        address=sender_of("N.12.2"),
        first_numbers=(0x23, 0x51),
    )
    gateway.vault.next_counter(meter, Secret(master), 2799)
    gateway.vault.next_counter(meter, Secret(inner), 14)
    assert [gateway.hear(frames("N.12.1")[0], -66)] == frames("N.12.2")
    return gateway


def test_n_12_disconnects_a_breaker(breaker):
    breaker.hear(frames("N.12.3")[0])
    assert breaker.job.result.authenticated
    assert breaker.job.result.summary == "the supply is switched off"


def test_n_12_is_refused(breaker):
    breaker.hear(frames("N.12.4")[0])
    error = breaker.job.error
    assert (type(error), error.code, error.authenticated) == (RefusedError, 0x19, True)


def fits(template, data):
    text = data.hex().upper()
    return len(text) == len(template) and all(
        wanted in ("?", digit) for wanted, digit in zip(template, text, strict=True)
    )


def test_annex_f_key_renewal_blocks():
    rig, obeyed = Rig("C"), []
    obey = rig.firmware.obey

    def noting(ci, data, p2):
        obeyed.extend((data, (reply := obey(ci, data, p2=p2))[1]))
        return reply

    rig.firmware.obey = noting
    rig.run(KeyChange(bytes(range(16))))
    cases = [outside_case("oms-annex-f-m", f"OMS-F.E.{number}") for number in (1, 2, 3, 4)]
    templates = [case.get("payload_template") or case["expect"]["payload"] for case in cases]
    assert list(map(fits, templates, obeyed)) == [True] * 4


P2_METER = wmbus.Address("23456789", "NET", 0x50, 3)


def test_p2_key_change_record():
    case = outside_case("p2-mode9", "P2-B1.1")
    change = KeyChange(bytes.fromhex(case["expect"]["new_key"]))
    gateway = Gateway(P2_METER, change, [Key(bytes.fromhex(case["key"]), 0x10)], "P2")
    sent = gateway.hear(uplink(P2_METER), time=datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC))
    link = framing.parse(sent, "A")
    record = case["derived"]["record_if_aad_empty"]
    assert link.control == 0x43
    assert fits(f"5B89674523B4385003????0000{record}", link.body)


def test_p2_link_reset_has_the_printed_layout():
    rig = Rig("P2")
    rig.run(exchanges.read)
    template = outside_case("p2-mode9", "P2-B1.2-3")["template"]
    # All but the two addresses and the counter.
    template = template[:4] + "?" * 16 + "80" + "?" * 20 + template[42:50] + "?" * 32
    assert fits(template, rig.air.transmitted[-1])
