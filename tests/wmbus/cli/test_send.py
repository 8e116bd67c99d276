import os
import pty
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

import wmbus
from tests.support.programs import WMBUS, json_lines, run_wmbus
from wmbus.cli.send import command
from wmbus.transport import sitp

KEY = "00112233445566778899AABBCCDDEEFF"
VALVE_KEY, WRAPPER_KEY = "20" * 16, "10" * 16
DEMO = ("20000001", "--device", "demo")


def send(*args):
    return CliRunner().invoke(command, list(map(str, args)), catch_exceptions=False)


def user_files():
    return list(Path(os.environ["XDG_CONFIG_HOME"]).iterdir())


def test_the_demo_meters_answer_is_authenticated():
    result = run_wmbus("send", "read", *DEMO)
    (telegram,) = json_lines(result.stdout)
    assert (result.returncode, telegram["id"], telegram["message"]) == (0, "20000001", "RSP-UD")
    assert (telegram["security"]["mode"], telegram["security"]["authenticated"]) == (7, True)
    assert (telegram["readings"]["volume_m3"] > 0, telegram["name"]) == (True, "Garden")


@pytest.mark.parametrize(
    ("args", "authenticated"),
    [
        (("clock", *DEMO, "--zone", "+01:00"), False),
        (("install", *DEMO), False),
        (("valve", *DEMO, "close", "--yes"), True),
        (("change-key", *DEMO, "--yes"), True),
    ],
)
def test_the_demo_obeys_and_leaves_the_users_files_alone(args, authenticated):
    (outcome,) = json_lines(send(*args).stdout)
    assert (outcome["outcome"], outcome["authenticated"]) == ("done", authenticated)
    assert user_files() == []


def test_a_refusal_is_one_line_and_status_1():
    result = run_wmbus("send", "clock", *DEMO, "--adjust", "-100")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.splitlines()[-1].startswith("wmbus: the meter refused: parameter")


@pytest.mark.parametrize("args", [("valve", *DEMO, "open"), ("change-key", *DEMO)])
def test_without_a_terminal_or_yes_nothing_is_switched(args):
    result = run_wmbus("send", *args, input="y\n", env=os.environ | {"WMBUS_YES": "1"})
    assert (result.returncode, result.stdout) == (2, "")
    assert "--yes" in result.stderr


@pytest.mark.parametrize(("answer", "status"), [(b"y\n", 0), (b"\n", 1)])
def test_on_a_terminal_it_asks(answer, status):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    args = [WMBUS, "send", "valve", *DEMO, "close", "--format", "table"]
    result = subprocess.run(args, stdin=terminal, capture_output=True, text=True, timeout=60)
    os.close(keyboard)
    os.close(terminal)
    assert "Cut off the supply at meter 20000001?" in result.stderr
    assert (result.returncode, "done: " in result.stdout) == (status, status == 0)


@pytest.mark.parametrize("profile", ["A", "B", "C", "D", "P2"])
@pytest.mark.parametrize("action", ["read", "install", "clock", "clear-errors", "change-key"])
def test_a_dry_run_prints_frames_and_touches_nothing(action, profile, tmp_path):
    (tmp_path / "12345678.key").write_text(KEY)
    options = "--profile", profile, "--keys", tmp_path, "--device", tmp_path / "no such port"
    result = send(action, "12345678.M=ELS", "--dry-run", "--format", "table", *options)
    lines = [line.split() for line in result.stdout.splitlines()]
    telegrams = [wmbus.decode(frame, framing="stripped") for _, frame in lines]
    assert [telegram.message for telegram in telegrams] == [name for name, _ in lines] != []
    assert {(telegram.id, telegram.manufacturer) for telegram in telegrams} == {("12345678", "ELS")}
    assert KEY not in result.output
    assert (
        [file.name for file in tmp_path.iterdir()],
        (tmp_path / "12345678.key").read_text(),
    ) == (
        ["12345678.key"],
        KEY,
    )
    assert user_files() == []


