"""The installed `wmbus listen`, on emulated sticks."""

import json
import signal
import sqlite3
import subprocess

import pytest

import wmbus
from dongles.emulators import Emulator
from tests.support.listening import KEY, listening, water_frame, write_log
from tests.support.programs import WMBUS, json_lines, run_wmbus, wait_until
from tests.support.sticks import LAYOUTS
from tests.support.vectors import own

STICKS = {name: layout for name, layout in LAYOUTS.items() if name != "amb3665"}


def volumes(telegrams):
    return [telegram["readings"].get("volume_m3") for telegram in telegrams]


@pytest.mark.parametrize(("kind", "options"), STICKS.values(), ids=STICKS)
def test_the_first_frames_come_through_each_stick(kind, options, tmp_path):
    cases = own("first-frames")
    (tmp_path / "12345678.toml").write_text(f'key = "{cases[0]["key"]}"\nmanufacturer = "ELS"')
    # The others are found by themselves at once; these take seconds of probing.
    named = ["--dongle", kind] if kind in ("cul", "rc1180") else []
    with (
        Emulator(kind, **options) as stick,
        listening("--device", stick.path, "--keys", tmp_path, "--count", 3, *named) as run,
    ):
        assert stick.wait_tuned()
        for case in cases:
            frame = bytes.fromhex(case["frames"][0])
            if case["framing"] == "B":
                frame = bytes([frame[0] - 2]) + frame[1:-2]
            framing = "B" if case["framing"] == "B" else "A"
            assert wait_until(lambda f=frame, c=case, k=framing: stick.hear(f, c["mode"], k))
        assert run.wait() == 0
        assert stick.flash_writes == []
    heard = run.telegrams()
    assert [{key: t[key] for key in c["expect"]} for t, c in zip(heard, cases, strict=True)] == [
        case["expect"] for case in cases
    ]
    assert cases[0]["key"] not in run.stderr + "".join(run.lines)


def test_the_demo_shows_a_household_and_a_neighbour():
    result = run_wmbus("listen", "--device", "demo", "--count", 6)
    telegrams = json_lines(result.stdout)
    assert [t["state"] for t in telegrams] == ["ok"] * 5 + ["no_key"]
    assert {t["security"]["mode"] for t in telegrams} == {0, 5, 7, 10}
    assert "wmbus keys add 41209058" in telegrams[-1]["problem"]
    assert "5 ours, 1 unreadable, 0 damaged" in result.stderr


def test_each_stick_has_its_mode_and_a_telegram_heard_twice_comes_out_once():
    with Emulator() as first, Emulator("iu891a") as second:
        devices = ["--device", first.path, "--mode", "T1", "--device", second.path, "--mode", "S1"]
        with listening(*devices, "--dongle", "im871a", "--dongle", "iu891a") as run:
            assert first.wait_tuned() and second.wait_tuned()
            assert not first.hear(water_frame(9), "S1")
            assert first.hear(water_frame(1), "T1")
            run.telegrams(1)
            assert second.hear(water_frame(1), "S1") and second.hear(water_frame(2), "S1")
            telegrams = run.telegrams(2)
    assert volumes(telegrams) == [1, 2]
    assert [t["radio"]["receiver"] for t in telegrams] == [first.path, second.path]


def test_a_missing_stick_does_not_stop_another_and_joins_later():
    with Emulator() as first, Emulator() as late:
        late.unplug()
        with listening("--device", first.path, "--device", late.path, "--dongle", "im871a") as run:
            assert first.wait_tuned() and first.hear(water_frame(1))
            run.wait_for_message("does not exist")
            late.replug()
            assert late.wait_tuned() and late.hear(water_frame(2))
            assert volumes(run.telegrams(2)) == [1, 2]
    assert run.stderr.count("does not exist") == 1


