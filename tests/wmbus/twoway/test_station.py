"""Windows, queues, time-outs and the duty cycle, and answers that are not what they seem."""

import contextlib
from functools import partial

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC

import wmbus
from dongles import Frame
from tests.support.twoway import ADDRESS, START, Rig, is_downlink
from wmbus.keys.ids import Selector
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.link.ell import Ell
from wmbus.security.secret import Secret
from wmbus.twoway import NoWindowError, RefusedError, SendError, UnconfirmedError, exchanges
from wmbus.twoway.airtime import Airtime
from wmbus.twoway.job import Job, Target
from wmbus.twoway.key_change import KeyChange
from wmbus.twoway.outgoing import Outgoing, Protection, transport_header
from wmbus.twoway.vault import Vault


def hear(rig, frame):
    rig.air.now += 1
    return rig.air.station.hear(Frame(frame, "stripped", None, -70, START), rig.air.now)


def clear_frame(control, ci, data=b"", answering=None, cc=0x80):
    numbers = (0, 0)
    if answering:
        request = wmbus.decode(answering.frame, framing="stripped")
        numbers = request.layers.parts[0].ell.access_number, request.access_number
    outgoing = Outgoing(ADDRESS, transport_header(ci, numbers[1], 0, data))
    return outgoing.frame(0, control, ADDRESS, Ell(cc, numbers[0]))


def submit(rig, exchange, timeout_s=600):
    rig.air.station.submit(job := Job(rig.target, exchange, timeout_s))
    return job


@pytest.mark.parametrize("unasked", ["SND-NR", "SND-IR", "ACC-DMD"])
def test_nothing_goes_to_a_meter_that_no_job_names(unasked):
    rig = Rig()
    rig.meter.unasked = unasked
    rig.air.step()
    for selector in (Selector("20000002"), Selector(ADDRESS.id, "ABC")):
        for exchange in (exchanges.read, None):
            with pytest.raises(NoWindowError, match="not heard"):
                rig.air.run(Target(selector), exchange, 100)
    assert rig.sent == []


def test_a_one_way_meter_is_named_as_such():
    rig = Rig()
    job = submit(rig, exchanges.read)
    assert hear(rig, clear_frame(0x47, 0x8A, cc=0x20)) is None
    rig.air.station.expire(600)
    assert isinstance(job.error, NoWindowError)
    assert "one-way" in str(job.error)


def test_install_waits_for_the_request():
    rig = Rig()
    with pytest.raises(NoWindowError, match="did not ask to be installed"):
        rig.run(None, timeout_s=100)
    assert rig.sent == []


def test_a_meter_that_goes_on_asking_is_not_called_installed():
    rig = Rig()
    rig.meter.unasked, rig.air.loses = "SND-IR", is_downlink
    with pytest.raises(UnconfirmedError):
        rig.run(None, timeout_s=300)


def test_the_time_out_cuts_short_the_wait_for_another_installation_request():
    rig = Rig()
    rig.meter.unasked, rig.meter.interval_s = "SND-IR", 4
    assert "not asked again so far" in rig.run(None, timeout_s=10).summary
    assert (rig.sent, rig.air.now) == (["CNF-IR"], 12)


def test_an_answer_is_matched_by_its_transport_number():
    rig = Rig()
    job = submit(rig, exchanges.read_alarms)
    request = wmbus.decode(hear(rig, rig.meter.transmit(0)).frame, framing="stripped")
    own_number = request.layers.parts[0].ell.access_number ^ 0x55
    ack = Outgoing(ADDRESS, transport_header(0x8A, request.access_number, 0))
    hear(rig, ack.frame(0, 0x00, ADDRESS, Ell(0x80, own_number)))
    assert job.result.summary == "no alarm is waiting"


