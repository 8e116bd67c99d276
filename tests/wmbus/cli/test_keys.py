import os
import select
import subprocess

import pytest

from tests.support.key_files import (
    CLEAR_FRAME,
    GAS,
    GAS_FRAME,
    KEM_XML,
    KEY_A,
    KEY_B,
    by_id,
    kem,
    secrets,
    shows_a_key,
)
from tests.support.programs import WMBUS, json_lines, run_wmbus
from wmbus import KeyFormatError, build_frames
from wmbus.cli.key_options import given_keys, key_ring
from wmbus.keys.files import load_keys

UNDER_A_DEFAULT_KEY = "1944304C72242421D401A2013D4013DD8B46A4999C1293E582CC"
WITH_A_PASSWORD = build_frames(GAS, "02FD163412", security_mode=5, key=KEY_A)[0].hex()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "keys"


@pytest.fixture
def keys(folder):
    """Run `wmbus keys ...` on the folder, and check that it shows no key and no traceback."""

    def run(*args, status=0, **options):
        result = run_wmbus("keys", *args, "--keys", folder, **options)
        said = result.stdout + result.stderr
        assert result.returncode == status, said
        assert not shows_a_key(said) and "Traceback" not in said
        return result

    return run


def test_add_list_decode_remove(keys, folder):
    keys("add", "12345678", *bytes.fromhex(KEY_A).hex(" ").split(), "--name", "cellar")
    assert json_lines(keys("list").stdout) == [
        {
            "id": "12345678",
            "name": "cellar",
            "keys": 1,
            "min_security": "encrypted",
            "file": "12345678.toml",
        }
    ]
    (telegram,) = json_lines(run_wmbus("decode", GAS_FRAME, "--keys", folder).stdout)
    assert (telegram["name"], telegram["readings"]["volume_m3"]) == ("cellar", 28504.27)
    keys("remove", "12345678")
    assert not list(folder.iterdir())
    assert "no key file is for meter 12345678" in keys("remove", "12345678", status=1).stderr


def test_add_to_the_default_folder_from_a_pipe():
    assert run_wmbus("keys", "add", "12345678", input=f"{KEY_A}\n").returncode == 0
    assert secrets(load_keys().find(GAS)) == [KEY_A]


def test_a_different_key_needs_force_which_no_variable_gives(keys, folder):
    keys("add", "12345678", KEY_A)
    refused = keys("add", "12345678", KEY_B, status=1, env={**os.environ, "WMBUS_FORCE": "1"})
    assert "--force" in refused.stderr
    keys("add", "12345678", KEY_B, "--force")
    assert (folder / "12345678.key").read_text() == f"{KEY_B}\n"


def test_settings_and_further_keys(keys, folder):
    keys("add", "4B464D6750000009", KEY_A, "--min-security", "none")
    keys("add", "4B464D6750000009", KEY_B, "--authentication")
    keys("add", "4B464D6750000009", "ExampleKey123456", "--short-keys", "text", "--key-id", 32)
    keys("add", "4B464D6750000009", "--no-key", "--min-security", "encrypted")
    (meter,) = load_keys(folder)
    assert meter.candidates(32) == [bytes.fromhex(KEY_A), b"ExampleKey123456"]
    assert meter.authentication_key.secret == bytes.fromhex(KEY_B)
    assert meter.min_security == "encrypted"


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (("add", KEY_A, "12345678"), "the id is first"),
        (("add", "12345678", KEY_A[:-1]), "has 31"),
        (("add", "12345678"), "no key was given"),
        (("add", "12345678", KEY_A, "--name", KEY_B), "looks like a key"),
        (("add", "12345678", KEY_A, "--key-id", KEY_B), "--key-id"),
        (("remove", "12345678", KEY_A), "extra argument"),
        (("import", KEY_A), "no such file"),
        (("check", GAS_FRAME, KEY_A, "--key", KEY_A), "the key as --key"),
    ],
)
def test_wrong_use_never_shows_the_key(keys, folder, args, cause):
    folder.mkdir()
    assert cause in keys(*args, status=2).stderr
    assert not list(folder.iterdir())


def test_import_is_all_or_nothing_unless_told(keys, folder, tmp_path):
    (tmp_path / "list.csv").write_text(f"id;key\n12345678;{KEY_A}\n22222222;1,12233E+29\n")
    refused = keys("import", tmp_path / "list.csv", status=2)
    assert "list.csv, row 3: a spreadsheet rounded" in refused.stderr
    assert not folder.exists()
    assert "1 added, 1 refused" in keys("import", tmp_path / "list.csv", "--skip-bad").stderr
    assert "1 unchanged" in keys("import", "-", input=f"12345678 {KEY_A}").stderr
    keys("import", "-", input=f"11111111 {KEY_A}\n12345678 {KEY_B}", status=1)
    assert by_id(load_keys(folder)) == {"12345678": [KEY_A]}


def test_bare_keys_are_imported_and_removed(keys, folder):
    keys("import", "-", input=f"{KEY_B}\n{KEY_A}\n")
    assert "the key fits" in keys("check", GAS_FRAME).stdout
    keys("remove", "unassigned")
    assert not list(folder.iterdir())