def dry_run(tmp_path, *args):
    """The result, and its frames as the owner of the keys reads them."""
    further = f'[[keys]]\nkey = "{VALVE_KEY}"\nkey_id = 0x20\nkey_version = 3\n'
    further += f'[[keys]]\nkey = "{WRAPPER_KEY}"\nkey_id = 0x10\n'
    (tmp_path / "12345678.toml").write_text(f'key = "{KEY}"\nmanufacturer = "ELS"\n{further}')
    result = send(*args, "--dry-run", "--keys", tmp_path)
    keys = wmbus.load_keys(tmp_path)
    return result, [wmbus.decode(line, keys=keys) for line in result.stdout.splitlines()]


@pytest.mark.parametrize("profile", "ABD")
def test_a_dry_run_is_under_the_real_keys_and_counters_that_no_meter_takes(profile, tmp_path):
    result, (order, _) = dry_run(tmp_path, "valve", "12345678", "close", "--profile", profile)
    (block,) = order.details["sitp"]
    assert (order.state, order.id, order.manufacturer) == ("ok", "12345678", "ELS")
    assert (block["authenticated"], block["key_version"], block["key_counter"]) == (True, 3, 0)
    assert order.security.counter == (None if profile == "A" else 0)
    assert "nothing is sent" in result.stderr and "the meter's own key" in result.stderr


def test_a_dry_run_wraps_no_key_that_a_meter_would_take(tmp_path):
    _, (_, transfer, *_) = dry_run(tmp_path, "change-key", "12345678", "--profile", "A")
    (block,) = sitp.parse(transfer.layers.opened.data)
    assert (block.key_id, sitp.unwrap(block.content, bytes.fromhex(WRAPPER_KEY))) == (0x10, None)


def test_a_dry_run_never_reuses_a_counter_under_a_p2_key(tmp_path):
    result, telegrams = dry_run(tmp_path, "clock", "12345678", "--profile", "P2")
    assert {telegram.state for telegram in telegrams} == {"wrong_key"}
    assert "a made-up key" in result.stderr


@pytest.mark.parametrize(
    ("args", "note"),
    [(("--set",), "needs key 22"), (("--adjust", 100), "in the simulation, the meter refused")],
)
def test_a_dry_run_says_what_would_stop_the_real_command(args, note, tmp_path):
    result, telegrams = dry_run(tmp_path, "clock", "12345678", *args)
    assert (result.exit_code, telegrams[-1].message) == (0, "SND-NKE")
    assert note in result.stderr


def test_a_dry_run_of_the_demo_as_json():
    lines = json_lines(send("read", *DEMO, "--dry-run", "--format", "json").stdout)
    assert wmbus.decode(lines[0]["frame"]).address == wmbus.Address("20000001", "DMO", 1, 7)
    assert [wmbus.decode(line["frame"]).message for line in lines] == ["REQ-UD2", "SND-NKE"]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (("read", "20000001"), "no stick is named"),
        (("read", "2000*", "--device", "demo"), "one meter"),
        (("read", KEY, "--device", "demo"), "looks like a key"),
        (("read", *DEMO, "--mode", "T1"), "two-way mode"),
        (("read", *DEMO, "--profile", "C"), "certificate"),
        (("read", *DEMO, "--certificate", "x"), "both"),
        (("read", "20000001", "--device", "-"), "cannot transmit"),
        (("clock", *DEMO, "--set", "--adjust", "1"), "not both"),
        (("clock", *DEMO, "--zone", "Mars/Olympus"), "offset"),
        (("clear-errors", *DEMO, "--mask", "all"), "number"),
    ],
)
def test_wrong_use(args, cause):
    with pytest.raises(wmbus.UsageError, match=cause):
        send(*args)


@pytest.mark.parametrize("name", [None, *command.commands])
def test_the_help_is_honest(name):
    text = send(*filter(None, [name]), "--help").stdout
    assert "None of this has met a real meter" in text
    assert "too soon for any stick" in text