@pytest.mark.parametrize("derived", [False, True])
def test_the_standard_form_of_mode_9_is_answered_in_kind(derived):
    """Both ways are worked out here with a plain AES-GCM."""
    rig = Rig()

    def cipher(direction, counter):
        cmac = CMAC(AES(rig.firmware.keys[0]))
        cmac.update(direction + counter + ADDRESS.raw[2:6] + b"\x07" * 7)
        key = cmac.finalize() if derived else rig.firmware.keys[0]
        return AESGCM(key), ADDRESS.raw + counter[::-1]

    head, counter = bytes((0x7A, 1, 0, 0x10 * derived, 0x29, 3, 0)), (500).to_bytes(4, "little")
    gcm, iv = cipher(b"\x00", counter)
    sealed = gcm.encrypt(iv, b"\x01\x13\x05", head)[:-4]
    body = b"\x44" + ADDRESS.raw + b"\x8c\x80\x01" + head + counter + sealed
    submit(rig, partial(exchanges.switch, state="close"))
    tpdu = hear(rig, bytes((len(body),)) + body).frame[13:]
    head, counter, sealed = tpdu[:1] + tpdu[9:15], tpdu[15:19], tpdu[19:]
    assert 500 < int.from_bytes(counter, "little") <= 600
    gcm, iv = cipher(b"\x10", counter)
    command = gcm.encrypt(iv, sealed[:-12], None)[:-16]  # GCM's stream is its own inverse
    assert gcm.encrypt(iv, command, head)[:-4] == sealed
    assert (head[3:5], command[-13:-8].hex()) == (bytes((0x10 * derived, 0x29)), "8140fd1f00")


def test_frames_that_miss_the_window_leave_the_outcome_unknown():
    rig = Rig()
    rig.meter.window_s = (0.0001, 0.001)
    with pytest.raises(UnconfirmedError, match="missing its window"):
        rig.run(exchanges.switch, "close", timeout_s=200)
    assert rig.firmware.valve == 1


def test_with_a_wrong_key_nothing_is_sent():
    rig = Rig()
    rig.restart(Vault(KeyRing([Meter(ADDRESS.id, (Key(bytes(16)),))])))
    with pytest.raises(SendError, match="key is wrong"):
        rig.run(exchanges.read)
    assert rig.sent == []


def test_queued_jobs_share_one_cycle_in_their_order():
    rig = Rig()
    jobs = [submit(rig, partial(exchanges.switch, state="close")), submit(rig, exchanges.read)]
    rig.air.run_until_idle()
    assert rig.sent == ["SND-UD2", "REQ-UD2", "SND-NKE"]
    assert jobs[1].result.readings["remote_control_u1"] == 0


def test_a_retry_is_the_same_frame_and_a_new_request_flips_the_count_bit():
    rig, fates = Rig(), [False, True, False]
    rig.air.loses = lambda frame: is_downlink(frame) and bool(fates) and fates.pop(0)
    rig.run(exchanges.adjust_clock, 1)
    assert [frame[1] for frame in rig.air.transmitted] == [0x7B, 0x53, 0x53, 0x7B, 0x40]
    assert rig.air.transmitted[1] == rig.air.transmitted[2]


def test_a_lost_snd_nke_is_sent_again():
    rig, fates = Rig(), [False, True]
    rig.air.loses = lambda frame: is_downlink(frame) and bool(fates) and fates.pop(0)
    rig.run(exchanges.read)
    assert rig.sent == ["REQ-UD2", "SND-NKE", "SND-NKE"]
    assert not rig.meter.is_in_cycle


def test_a_job_that_runs_out_in_mid_cycle_still_closes_it():
    rig = Rig("C")
    with pytest.raises(UnconfirmedError):
        rig.run(exchanges.read, timeout_s=7)
    assert rig.sent[-1] == "SND-NKE"


def test_a_cycle_left_open_by_a_dead_process_does_not_block_the_next():
    rig = Rig()
    rig.meter.interval_s = 9
    submit(rig, exchanges.read)
    rig.air.step()
    rig.restart(rig.vault)
    assert rig.run(exchanges.read, timeout_s=40).state == "ok"


@pytest.mark.parametrize("profile", "ABD")
def test_success_in_the_clear_is_not_believed(profile):
    rig = Rig(profile)
    job = submit(rig, partial(exchanges.switch, state="close"))
    command = hear(rig, rig.meter.transmit(0))
    hear(rig, clear_frame(0x08, 0xC4, bytes.fromhex("070000A00022200000"), command))
    assert isinstance(job.error, UnconfirmedError)