def test_a_key_added_while_listening_is_used(tmp_path):
    frame = water_frame(7, security_mode=5, key=KEY)
    with Emulator() as stick, listening("--device", stick.path, "--keys", tmp_path) as run:
        assert stick.wait_tuned() and stick.hear(frame)
        run.telegrams(1)
        (tmp_path / ".new").write_text(KEY)
        (tmp_path / ".new").rename(tmp_path / "12345678.key")
        run.wait_for_message("read again")
        assert stick.hear(frame)
        assert [t["state"] for t in run.telegrams(2)] == ["no_key", "ok"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_cleanly_with_the_store_flushed(number, tmp_path):
    config = tmp_path / "wmbus.toml"
    config.write_text('[store]\npath = "meters.db"\ncommit_seconds = 3600')
    with listening("--device", "demo", "--config", config) as run:
        run.telegrams(2)
        run.process.send_signal(number)
        assert run.wait() == 0
    assert run.stderr.startswith("wmbus: heard") and run.stderr.count("\n") == 1
    database = sqlite3.connect(tmp_path / "meters.db")
    assert database.execute("SELECT count(*) FROM telegram").fetchone() == (len(run.lines),)
    database.close()


def test_a_closed_pipe_ends_cleanly_without_another_telegram():
    with Emulator() as stick, listening("--device", stick.path, read=False) as run:
        assert stick.wait_tuned()
        run.process.stdout.close()
        assert run.wait() == 0
    assert "Error" not in run.stderr


def test_a_stalled_reader_does_not_hold_up_reception_and_is_told_what_it_missed():
    address, count = wmbus.Address("12345678", "DMO", 1, 7), 1500
    filler = [wmbus.build_record("volume", 1, storage=n, size=1) for n in range(1, 45)]
    with Emulator() as stick, listening("--device", stick.path, read=False) as run:
        assert stick.wait_tuned()
        for number in range(count):
            records = [wmbus.build_record("volume", number), *filler]
            assert stick.hear(*wmbus.build_frames(address, records))
        stick.unplug(wait=30)
        run.wait_for_message("trying again")
        assert "standard output is not being read" in run.stderr
        run.start_reading()
        run.process.terminate()
        assert run.wait() == 0
    assert f"heard {count} frames" in run.stderr
    assert f"missed {count - len(run.lines)} telegrams" in run.stderr
    assert volumes(run.telegrams()) == list(range(len(run.lines)))


def test_a_file_waits_for_a_slow_reader(tmp_path):
    log = write_log(tmp_path / "log", (water_frame(n, framing="A") for n in range(12_000)))
    with listening("--device", log, read=False) as run:
        with pytest.raises(subprocess.TimeoutExpired):
            run.process.wait(2)
        run.start_reading()
        assert run.wait() == 0
    assert volumes(run.telegrams()) == list(range(12_000))


def test_a_full_disk_is_a_failure():
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [WMBUS, "listen", "--device", "demo", "--count", "1"]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert "No space left" in result.stderr


def test_count_takes_whole_messages_of_the_chosen_meters(tmp_path):
    address = wmbus.Address("00001234", "DMO", 1, 7)
    fragments = wmbus.build_frames(address, wmbus.build_record("volume", 5), fragment_size=6)
    frames = [water_frame(1), *fragments, water_frame(2, "77770001"), water_frame(3, "77770002")]
    log = write_log(tmp_path / "log", frames)
    result = run_wmbus("listen", "--device", log, "--meter", 1234, "--meter", "7*", "--count", 2)
    assert len(fragments) > 1
    assert volumes(json_lines(result.stdout)) == [5, 2]


def test_a_silent_duration_ends_with_likely_causes():
    with Emulator() as stick:
        result = run_wmbus("listen", "--device", stick.path, "--mode", "S1", "--duration", "0.2s")
    assert (result.returncode, result.stdout) == (0, "")
    assert "does not send in S1" in result.stderr


def test_options_take_precedence_over_the_config(tmp_path):
    log = write_log(tmp_path / "log", [water_frame(1), water_frame(2, "22222222")])
    config = tmp_path / "wmbus.toml"
    config.write_text(f'format = "csv"\nmeters = [22222222]\n[[devices]]\ndevice = "{log}"')
    assert ",22222222," in run_wmbus("listen", "--config", config).stdout
    result = run_wmbus("listen", "--config", config, "--format", "json", "--meter", "12345678")
    assert json.loads(result.stdout)["id"] == "12345678"


@pytest.mark.parametrize(
    ("args", "status", "words"),
    [
        ([], 2, "--device demo"),
        (["--device", "/dev/no-such-stick"], 1, "Is it plugged in?"),
        (["--device", "demo", "--mode", "X9"], 2, "not a radio mode"),
        (["--device", "demo", "--device", "demo"], 2, "given twice"),
        (["--device", "demo", "--meter", KEY], 2, "looks like a key"),
        (["--device", "demo", "--forward"], 2, "needs a broker"),
        (["--config", "no-such.toml"], 2, "no-such.toml"),
    ],
)
def test_an_error_is_one_line(args, status, words):
    result = run_wmbus("listen", *args)
    assert (result.returncode, result.stdout) == (status, "")
    assert words in result.stderr and result.stderr.count("\n") == 1
    assert KEY not in result.stderr
