import json

import pytest

from tests.support.key_files import GAS, KEY_A, KEY_B, by_id, secrets, shows_a_key
from wmbus import Address, KeyFormatError
from wmbus.keys.files import load_keys

GAS_FILE = f"name=gas\nid=12345678\nkey={KEY_A}\ndriver=auto:t1\n"


def load(tmp_path, text):
    (tmp_path / "meters").write_text(text)
    return load_keys(tmp_path / "meters")


@pytest.mark.parametrize("given", ["etc/wmbusmeters.d", "etc/wmbusmeters.conf", "etc", "."])
def test_a_configuration_by_any_of_its_paths(tmp_path, given):
    folder = tmp_path / "etc" / "wmbusmeters.d"
    folder.mkdir(parents=True)
    (folder.parent / "wmbusmeters.conf").write_text("device=auto:t1\n")
    (folder / "Gas").write_text(f"# cellar\r\n{GAS_FILE}shell=touch {tmp_path}/ran key=1\n")
    (folder / "Gas~").write_text(GAS_FILE.replace(KEY_A, KEY_B))
    (folder / "water.conf").write_text("name = water\nid = 2345678\nkey = NOKEY\n")
    (folder / "wired").write_text("name=wired\nid=p0\n")
    ring = load_keys(tmp_path / given)
    assert by_id(ring) == {"12345678": [KEY_A], "02345678": []}
    assert ring.find(GAS).name == "gas"
    assert not (tmp_path / "ran").exists()


def test_id_expressions(tmp_path):
    ring = load(tmp_path, f"id=1*.M=ELS,!1111*,abcdef01,222222222D2C1B16\nkey={KEY_A}")
    assert secrets(ring.find(GAS)) == [KEY_A]
    assert ring.find(Address("ABCDEF01", "ABC"))
    assert ring.find(Address("22222222", "KAM", 0x1B, 0x16))
    assert not ring.find(Address("22222222", "KAM", 0x1B, 0x07))
    assert not ring.find(Address("11110000", "ELS"))
    assert not ring.find(Address("12345678", "ABC"))


def test_sixteen_digits_are_eight_bytes_here(tmp_path):
    assert secrets(load(tmp_path, f"id=12345678\nkey={KEY_A[:16]}").find(GAS)) == [KEY_A[:16]]


METERS = [
    {"name": "gas", "driver": "auto", "id": "12345678", "key": KEY_A},
    {"name": "water", "id": 2345678, "key": ""},
]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"conf": {"device": "auto"}, "meters": METERS, "mqtt": {"password": "x"}}),
        json.dumps(METERS, indent=2),
        json.dumps({"meters": [GAS_FILE, "name=water\nid=02345678"]}),
        f"meters:\n  - name: gas\n    id: '12345678' # cellar\n    key: \"{KEY_A}\"\n"
        "  - id: 02345678\n    name: water\nmqtt: {}\n",
        f"meters:\n  - |-\n    name=gas\n    id=12345678\n    key={KEY_A}\n"
        "  - |-\n    id=2345678\n",
        f"{GAS_FILE}\nname=water\nid=02345678\n",
    ],
)
def test_add_on_options(tmp_path, text):
    ring = load(tmp_path, text)
    assert by_id(ring) == {"12345678": [KEY_A], "02345678": []}
    assert ring.find(GAS).name == "gas"


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        (f"name=gas\nkey={KEY_A[:-1]}\nid=12345678", "line 2: .* has 31"),
        (f"id={KEY_A}\nkey=12345678", "looks like a key"),
        (f"{GAS_FILE}key={KEY_B}", "line 5: this key has no id"),
        (json.dumps({"meters": [{"id": "../x", "key": KEY_A}]}), "meter 1: a meter's id"),
        (json.dumps({"meters": METERS})[:-20], "line 1: this is not JSON"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_refusals(tmp_path, text, refusal):
    with pytest.raises(KeyFormatError, match=refusal) as error:
        load(tmp_path, text)
    assert not shows_a_key(str(error.value))