def test_readings_in_the_clear_are_not_an_answer():
    rig = Rig()
    job = submit(rig, exchanges.read)
    request = hear(rig, rig.meter.transmit(0))
    hear(rig, clear_frame(0x08, 0x7A, wmbus.build_record("volume", 1), request))
    assert "in the clear" in str(job.error)


@pytest.mark.parametrize(("control", "ci", "data"), [(0x08, 0x6E, b"\x10"), (0x01, 0x8A, b"")])
def test_a_refusal_in_the_clear_says_that_it_is_unproven(control, ci, data):
    rig = Rig()
    job = submit(rig, partial(exchanges.switch, state="close"))
    hear(rig, clear_frame(control, ci, data, hear(rig, rig.meter.transmit(0))))
    assert (type(job.error), job.error.authenticated) == (RefusedError, False)


def test_a_clear_frame_does_not_lower_a_commands_protection():
    rig = Rig()
    submit(rig, partial(exchanges.switch, state="close"))
    reply = hear(rig, clear_frame(0x44, 0x7A, wmbus.build_record("volume", 1)))
    assert wmbus.decode(reply.frame, framing="stripped").message == "REQ-UD2"


def test_another_meters_key_does_not_vouch_for_an_answer():
    rig, other = Rig(), wmbus.Address("20000002", "XYZ")
    rig.vault.add_keys(other, Key(bytes(16)))
    job = submit(rig, partial(exchanges.switch, state="close"))
    command = wmbus.decode(hear(rig, rig.meter.transmit(0)).frame, framing="stripped")
    header = transport_header(0xC5, command.access_number, 0, bytes.fromhex("070000A00022200000"))
    forged = Outgoing(other, header, Protection(7, Secret(bytes(16))), 5000)
    assert hear(rig, forged.frame(0, 0x08, ADDRESS, command.layers.parts[0].ell)) is None
    assert not job.done


@pytest.mark.parametrize("profile", ["A", "B", "C", "D", "P2"])
def test_garbled_frames_end_in_an_outcome_or_a_send_error_and_never_cost_the_key(profile):
    for seed in range(8 if profile == "C" else 60):
        rig = Rig(profile, seed=seed)

        def garbled(now, transmit=rig.meter.transmit, chance=rig.chance):
            frame = bytearray(transmit(now))
            if chance.random() < 0.3:
                frame[chance.randrange(min(len(frame), 40))] ^= 1 << chance.randrange(8)
            return bytes(frame)

        rig.meter.transmit = garbled
        with contextlib.suppress(SendError):
            rig.run(KeyChange(rig.chance.randbytes(16)), timeout_s=400)
        assert rig.firmware.keys[0] in rig.master_keys()


def test_an_answer_older_than_the_window_is_not_taken():
    rig = Rig()
    job = submit(rig, exchanges.read)
    request = hear(rig, rig.meter.transmit(0))
    rig.meter.transport.counter = 5
    rig.meter.receive(request.frame, 0.002)
    assert hear(rig, rig.meter.transmit(2)).frame[1] == 0x40
    assert not job.done


@pytest.mark.parametrize(
    ("mode", "control", "delay_s"),
    [("C2", 0xC0, 0.1), ("C2", 0x80, 1.0), ("C2", 0x90, 0.915), ("T2", 0x90, 0.002)],
)
def test_the_window_follows_the_meters_ell(mode, control, delay_s):
    assert Airtime(mode).delay_s(Ell(control, 0)) == pytest.approx(delay_s)


def test_the_duty_cycle_allows_36_seconds_in_an_hour_of_mode_t():
    airtime, frame = Airtime("T2"), bytes([25]) + bytes(25)  # 38 bytes on the air
    allowed = sum(airtime.spend(frame, second) for second in range(3600))
    assert allowed == 36 * 16_384 // (38 * 8)
    assert airtime.spend(frame, 3600)


def test_a_spent_duty_cycle_stops_transmissions_and_is_named():
    rig = Rig()
    rig.meter.interval_s, rig.air.loses = 0.1, is_downlink
    with pytest.raises(UnconfirmedError, match="duty cycle"):
        rig.run(exchanges.read, timeout_s=220)
    assert len(rig.sent) == 1940
