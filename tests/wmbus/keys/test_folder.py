import errno
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.key_files import GAS, KEY_A, KEY_B, KEY_C, by_id, secrets
from wmbus import Address, Error
from wmbus.keys.files import load_keys
from wmbus.keys.folder import KeyConflictError, add_keys, drop_key, remove_meter, save_meters
from wmbus.keys.ring import Key, Meter, select_meters, unassigned_keys

A, B, C = (Key(bytes.fromhex(key)) for key in (KEY_A, KEY_B, KEY_C))


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_files_are_private_and_as_simple_as_they_can_be(tmp_path):
    folder = tmp_path / "new" / "keys"
    meters = [Meter("12345678", (A,)), Meter("22222222", (B,), "hall"), unassigned_keys([A, C])]
    assert save_meters(folder, meters + select_meters("33*,!334*", (C,))) == {"added": 4}
    assert contents(folder) == {
        "12345678.key": f"{KEY_A}\n",
        "22222222.toml": f'key = "{KEY_B}"\nname = "hall"\n',
        "33xxxxxx.toml": f'key = "{KEY_C}"\nexclude = ["334*"]\n',
        "unassigned.key": f"{KEY_A}\n{KEY_C}\n",
    }
    assert {file.stat().st_mode & 0o777 for file in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700
    assert save_meters(folder, meters) == {"unchanged": 3}


@pytest.mark.parametrize("manufacturer", [None, "ELS"])
def test_a_different_key_stops_the_whole_batch(tmp_path, manufacturer):
    save_meters(tmp_path, [Meter("12345678", (A,))])
    batch = [Meter("11111111", (C,)), Meter("12345678", (B,), manufacturer=manufacturer)]
    with pytest.raises(KeyConflictError, match="12345678 already has a different key"):
        save_meters(tmp_path, batch)
    assert contents(tmp_path) == {"12345678.key": f"{KEY_A}\n"}


@pytest.mark.parametrize(("choice", "kept"), [("replace", [KEY_B]), ("keep", [KEY_A, KEY_B])])
def test_replacing_or_keeping_spares_the_rest_of_the_file(tmp_path, choice, kept):
    further = f'[[keys]]\nkey = "{KEY_C}"\nkey_id = 32\n'
    (tmp_path / "12345678.toml").write_text(f'# mine\nname = "x"\nkey = "{KEY_A}"\n{further}')
    save_meters(tmp_path, [Meter("12345678", (B,), "theirs")], choice)
    meter = load_keys(tmp_path).find(GAS)
    assert [secret.hex().upper() for secret in meter.candidates()] == kept
    assert meter.name == "x" and C.secret in meter.candidates(32)
    assert (tmp_path / "12345678.toml").read_text().startswith("# mine\n")


def test_a_file_that_cannot_be_read_is_not_overwritten_unasked(tmp_path):
    (tmp_path / "12345678.toml").write_text(f"key = {KEY_A}")
    with pytest.raises(KeyConflictError, match="cannot be read"):
        save_meters(tmp_path, [Meter("12345678", (B,))])
    save_meters(tmp_path, [Meter("12345678", (B,))], "replace")
    assert by_id(load_keys(tmp_path)) == {"12345678": [KEY_B]}


def test_two_manufacturers_get_a_file_each(tmp_path):
    for selection, key in (("ELS-12345678", A), ("KAM-12345678", B)):
        save_meters(tmp_path, select_meters(selection, (key,)))
    assert set(contents(tmp_path)) == {"12345678.toml", "12345678-KAM.toml"}
    with pytest.raises(Error, match="say which"):
        remove_meter(tmp_path, Meter("12345678"))
    remove_meter(tmp_path, Meter("12345678", manufacturer="ELS"))
    assert by_id(load_keys(tmp_path)) == {"12345678": [KEY_B]}


def test_wildcards_that_differ_in_their_exclusions_stay_apart(tmp_path):
    meters = select_meters("*,!1*", (A,)) + select_meters("*", (B,))
    assert save_meters(tmp_path, meters) == {"added": 2}
    assert save_meters(tmp_path, meters) == {"unchanged": 2}


def test_a_list_in_the_folder_is_never_rewritten(tmp_path):
    (tmp_path / "list.csv").write_text(f"12345678;{KEY_A}")
    with pytest.raises(Error, match=r"list\.csv.*edit it"):
        save_meters(tmp_path, [Meter("12345678", (B,))], "replace")
    with pytest.raises(Error, match=r"list\.csv.*edit it"):
        remove_meter(tmp_path, Meter("12345678"))
    assert contents(tmp_path) == {"list.csv": f"12345678;{KEY_A}"}


def test_an_id_never_becomes_a_path(tmp_path):
    with pytest.raises(Error):
        save_meters(tmp_path / "keys", [Meter("../../x", (A,))])
    assert [path.name for path in tmp_path.rglob("*")] == ["keys"]


def test_a_full_disk_changes_nothing(tmp_path, monkeypatch):
    save_meters(tmp_path, [Meter("12345678", (A,))])
    calls = itertools.count()

    def fsync(descriptor):
        if next(calls):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(Error, match="No space"):
        save_meters(tmp_path, [Meter("12345678", (B,)), Meter("22222222", (C,))], "replace")
    assert contents(tmp_path) == {"12345678.key": f"{KEY_A}\n"}


def test_writers_do_not_lose_each_others_keys(tmp_path):
    keys = [Key(bytes([number]) * 16) for number in range(8)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: add_keys(tmp_path, GAS, key), keys))
    assert set(load_keys(tmp_path).find(GAS).keys) == set(keys)


