import gzip
import json
import os
import pty
import subprocess
import sys

import pytest

import wmbus
from tests.support.programs import WMBUS, json_lines, run_wmbus
from wmbus.cli.inputs import LONG_FILE, name_inputs

WATER = "0F44AE0C785634120107780B13436587"
WATER_A = "0F44AE0C7856341201074447780B134365871E6D"
WATER_B = "1444AE0C7856341201078C2027780B134365877AC5"
GAS = (
    "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
)
KEY = "0102030405060708090A0B0C0D0E0F11"


def decode(*arguments, status=0, **options):
    done = run_wmbus("decode", *arguments, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return json_lines(done.stdout), done.stderr


def volumes(telegrams):
    return [telegram["readings"].get("volume_m3") for telegram in telegrams]


def pieces(text, size):
    return [text[at : at + size] for at in range(0, len(text), size)]


def test_arguments_files_and_a_pipe_in_their_order(tmp_path):
    (tmp_path / "log").write_text(f"telegram=|_{GAS}|+1\r\n", "utf-16")
    line = f"T1;1;1;2026-01-31 12:00:00.00Z;-71;;;0x{WATER}"
    key = f"--key=12345678.M=ELS={KEY}"
    telegrams, errors = decode(WATER_B, tmp_path / "log", "-", line, key, input=GAS)
    assert volumes(telegrams) == [876.543, 28504.27, 28504.27, 876.543]
    assert telegrams[3]["time"] == "2026-01-31T12:00:00.000Z"
    assert telegrams[3]["radio"] == {"mode": "T1", "rssi_dbm": -71}
    assert "time" not in telegrams[0]
    assert errors == ""


@pytest.mark.parametrize(
    ("arguments", "frames"),
    [
        (pieces(WATER, 2), [WATER]),
        (pieces(WATER_A, 4), [WATER_A]),
        ([f"0x{pair}," for pair in pieces(WATER, 2)], [WATER]),
        (pieces(GAS, 32), [GAS]),
        (pieces(GAS[:-2], 2), [GAS[:-2]]),
        ([WATER, GAS], [WATER, GAS]),
        ([GAS[:-2], GAS[:-4]], [GAS[:-2], GAS[:-4]]),
        ([WATER, *pieces(GAS, 2)], [WATER, GAS]),
        (["68", "03", "03", "68", "53", "01", "BB", "0F", "16"], ["680303685301BB0F16"]),
        (["10", "5B", "01", "5C", "16"], ["105B015C16"]),
        (pieces(WATER[:-2] + "E5", 2), [WATER[:-2] + "E5"]),
        (pieces(WATER[:-4] + "E5", 2), [WATER[:-4] + "E5"]),
    ],
)
def test_hex_that_the_shell_has_cut_at_its_spaces(arguments, frames):
    events = [e for _, batches in name_inputs(arguments) for batch in batches for e in batch]
    assert [event.data.hex().upper() for event in events] == frames


def test_a_file_whose_name_is_hex(tmp_path):
    (tmp_path / "2026-01-31").write_text(WATER)
    assert volumes(decode("2026-01-31", cwd=tmp_path)[0]) == [876.543]


def test_a_telegrams_state_is_no_failure():
    telegrams, _ = decode(GAS, GAS[:-8])
    assert [telegram["state"] for telegram in telegrams] == ["no_key", "damaged"]


def test_bad_lines_and_files_fail_the_run_but_not_the_rest(tmp_path):
    (tmp_path / "log").write_text(f"{WATER}\n\nnonsense\n{WATER}\n")
    (tmp_path / "log.gz").write_bytes(gzip.compress(WATER.encode()))
    telegrams, errors = decode("missing", ".", "log.gz", "log", cwd=tmp_path, status=1)
    assert len(telegrams) == 2
    missing, folder, packed, line = errors.splitlines()
    assert missing == "wmbus: cannot read missing: No such file or directory"
    assert folder == "wmbus: cannot read .: Is a directory"
    assert "zcat" in packed
    assert line.startswith("wmbus: log: line 3: not hex")


def test_frames_lost_on_the_air_are_told_briefly_and_are_no_failure():
    telegrams, errors = decode(input="T1;0;0;;19;13;00000000;0x\n" * 50 + WATER)
    assert len(telegrams) == 1
    assert len(errors.splitlines()) == 11
    assert "50 frames in all" in errors


def test_endless_bad_lines_are_summed_up():
    _, errors = decode(input="nonsense\n" * 500, status=1)
    assert len(errors.splitlines()) == 101
    assert "500 lines in all" in errors


def test_no_frame_at_all():
    assert "no frame" in decode(input="# nothing\n", status=1)[1]


@pytest.mark.parametrize(
    "arguments", [[KEY], [GAS, KEY], [*pieces(GAS, 2), KEY], [KEY + "G"], [f"12345678={KEY}"]]
)
def test_a_key_in_the_wrong_place_is_not_printed(arguments):
    done = run_wmbus("decode", *arguments)
    assert done.returncode == 1
    assert KEY[:16] not in done.stdout + done.stderr


@pytest.mark.parametrize("option", ["--framing=X", "--format=xml", "--key=12", "--meter=what"])
def test_wrong_use(option):
    assert decode(WATER, option, status=2)[0] == []


def test_framing_applies_where_the_input_does_not_say():
    damaged = WATER_B[:-2] + "00"
    telegrams, _ = decode("--framing", "b", damaged, f"T1;1;1;;1;1;;0x{WATER}")
    assert [telegram["state"] for telegram in telegrams] == ["damaged", "ok"]


def test_one_meter_of_several():
    other = WATER.replace("78563412", "11111111")
    assert [t["id"] for t in decode(WATER, other, "--meter", "1111*")[0]] == ["11111111"]
    assert "no telegram matches" in decode(WATER, "--meter", "22222222")[1]


def test_our_own_output_decodes_again_once_the_key_is_known():
    line = f"C1;1;1;2026-01-31 12:00:00.00Z;-71;;;0x{GAS}"
    without_key = run_wmbus("decode", line).stdout
    assert decode("--key", KEY, input=without_key) == decode("--key", KEY, line)


def test_fragments_join_across_inputs_and_in_our_own_output():
    address = wmbus.decode(WATER).address
    frames = wmbus.build_frames(address, "0B13436587" * 80, security_mode=7, key=KEY, counter=1)
    first = run_wmbus("decode", "--key", KEY, *(frame.hex() for frame in frames)).stdout
    assert [t["state"] for t in json_lines(first)] == ["waiting"] * (len(frames) - 1) + ["ok"]
    assert len(frames) > 1
    assert decode("--key", KEY, input=first)[0] == json_lines(first)
    assert decode("--key", KEY, input=first.splitlines()[-1])[0] == json_lines(first)


def test_a_pipe_is_answered_line_by_line():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([WMBUS, "decode", "-"], text=True, bufsize=1, **pipes) as process:
        for _ in range(2):
            print(WATER, file=process.stdin)
            assert json.loads(process.stdout.readline())["id"] == "12345678"
    assert process.returncode == 0


def test_a_closed_pipe_ends_it_quietly(tmp_path):
    (tmp_path / "log").write_text(f"{WATER}\n" * 5000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([WMBUS, "decode", tmp_path / "log"], **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_a_long_file_shows_progress_on_a_terminal_only(tmp_path):
    (tmp_path / "log").write_text(f"#{' ' * 999}\n" * (LONG_FILE // 1000) + WATER)
    assert decode(tmp_path / "log")[1] == ""
    screen, terminal = pty.openpty()
    command = [WMBUS, "decode", tmp_path / "log"]
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        while b"100%" not in shown:
            shown += os.read(screen, 4096)
        assert volumes(json_lines(process.stdout.read())) == [876.543]
    os.close(screen)
    os.close(terminal)


def test_without_input_on_a_terminal_it_does_not_wait():
    screen, terminal = pty.openpty()
    assert "give a frame" in decode(stdin=terminal, status=2)[1]
    os.close(screen)
    os.close(terminal)


def test_plain_hex_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "wmbus", "decode", GAS, "--key", KEY]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "dongles.text.stream" in imported
    assert not imported & {"asyncio", "serial", "rich", "csv", "dongles.text.formats"}
