import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from dongles import Supervisor, sdr
from dongles.errors import ConnectionLostError, DongleError, SettingError
from dongles.events import Frame
from dongles.framing import add_crcs
from dongles.linecodes import to_chips
from dongles.sources import make_source
from tests.support.programs import json_lines, run_wmbus, system_program, wait_until
from tests.support.radio import fake_program, modulate

WATER = bytes.fromhex("0F44AE0C785634120107780B13436587")
GAS = bytes.fromhex(
    "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
)
LINE = f"T1;1;1;2020-05-28 22:22:56.000;26;27;12345678;0x{WATER.hex()}"
HEARD = [Frame(WATER, "stripped", "T1")]
SAMPLER = "os.write(1, b'samples'); time.sleep(600)"
DEMODULATOR = f"assert os.read(0, 7) == b'samples'; print({LINE!r}, flush=True); os.read(0, 1)"


def run(scenario):
    return asyncio.run(asyncio.wait_for(scenario, 60))


def recording(path, frame, mode="T1", framing="A"):
    path.write_bytes(modulate(to_chips(add_crcs(frame, framing), mode, framing), mode))
    return path


async def read_all(receiver):
    events = []
    await receiver.open()
    try:
        while True:
            events += await receiver.read()
    except EOFError:
        return events
    finally:
        await receiver.close()


@pytest.fixture
def programs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    fake_program(tmp_path, "rtl_sdr", SAMPLER)
    fake_program(tmp_path, "rtl_wmbus", DEMODULATOR)
    return tmp_path


def runs(folder, name):
    path = folder / f"{name}.run"
    return json_lines(path.read_text()) if path.exists() else []


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def count_descriptors():
    return len(list(Path("/proc/self/fd").iterdir()))


def all_ended(folder):
    return not any(is_running(pid) for n in ("rtl_sdr", "rtl_wmbus") for pid, *_ in runs(folder, n))


@pytest.mark.parametrize(("mode", "framing"), [("T1", "A"), ("C1", "A"), ("C1", "B"), ("S1", "A")])
def test_the_real_rtl_433_hears_our_frames(tmp_path, mode, framing):
    system_program("rtl_433")
    path = recording(tmp_path / "air.cu8", GAS, mode, framing)
    events = run(read_all(make_source(f"rtl_433:file={path}", None, [mode])))
    assert events == [Frame(GAS, "stripped", mode)]


def test_a_long_format_b_frame_is_lost_to_rtl_433_and_the_user_is_told_once(tmp_path):
    system_program("rtl_433")
    path = recording(tmp_path / "air.cu8", bytes([140]) + (GAS * 3)[1:], "C1", "B")
    path.write_bytes(path.read_bytes() * 2)
    events = run(read_all(make_source(f"rtl_433:file={path}")))
    assert sorted(event.kind for event in events) == ["damaged", "damaged", "warning"]
    assert all("use rtl_wmbus" in event.text for event in events)


def test_from_iq_samples_to_a_decrypted_reading(tmp_path):
    system_program("rtl_433")
    path = recording(tmp_path / "air.cu8", GAS)
    key = "0102030405060708090A0B0C0D0E0F11"
    done = run_wmbus("listen", "--device", f"rtl_433:file={path}", "--key", key)
    assert done.returncode == 0, done.stderr
    assert [t["readings"]["volume_m3"] for t in json_lines(done.stdout)] == [28504.27]


@pytest.mark.parametrize("output", ["json", "csv"])
def test_the_real_rtl_433_piped_into_decode(tmp_path, output):
    path = recording(tmp_path / "air.cu8", WATER)
    command = [system_program("rtl_433"), "-c", "0", "-s", "1.2M", "-f", "868.95M", "-M", "level"]
    text = subprocess.run([*command, "-F", output, "-r", path], capture_output=True, text=True)
    (telegram,) = json_lines(run_wmbus("decode", input=text.stdout).stdout)
    assert (telegram["readings"], telegram["radio"]) == ({"volume_m3": 876.543}, {"mode": "T1"})


def test_the_real_rtl_433_live_from_an_rtl_tcp_server(tmp_path):
    system_program("rtl_433")
    samples = recording(tmp_path / "air.cu8", GAS).read_bytes()
    heard = threading.Event()

    def serve(server):
        with server, server.accept()[0] as client:
            client.sendall(b"RTL0" + (5).to_bytes(4) + (29).to_bytes(4))
            while not heard.wait(0.05):
                client.sendall(samples)

    async def scenario(receiver):
        await receiver.open()
        try:
            assert (await receiver.read())[0] == Frame(GAS, "stripped", "T1")
            heard.set()
            with pytest.raises(ConnectionLostError, match="rtl_433"):
                while True:
                    await receiver.read()
        finally:
            heard.set()
            await receiver.close()

    server = socket.create_server(("127.0.0.1", 0))
    device = f"rtl_433:sdr=rtl_tcp:127.0.0.1:{server.getsockname()[1]}"
    threading.Thread(target=serve, args=(server,), daemon=True).start()
    run(scenario(make_source(device)))


