import re
from pathlib import Path

import pytest

from tests.support.vectors import ROOT
from wmbus import UsageError
from wmbus.gateway.config import Device, load_config, pair_up

VERSION_1 = Path(__file__).with_name("config-version-1.toml")


def test_version_1_opens_with_paths_beside_the_file():
    config = load_config(VERSION_1)
    assert config.devices == [
        Device("/dev/ttyUSB0", "T1,C1", "im871a"),
        Device("socket://attic:2000", ["S1"]),
    ]
    assert (config.meters, config.format) == (["12345678", "4120*"], "json")
    assert (config.keys, config.models) == (str(VERSION_1.with_name("keys")), "/etc/wmbus/models")
    assert config.store.path == str(VERSION_1.with_name("Zähler.db"))
    assert config.mqtt.password_file == str(VERSION_1.with_name("mqtt-password"))
    assert (config.store.commit_seconds, config.mqtt.discovery) == (5, False)
    assert config.wired[0].addresses == [48, "12345678"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_usual_encoding_and_line_end(encoding, tmp_path):
    text = VERSION_1.read_text("utf-8")
    (tmp_path / "plain").write_text(text, "utf-8")
    (tmp_path / "saved").write_text(text, encoding, newline="\r\n")
    assert load_config(tmp_path / "saved") == load_config(tmp_path / "plain")


def test_text_as_pasted_from_a_web_page(tmp_path):
    (tmp_path / "c").write_text('version = "1"\nformat\u00a0= \u201cCSV\u201d', "utf-8")
    assert load_config(tmp_path / "c").format == "csv"


def test_the_manuals_example_opens(tmp_path):
    manual = (ROOT / "docs" / "configuration.md").read_text("utf-8")
    (tmp_path / "wmbus.toml").write_text(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)[0])
    assert load_config(tmp_path / "wmbus.toml").devices


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[store]\npth = "x"', "store.pth is not a setting; did you mean path?"),
        ('[store]\ncommit_seconds = "x"', "store.commit_seconds: must be a number"),
        ('[[devices]]\ndevice = "a"\n[[devices]]\nmode = "T1"', "devices[2].device is missing"),
        ('[[devices]]\ndevice = "a"\nmode = "X"', "devices[1].mode: 'X' is not a radio mode"),
        ('[[devices]]\ndevice = "a"\ndongle = "X"', "devices[1].dongle: 'X' is not a kind"),
        ('[[devices]]\ndevice = "a"\nkeys = "k"', "move it above the first [table]"),
        ('[devices]\ndevice = "a"', "starts with [[devices]]"),
        ('db = "a"', "starts with [store]"),
        ('device = "a"', "starts with [[devices]]"),
        ('[[wired]]\ndevice = "a"\naddresses = [999]', "wired[1]: '999' is not a bus address"),
        ('meters = ["kitchen"]', "meters: a meter's id is 8 digits"),
        ('format = "xml"', 'format: must be "table"'),
        ('keys = "a\\u0000"', "is not a path"),
        ("version = 2\nnews = 1", "is wmbus up to date?"),
        ("\nmode = T1", "line 2"),
        ("a = " + "[" * 5000, "not TOML"),
        ("#" * 1_100_000, "at most 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_by_its_key(text, words, tmp_path):
    (tmp_path / "wmbus.toml").write_text(text)
    with pytest.raises(UsageError, match=r"wmbus\.toml: .*" + re.escape(words)):
        load_config(tmp_path / "wmbus.toml")


def test_a_misplaced_password_is_not_repeated(tmp_path):
    (tmp_path / "wmbus.toml").write_text('[mqtt]\npassword = "hunter2"')
    with pytest.raises(UsageError, match="password_file") as raised:
        load_config(tmp_path / "wmbus.toml")
    assert "hunter2" not in str(raised.value)


def test_modes_go_to_all_devices_or_one_to_each():
    assert pair_up("ab", ["T1"], []) == [Device("a", "T1"), Device("b", "T1")]
    assert pair_up("ab", ["T1", "S1"], []) == [Device("a", "T1"), Device("b", "S1")]
    assert pair_up("a", ["T1", "C1"], ["cul"]) == [Device("a", "T1,C1", "cul")]
    with pytest.raises(UsageError, match="once for each --device"):
        pair_up("abc", ["T1", "S1"], [])


def test_options_change_only_what_they_name():
    filed = [Device("a", "S1", "cul"), Device("b")]
    assert pair_up([], ["C1"], [], filed) == [Device("a", "C1", "cul"), Device("b", "C1")]
    assert pair_up(["a"], [], [], filed) == filed[:1]