def test_a_key_change(tmp_path):
    (tmp_path / "12345678.key").write_text(KEY_A)
    add_keys(tmp_path, GAS, A, B)
    assert secrets(load_keys(tmp_path).find(GAS)) == [KEY_A, KEY_B]
    assert drop_key(tmp_path, GAS, A.secret)
    assert not drop_key(tmp_path, GAS, A.secret)
    with pytest.raises(Error, match="only key"):
        drop_key(tmp_path, GAS, B.secret)
    assert contents(tmp_path) == {"12345678.toml": f'key = "{KEY_B}"\n'}


def test_a_key_change_keeps_a_wildcards_rule_and_anothers_file(tmp_path):
    other = Meter("12345678", (C,), manufacturer="KAM")
    save_meters(tmp_path, [Meter("*", (A,), min_security="authenticated"), other])
    add_keys(tmp_path, GAS, B)
    ring = load_keys(tmp_path)
    assert (ring.find(GAS).keys, ring.find(GAS).min_security) == ((B, A), "authenticated")
    assert ring.find(Address("12345678", "KAM")).keys == (C, A)


class PowerCut(BaseException):
    pass


def test_a_key_change_can_be_cut_at_every_step(tmp_path, monkeypatch):
    for steps in itertools.count():
        folder = tmp_path / str(steps)
        folder.mkdir()
        (folder / "12345678.key").write_text(KEY_A)
        left, needed = iter(range(steps)), A

        def mortal(function, left=left):
            def step(*args, **options):
                if next(left, None) is None:
                    raise PowerCut
                return function(*args, **options)

            return step

        with monkeypatch.context() as patch:
            for name in ("fsync", "replace", "unlink"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            try:
                add_keys(folder, GAS, B)
                needed = B
                finished = drop_key(folder, GAS, A.secret)
            except PowerCut:
                finished = False
        assert needed in load_keys(folder).find(GAS).keys
        add_keys(folder, GAS, B)
        drop_key(folder, GAS, A.secret)
        assert contents(folder) == {"12345678.toml": f'key = "{KEY_B}"\n'}
        if finished:
            break
    assert steps >= 8