@pytest.mark.parametrize(
    ("device", "modes", "sampler", "demodulator"),
    [
        ("rtl_wmbus", None, "-f 868.95M -s 1600000 -", "-f"),
        ("rtlwmbus:1", ["S1"], "-f 868.3M -s 1600000 -d 1 -", "-f"),
        ("rtl_wmbus:ppm=-3,args=-o", ["T1", "S1"], "-f 868.625M -s 1600000 -p -3 -", "-s -o -f"),
        (
            "rtl_wmbus:sdr=$(id);x,frequency=434.475M",
            None,
            "-f 434.475M -s 1600000 -d $(id);x -",
            "-f",
        ),
    ],
)
def test_starts_the_pipeline_and_ends_it(programs, device, modes, sampler, demodulator):
    async def scenario(receiver):
        descriptors = count_descriptors()
        await receiver.open()
        assert await receiver.read() == HEARD
        await receiver.close()
        assert count_descriptors() == descriptors

    run(scenario(make_source(device, None, modes)))
    assert runs(programs, "rtl_sdr")[0][1:] == sampler.split()
    assert runs(programs, "rtl_wmbus")[0][1:] == demodulator.split()
    assert all_ended(programs)


@pytest.mark.parametrize("victim", ["rtl_sdr", "rtl_wmbus"])
def test_a_dead_child_is_a_lost_connection_and_the_supervisor_starts_it_again(programs, victim):
    async def scenario(supervisor):
        await supervisor.start()
        notices = []
        async for event in supervisor.events():
            if not isinstance(event, Frame):
                notices.append(event.text)
            elif len(runs(programs, victim)) == 1:
                os.kill(runs(programs, victim)[0][0], signal.SIGKILL)
            else:
                break
        await supervisor.close()
        return notices

    notices = run(scenario(Supervisor(make_source("rtl_wmbus"))))
    assert any(f"{victim} was killed by signal 9" in text for text in notices)
    assert all_ended(programs)


def test_a_stalled_child_is_a_lost_connection_and_is_killed_if_it_must_be(programs, monkeypatch):
    monkeypatch.setattr(sdr, "STALL_S", 0.2)
    monkeypatch.setattr("dongles.children._GRACE_S", 0.2)
    fake_program(programs, "rtl_sdr", "signal.signal(signal.SIGTERM, signal.SIG_IGN);" + SAMPLER)

    async def scenario(receiver):
        with pytest.raises(DongleError, match="stalled"):
            await receiver.open()
            while True:
                await receiver.read()
        await receiver.close()

    run(scenario(make_source("rtl_wmbus")))
    assert all_ended(programs)


def test_a_child_that_works_in_silence_is_left_alone(programs, monkeypatch):
    monkeypatch.setattr(sdr, "STALL_S", 0.7)
    work = "end = time.monotonic() + 2.5\nwhile time.monotonic() < end: pass\n"
    fake_program(programs, "rtl_wmbus", work + DEMODULATOR)

    async def scenario(receiver):
        await receiver.open()
        assert await receiver.read() == HEARD
        await receiver.close()

    run(scenario(make_source("rtl_wmbus")))


def test_no_child_outlives_us_even_when_we_are_killed(programs):
    fake_program(programs, "rtl_wmbus", "time.sleep(600)")
    script = (
        "import asyncio; from dongles.sources import make_source\n"
        "async def main(): await make_source('rtl_wmbus').open(); await asyncio.sleep(600)\n"
        "asyncio.run(main())"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        try:
            wait_until(lambda: runs(programs, "rtl_wmbus") and runs(programs, "rtl_sdr"))
        finally:
            parent.kill()
    wait_until(lambda: all_ended(programs))


def test_a_missing_sdr_is_told_in_the_programs_own_words(programs, monkeypatch):
    monkeypatch.setattr(sdr, "START_S", 50)
    fake_program(programs, "rtl_sdr", "sys.exit('No supported devices found.')")
    fake_program(programs, "rtl_wmbus", "os.read(0, 1)")
    with pytest.raises(DongleError, match=r"rtl_sdr .*\(No supported devices found\).*plugged in"):
        run(make_source("rtl_wmbus").open())
    assert all_ended(programs)


def test_a_missing_program_or_recording_is_named(programs):
    with pytest.raises(DongleError, match="apt install rtl-433"):
        run(make_source("rtl_433").open())
    with pytest.raises(DongleError, match=r"nothing\.cu8: No such file"):
        run(make_source("rtl_wmbus:file=nothing.cu8").open())


def test_a_recording_that_fails_halfway_is_not_played_again(programs):
    fake_program(programs, "rtl_wmbus", f"print({LINE!r}); sys.exit('out of memory')")
    frame, notice = run(read_all(make_source(f"rtl_wmbus:file={programs / 'rtl_sdr'}")))
    assert ([frame], notice.text) == (HEARD, "rtl_wmbus ended with status 1 (out of memory)")


def test_tuning_starts_it_anew_without_ending_a_read(programs):
    async def scenario(receiver):
        await receiver.open()
        await receiver.read()
        reading = asyncio.create_task(receiver.read())
        await receiver.tune(["S1"])
        assert await reading == HEARD
        await receiver.close()

    run(scenario(make_source("rtl_wmbus")))
    assert [arguments[2] for arguments in runs(programs, "rtl_sdr")] == ["868.95M", "868.3M"]


@pytest.mark.parametrize(
    ("device", "modes", "why"),
    [
        ("rtl_433", ["T1", "S1"], "use --device rtl_wmbus"),
        ("rtl_wmbus", ["N1a"], "T, C and S only"),
        ("rtl_433:volume=3", None, "no option 'volume'"),
        ("rtl_433:gain=loud", None, "gain=40"),
        ("rtl_433:args='open", None, "not closed"),
    ],
)
def test_wrong_settings(device, modes, why):
    with pytest.raises(SettingError, match=why):
        make_source(device, None, modes)


def test_further_arguments_are_not_part_of_the_name():
    assert make_source("rtl_433:sdr=1,args=-F mqtt://host,pass=secret").name == "rtl_433:sdr=1"
