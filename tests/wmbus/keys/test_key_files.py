from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.key_files import GAS, KEY_A, KEY_B, KEY_C, by_id, secrets, shows_a_key
from wmbus import KeyFormatError
from wmbus.keys import meter_file, source
from wmbus.keys.files import default_folder, load_keys
from wmbus.keys.ids import Selector
from wmbus.keys.ring import Key, Meter

A, B, C = map(bytes.fromhex, (KEY_A, KEY_B, KEY_C))


def test_a_folder(tmp_path):
    files = {
        "12345678.key": f"# from the landlord\n{KEY_A}\n",
        "12345678.toml": 'name = "cellar"',
        "1234567-kitchen.KEY": KEY_B,
        "2222xxxx.key": KEY_C,
        "4B464D6750000009.key": KEY_B,
        "garage.toml": f'id = "33333333"\nkey = "{KEY_A}"',
        "supplier.csv": f"44444444;{KEY_B}",
        "55555555.txt": KEY_C,
        "66666666": KEY_C,
        "heat": f"name=heat\nid=77777777\nkey={KEY_A}",
        "README.txt": "Ask the landlord; he has the keys",
        "notes": "nothing",
        "88888888.key~": "old",
        "88888888.key.bak": "old",
        "._88888888.key": "\0\5",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "old").mkdir()
    ring = load_keys(tmp_path)
    assert by_id(ring) == {
        "12345678": [KEY_A],
        "01234567": [KEY_B],
        "2222*": [KEY_C],
        "4B464D6750000009": [KEY_B],
        "33333333": [KEY_A],
        "44444444": [KEY_B],
        "55555555": [KEY_C],
        "66666666": [KEY_C],
        "77777777": [KEY_A],
    }
    assert ring.find(GAS).name == "cellar"


def test_every_field_of_format_1(tmp_path):
    (tmp_path / "1234xxxx.toml").write_text(f"""
        format = 1
        key = "{KEY_A}"
        authentication_key = "{KEY_C}"
        name = "Küche"
        manufacturer = "els"
        version = 0x33
        device_type = 3
        exclude = ["12340001"]
        model = "some-model"
        min_security = "authenticated"
        [[keys]]
        key = "{KEY_B}"
        key_id = 0x20
        key_version = 1
    """)
    (meter,) = load_keys(tmp_path)
    assert meter == Meter(
        "1234*",
        (Key(A), Key(B, 0x20, 1)),
        "Küche",
        "ELS",
        "some-model",
        "authenticated",
        Key(C),
        0x33,
        3,
        (Selector("12340001"),),
    )
    assert meter_file.parse_toml_file(Path("1234xxxx"), meter_file.format_toml_file(meter)) == meter


@given(st.text(min_size=1))
def test_any_name_survives_the_file(name):
    meter = Meter("12345678", (Key(A, 1), Key(B)), name)
    assert meter_file.parse_toml_file(Path("12345678"), meter_file.format_toml_file(meter)) == meter


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("12345678.key", KEY_A[:-2], "line 1: a key is 32 hex digits, but this one has 30"),
        ("12345678.key", "", "empty"),
        ("12345678.toml", "", "empty"),
        ("12345678.toml", f"key = {KEY_A}", "not TOML.*line 1"),
        ("12345678.toml", f'kye = "{KEY_A}"', "unknown field `kye`"),
        ("12345678.toml", f'{KEY_A} = "key"', "unknown field `<hidden>`"),
        ("12345678.toml", f'[[keys]]\nkey = "{KEY_A}"\nid = 1', "unknown field `id`"),
        ("12345678.toml", f"key = 0x{KEY_A}", "expected text in quotes"),
        ("12345678.toml", f'min_security = "{KEY_A}"', '"none", "encrypted" or'),
        ("12345678.toml", 'format = 2\nnew = "field"', "upgrade wmbus"),
        ("12345678.toml", 'id = "87654321"', "differs"),
        ("12345678.toml", 'manufacturer = "Kamstrup"', "three letters"),
        ("kitchen.toml", f'key = "{KEY_A}"', "name the file after"),
        ("kitchen.key", KEY_A, "name the file after"),
        (f"{KEY_A}.key", "12345678", "<hidden>.key"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(KeyFormatError, match=cause) as refusal:
        load_keys(tmp_path)
    assert str(tmp_path) in str(refusal.value)
    assert not shows_a_key(str(refusal.value))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "12345678.toml").write_bytes(f'name = "Küche"\r\nkey = "{KEY_A}"'.encode(encoding))
    meter = load_keys(tmp_path).find(GAS)
    assert (meter.name, secrets(meter)) == ("Küche", [KEY_A])


def test_on_error_spares_the_other_meters(tmp_path):
    (tmp_path / "11111111.key").write_text("oops")
    told = []
    with pytest.raises(KeyFormatError):
        load_keys(tmp_path, on_error=told.append)
    (tmp_path / "12345678.key").write_text(KEY_A)
    assert load_keys(tmp_path, on_error=told.append).find(GAS)
    assert len(told) == 1 and "11111111.key" in told[0]


def test_the_default_folder_may_be_absent():
    assert not list(load_keys())
    default_folder().mkdir(parents=True)
    (default_folder() / "12345678.key").write_text(KEY_A)
    assert load_keys().find(GAS)


def test_a_missing_path_is_refused_and_may_be_a_key():
    with pytest.raises(KeyFormatError, match="<hidden>: no such file"):
        load_keys(KEY_A)


def test_an_empty_path_is_not_the_current_folder():
    with pytest.raises(KeyFormatError, match="empty"):
        load_keys("")


def test_a_file_past_the_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(source.MAX_FILE_SIZE + 1)
    with pytest.raises(KeyFormatError, match="32 MB at most"):
        load_keys(tmp_path / "huge.csv")


def test_a_toml_name_of_endless_parts_is_refused_unread(tmp_path):
    (tmp_path / "12345678.toml").write_text(f"# {'.' * 300}\n{'a.' * 100_000}key = 1")
    with pytest.raises(KeyFormatError, match=r"200 dots at most \(at line 2\)"):
        load_keys(tmp_path)
