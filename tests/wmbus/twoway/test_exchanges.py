"""Every exchange under every profile, on good air and on bad."""

import contextlib
import datetime
import os

import pytest

import wmbus
from tests.support.twoway import ADDRESS, Rig, is_downlink
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.twoway import RefusedError, SendError, UnconfirmedError, exchanges
from wmbus.twoway.exchanges import ADJUST_KEY, VALVE_KEY
from wmbus.twoway.key_change import KeyChange
from wmbus.twoway.vault import Vault

SEEDS = int(os.environ.get("TWOWAY_SEEDS", 30))
REPEAT_S = int(os.environ.get("TWOWAY_REPEAT_S", 2))
LONG_RECORDS = b"".join(wmbus.build_record("volume", n, storage=n) for n in range(1, 70))


def read(rig):
    assert "volume_m3" in rig.run(exchanges.read).readings


def read_fragments(rig):
    rig.firmware.more_records, rig.meter.unasked = LONG_RECORDS, "ACC-NR"
    telegram = rig.run(exchanges.read)
    assert (len(telegram.history), len(telegram.frames)) == (69, 3)


def demand(rig):
    rig.meter.unasked, rig.firmware.alarm = "ACC-DMD", b"\x41"
    outcome = rig.run(exchanges.read_alarms)
    assert outcome.summary.endswith(": 41")
    assert "general_alarm" in outcome.telegram.alarms


def install(rig):
    rig.meter.unasked = "SND-IR"
    assert not rig.run(None).authenticated
    assert rig.meter.unasked == "SND-NR"


def adjust(rig):
    rig.run(exchanges.adjust_clock, -40)
    assert (rig.firmware.clock_error_s, rig.firmware.clock_commands) == (-40, 1)


def correct(rig):
    rig.firmware.clock_error_s = 25
    rig.run(exchanges.correct_clock, datetime.UTC)
    assert abs(rig.firmware.clock_error_s) <= 1


def set_clock(rig):
    rig.firmware.clock_error_s = -1e7
    rig.run(exchanges.set_clock, datetime.UTC)
    assert abs(rig.firmware.clock_error_s) <= 1


def switch(rig):
    outcome = rig.run(exchanges.switch, "close")
    assert (rig.firmware.valve, outcome.authenticated) == (0, rig.meter.profile != "A")


def clear(rig):
    rig.firmware.error_flags = 0b1101
    assert rig.run(exchanges.clear_errors, 0b0101).summary.endswith("now 0x8")
    rig.run(exchanges.clear_errors, None)
    assert rig.firmware.error_flags == 0


def change_key(rig):
    old = rig.firmware.keys[0]
    outcome = rig.run(KeyChange(rig.chance.randbytes(16)))
    assert rig.master_keys() == {rig.firmware.keys[0]} != {old}
    assert outcome.authenticated == (rig.meter.profile != "A")


IN_P2 = [read, install, correct, set_clock, clear, change_key]
IN_OMS = [*IN_P2, read_fragments, demand, adjust, switch]
CASES = [(profile, case) for profile in "ABCD" for case in IN_OMS] + [("P2", c) for c in IN_P2]


@pytest.mark.parametrize(("profile", "case"), CASES)
def test_on_good_air_it_completes_and_closes_the_cycle(profile, case):
    rig = Rig(profile, mode={"A": "S2", "D": "C2"}.get(profile, "T2"))
    case(rig)
    assert rig.sent[-1] == ("CNF-IR" if case is install else "SND-NKE")
    assert not rig.meter.is_in_cycle


