import shutil

import pytest

from tests.support.key_files import GAS, KEY_A, KEY_B, by_id, secrets
from wmbus import KeyFormatError
from wmbus.keys.files import default_folder
from wmbus.keys.watch import KeyWatcher


def put(file, text, mode=0o600):
    """Write as an editor does, which also shows on a file system with a coarse clock."""
    new = file.with_name(".new")
    new.write_text(text)
    new.chmod(mode)
    new.replace(file)


def test_added_changed_and_removed_files(tmp_path, caplog):
    watcher = KeyWatcher(tmp_path)
    assert not watcher.poll()
    for key in (KEY_A, KEY_B):
        put(tmp_path / "12345678.key", key)
        assert watcher.poll()
        assert secrets(watcher.ring.find(GAS)) == [key]
    put(tmp_path / "12345678.key", KEY_B)
    assert not watcher.poll()
    (tmp_path / "12345678.key").unlink()
    assert watcher.poll()
    assert watcher.ring.find(GAS) is None
    assert not caplog.messages


def test_a_file_that_turns_bad_keeps_its_keys_and_is_reported_once(tmp_path, caplog):
    put(tmp_path / "12345678.key", KEY_A)
    watcher = KeyWatcher(tmp_path)
    put(tmp_path / "12345678.key", KEY_B[:20])
    put(tmp_path / "22222222.key", KEY_B)
    assert watcher.poll()
    assert not watcher.poll()
    assert by_id(watcher.ring) == {"12345678": [KEY_A], "22222222": [KEY_B]}
    (warning,) = caplog.messages
    assert "12345678.key, line 1" in warning


@pytest.mark.parametrize("spoilt", ["", f"12345678;{KEY_B}\n22222222;{KEY_B[:27]}"])
@pytest.mark.parametrize("watched", [".", "list.csv"])
def test_a_half_written_list_changes_nothing(tmp_path, caplog, watched, spoilt):
    put(tmp_path / "list.csv", f"12345678;{KEY_A}")
    watcher = KeyWatcher(tmp_path / watched)
    put(tmp_path / "list.csv", spoilt)
    assert not watcher.poll()
    assert secrets(watcher.ring.find(GAS)) == [KEY_A]
    assert len(caplog.messages) == 1


def test_a_folder_that_goes_missing_keeps_its_keys(tmp_path, caplog):
    folder = tmp_path / "keys"
    folder.mkdir()
    put(folder / "12345678.key", KEY_A)
    watcher = KeyWatcher(folder)
    shutil.rmtree(folder)
    assert not watcher.poll() and not watcher.poll()
    assert watcher.ring.find(GAS) and len(caplog.messages) == 1


def test_the_default_folder_may_appear_later():
    watcher = KeyWatcher()
    default_folder().mkdir(parents=True)
    put(default_folder() / "12345678.key", KEY_A)
    assert watcher.poll() and watcher.ring.find(GAS)


def test_a_start_needs_something_readable(tmp_path, caplog):
    with pytest.raises(KeyFormatError, match="no such file"):
        KeyWatcher(tmp_path / "missing")
    put(tmp_path / "11111111.key", "oops")
    with pytest.raises(KeyFormatError, match="11111111"):
        KeyWatcher(tmp_path)
    put(tmp_path / "12345678.key", KEY_A)
    assert KeyWatcher(tmp_path).ring.find(GAS)
    assert "left out" in caplog.text


def test_one_warning_for_keys_that_others_can_read(tmp_path, caplog):
    put(tmp_path / "11111111.key", KEY_A, 0o644)
    put(tmp_path / "22222222.key", KEY_A, 0o640)
    put(tmp_path / "33333333.toml", 'name = "no secret"', 0o644)
    KeyWatcher(tmp_path).poll()
    (warning,) = caplog.messages
    assert "11111111.key: other users can read this key file and 1 more" in warning
