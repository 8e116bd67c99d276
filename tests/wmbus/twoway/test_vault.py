import subprocess
import sys

import pytest

import wmbus
from tests.support.twoway import ADDRESS
from wmbus.keys.files import default_folder
from wmbus.keys.ring import KeyRing
from wmbus.keys.watch import KeyWatcher
from wmbus.security.secret import Secret
from wmbus.twoway import SendError
from wmbus.twoway.vault import FolderVault

KEY = Secret(bytes(16))
FILE = ".counters/20000001-be884ecc"
COUNTING = """
import sys, wmbus
from wmbus.security.secret import Secret
from wmbus.twoway.vault import FolderVault
vault = FolderVault(sys.argv[1], wmbus.KeyRing())
print(flush=True); input()
for _ in range(40):
    print(vault.next_counter(wmbus.Address("20000001", "XYZ"), Secret(bytes(16))))
"""


def next_counter(path, at_least=1, key=KEY, **options):
    return FolderVault(path, KeyRing(), **options).next_counter(ADDRESS, key, at_least)


def test_the_files_of_the_first_release_are_read_and_written(tmp_path):
    (tmp_path / ".counters").mkdir()
    (tmp_path / FILE).write_text("41\n")
    assert [next_counter(tmp_path, lowest) for lowest in (1, 100, 1)] == [42, 100, 101]
    assert (tmp_path / FILE).read_text() == "101\n"
    assert next_counter(tmp_path, key=Secret(bytes(range(16)))) == 1


def test_processes_never_share_a_number(tmp_path):
    command, pipes = [sys.executable, "-c", COUNTING, tmp_path], subprocess.PIPE
    children = [subprocess.Popen(command, stdin=pipes, stdout=pipes, text=True) for _ in range(2)]
    for child in children:
        child.stdout.readline()
    for child in children:
        print(file=child.stdin, flush=True)
    numbers = [int(line) for child in children for line in child.communicate()[0].split()]
    assert sorted(numbers) == list(range(1, 81))


def test_the_key_loader_and_watcher_pass_counters_by(tmp_path, caplog):
    (tmp_path / "20000001.key").touch(0o600)
    (tmp_path / "20000001.key").write_text("01" * 16)
    watcher = KeyWatcher(tmp_path)
    next_counter(tmp_path)
    assert not watcher.poll()
    assert [meter.id for meter in wmbus.load_keys(tmp_path)] == ["20000001"]
    assert caplog.text == ""


def test_with_a_list_of_keys_counters_go_to_the_default_folder_and_no_key_is_changed(tmp_path):
    (listed := tmp_path / "keys.csv").write_text("20000001," + "01" * 16)
    next_counter(listed)
    assert (default_folder() / FILE).exists()
    assert default_folder().stat().st_mode & 0o077 == 0
    vault = FolderVault(listed, KeyRing())
    with pytest.raises(wmbus.UsageError, match="saved in a folder"), vault.changing_key("20000001"):
        pass


@pytest.mark.parametrize("text", ["", "-5", "12x", "9" * 5000, "4294967295"])
def test_a_damaged_or_spent_counter_never_starts_again(tmp_path, text):
    (tmp_path / ".counters").mkdir()
    (tmp_path / FILE).write_text(text)
    with pytest.raises(wmbus.Error, match=r"no counter|used up"):
        next_counter(tmp_path)
    assert (tmp_path / FILE).read_text() == text


def test_a_place_that_cannot_hold_counters_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(wmbus.Error, match="--counters"):
        next_counter(tmp_path, counters=tmp_path / "file")


def test_one_key_change_at_a_time(tmp_path):
    one, other = FolderVault(tmp_path, KeyRing()), FolderVault(tmp_path, KeyRing())
    with one.changing_key("20000001"), other.changing_key("20000002"):  # noqa: SIM117
        with pytest.raises(SendError, match="being changed"), other.changing_key("20000001"):
            pass