@pytest.mark.parametrize(("profile", "case"), CASES)
def test_it_completes_with_three_frames_in_ten_lost(profile, case):
    for seed in range(SEEDS // 5 if profile == "C" else SEEDS):
        rig = Rig(profile, loss=0.3, seed=seed)
        rig.meter.repeat_s = REPEAT_S
        case(rig)


@pytest.mark.parametrize("profile", "BC")
def test_fragments_outlast_a_meter_whose_cycle_often_runs_out(profile):
    for seed in range(15):
        rig = Rig(profile, loss=0.3, seed=seed)
        rig.meter.repeat_s = 5
        read_fragments(rig)


def with_adjust_key(rig):
    rig.firmware.keys[ADJUST_KEY] = secret = bytes(range(16))
    rig.vault.add_keys(ADDRESS, Key(secret, ADJUST_KEY))


@pytest.mark.parametrize("own_key", [False, True])
@pytest.mark.parametrize("profile", "ABCD")
def test_on_dreadful_air_an_adjustment_is_never_made_twice_nor_falsely_claimed(profile, own_key):
    done = 0
    for seed in range(8 if profile == "C" else 40):
        rig = Rig(profile, loss=0.4 if profile == "C" else 0.65, seed=seed)
        rig.meter.repeat_s, rig.meter.interval_s = 5, (16, 60)[seed % 2]
        if own_key:
            with_adjust_key(rig)
        with contextlib.suppress(UnconfirmedError):
            rig.run(exchanges.adjust_clock, 30)
            assert rig.firmware.clock_commands == 1
            done += 1
        assert rig.firmware.clock_commands <= 1
    assert done


@pytest.mark.parametrize("profile", ["B", "D", "P2"])
def test_no_counter_ever_protects_two_different_messages(profile):
    rig = Rig(profile, loss=0.5)
    for _ in range(10):
        set_clock(rig)
        clear(rig)
    by_counter = {}
    for frame in rig.air.transmitted:
        telegram = wmbus.decode(frame, keys=rig.ring, framing="stripped")
        if telegram.security.authenticated:
            tpdu = telegram.layers.tpdu
            assert by_counter.setdefault(telegram.security.counter, tpdu) == tpdu
    assert len(by_counter) >= 30


@pytest.mark.parametrize(("profile", "own_key", "proven"), [
    ("A", False, False), ("A", True, False), ("B", False, False), ("B", True, True),
    ("C", False, False), ("C", True, True),
])  # fmt: skip
def test_only_an_authenticated_response_proves_an_adjustment(profile, own_key, proven):
    rig = Rig(profile)
    if own_key:
        with_adjust_key(rig)
    assert rig.run(exchanges.adjust_clock, 5).authenticated == proven


@pytest.mark.parametrize("profile", "ABCD")
def test_a_refusal_carries_the_meters_reason(profile):
    with pytest.raises(RefusedError, match="parameter missing or wrong") as refusal:
        Rig(profile).run(exchanges.adjust_clock, 61)
    assert (refusal.value.code, refusal.value.authenticated) == (0x15, profile != "A")
    assert ("not authenticated" in str(refusal.value)) == (profile == "A")


def test_a_wrong_application_key_is_refused_and_a_missing_one_is_named():
    rig = Rig()
    rig.firmware.keys[VALVE_KEY] = bytes(16)
    with pytest.raises(RefusedError, match="MAC is wrong"):
        rig.run(exchanges.switch, "close")
    rig.restart(Vault(KeyRing([Meter(ADDRESS.id, (Key(rig.firmware.keys[0]),))])))
    with pytest.raises(SendError, match="key_id = 0x20"):
        rig.run(exchanges.switch, "close")
    assert rig.firmware.valve == 1


def test_a_key_counter_that_someone_else_has_raised_is_asked_for():
    rig = Rig()
    rig.firmware.key_counters[VALVE_KEY] = 5000
    switch(rig)


def test_a_meter_without_snd_ud2_gets_the_command_in_two_steps():
    rig = Rig()
    rig.meter.takes_snd_ud2 = False
    switch(rig)
    assert rig.sent == ["SND-UD2", "SND-UD", "REQ-UD2", "SND-NKE"]


def test_a_busy_meter_is_asked_again():
    rig, answers = Rig(), [(0x6E, b"\x08")] * 2
    data = rig.firmware.data
    rig.meter.unasked = "ACC-NR"
    rig.firmware.data = lambda: answers.pop() if answers else data()
    read(rig)
    assert rig.sent == ["REQ-UD2"] * 3 + ["SND-NKE"]


def test_no_alarm_is_only_an_unauthenticated_word():
    outcome = Rig().run(exchanges.read_alarms)
    assert (outcome.summary, outcome.authenticated) == ("no alarm is waiting", False)


def test_p2_sends_no_ell_and_has_no_alarm_request():
    rig = Rig("P2")
    set_clock(rig)
    assert {frame[10] for frame in filter(is_downlink, rig.air.transmitted)} == {0x6C, 0x80}
    with pytest.raises(SendError, match="P2 meter has no alarm"):
        rig.run(exchanges.read_alarms)


def test_a_stated_profile_is_held_to():
    rig = Rig("A")
    rig.target = rig.target._replace(profile="B")
    with pytest.raises(SendError, match="mode 5, not profile B"):
        rig.run(exchanges.switch, "close")
    assert rig.sent == []