def test_every_way_to_give_a_password(keys, tmp_path):
    order, file = tmp_path / "order.kem", tmp_path / "password"
    order.write_bytes(kem(KEM_XML, "hunter2"))
    file.write_text("hunter2\r\n")
    assert "needs its password" in keys("import", order, status=2).stderr
    wrong = keys("import", order, "--password", "hunter3", status=2).stderr
    assert "wrong password" in wrong and "hunter" not in wrong
    assert "2 added" in keys("import", order, "--password-file", file).stderr
    keys("import", order, input="hunter2\n")
    keys("import", order, env={**os.environ, "WMBUS_PASSWORD": "hunter2"})


def test_reset_counter(tmp_path):
    def listen(counter):
        (frame,) = build_frames(GAS, "0C1427048502", security_mode=7, key=KEY_A, counter=counter)
        options = ("--device", "-", "--key", f"12345678={KEY_A}", "--db", tmp_path / "meters.db")
        return json_lines(run_wmbus("listen", *options, input=f"{frame.hex()}\n").stdout)[0][
            "state"
        ]

    reset = ("keys", "reset-counter", "12345678", "--db", tmp_path / "meters.db")
    assert (listen(100), listen(1)) == ("ok", "replay")
    assert run_wmbus(*reset).returncode == 0
    assert "no counter is stored" in run_wmbus(*reset).stderr
    assert listen(2) == "ok"


def on_a_terminal(args, dialogue):
    """Run the command on a pseudo-terminal, answer each prompt, and return all that it showed."""
    ours, theirs = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen([WMBUS, *map(str, args)], start_new_session=True, **streams) as process:
        shown = b""
        for prompt, answer in dialogue:
            while prompt.encode() not in shown:
                assert select.select([ours], [], [], 60)[0], shown
                shown += os.read(ours, 4096)
            os.write(ours, f"{answer}\n".encode())
        assert process.wait(60) == 0
    while select.select([ours], [], [], 0)[0]:
        shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    return shown.decode()


def test_a_terminal_is_asked_for_the_key_unseen_and_before_replacing(keys, folder):
    keys("add", "12345678", KEY_A)
    # The space comes only once echo is off, and what is typed before that is thrown away.
    dialogue = [("Key (not shown): ", KEY_B), ("Replace?", "y")]
    assert not shows_a_key(on_a_terminal(["keys", "add", "12345678", "--keys", folder], dialogue))
    assert secrets(load_keys(folder).find(GAS)) == [KEY_B]


def test_list_keeps_names_as_text_and_reports_bad_and_open_files(keys, folder):
    folder.mkdir()
    (folder / "12345678.toml").write_text(f'key = "{KEY_A}"\nname = "=1+1\\u001b[2J"')
    (folder / "12345678.toml").chmod(0o644)
    (folder / "22222222.key").write_text("oops")
    table = keys("list", "--format", "table", status=2)
    assert table.stdout.splitlines()[1].split()[:2] == ["12345678", "=1+1\\x1b[2J"]
    assert "other users can read" in table.stderr and "22222222.key" in table.stderr
    assert "12345678,,'=1+1" in keys("list", "--format", "csv", status=2).stdout


@pytest.mark.parametrize(
    ("args", "status", "verdict"),
    [
        ((GAS_FRAME, "--key", KEY_A), 0, "ELS 12345678: the key fits"),
        ((GAS_FRAME, "--key", KEY_B), 1, "ELS 12345678: the key does not fit"),
        ((GAS_FRAME, "--key", f"11111111={KEY_A}"), 1, "ELS 12345678: no key is on file"),
        ((GAS_FRAME, "--key", f"KAM-12345678={KEY_A}"), 1, "only one for 12345678.M=KAM"),
        ((CLEAR_FRAME, "--key", KEY_A), 1, "not encrypted"),
        ((WITH_A_PASSWORD, "--key", KEY_A), 0, "the key fits"),
        ((UNDER_A_DEFAULT_KEY,), 1, "no key is on file, but its maker's default key fits"),
        ((UNDER_A_DEFAULT_KEY, "--key", KEY_A), 1, "does not fit, but its maker's default key"),
        ((GAS_FRAME[:-20], "--key", KEY_A), 1, "cannot tell"),
    ],
)
def test_check(args, status, verdict):
    result = run_wmbus("keys", "check", *args)
    assert result.returncode == status and verdict in result.stdout


@pytest.mark.parametrize(
    "option",
    [
        KEY_B,
        f"12345678={KEY_B}",
        "ABEiM0RVZneImaq7zN3u/w==",
        "12345678=ABEiM0RVZneImaq7zN3u/w==",
        f"*.M=ELS,!2*={KEY_B}",
    ],
)
def test_forms_of_the_key_option(option):
    assert secrets(given_keys([option]).find(GAS)) == [KEY_B]


def test_a_swapped_key_option():
    with pytest.raises(KeyFormatError, match=r"^--key: this looks like a key") as refusal:
        given_keys([f"{KEY_A}=12345678"])
    assert not shows_a_key(str(refusal.value))


def test_the_key_option_goes_before_the_folder_whose_bad_file_is_a_warning(tmp_path, capsys):
    (tmp_path / "12345678.key").write_text(KEY_A)
    (tmp_path / "22222222.key").write_text("oops")
    assert secrets(key_ring(tmp_path, [f"12345678={KEY_B}"]).find(GAS)) == [KEY_B, KEY_A]
    assert "22222222.key" in capsys.readouterr().err
