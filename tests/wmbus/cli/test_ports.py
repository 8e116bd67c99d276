import pytest
from click.testing import CliRunner
from serial.tools.list_ports_common import ListPortInfo

from dongles import usb
from tests.support.programs import json_lines
from wmbus.cli.ports import command


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Add a port that is only a name: opening it would fail."""
    ports = []
    monkeypatch.setattr(usb, "BY_ID", tmp_path)
    monkeypatch.setattr(usb.list_ports, "comports", lambda: ports)

    def plug(vid, pid, product, by_id=None):
        port = ListPortInfo(f"/nowhere/ttyUSB{len(ports)}")
        port.vid, port.pid, port.product = vid, pid, product
        ports.append(port)
        if by_id:
            (tmp_path / by_id).symlink_to(port.device)

    return plug


def test_kinds_by_name_and_by_usb_id(plug, tmp_path):
    plug(0x04B4, 0x0003, "iU891A", "usb-IMST_iU891A-if00")
    plug(0x0403, 0x6001, "nanoCUL 868")
    plug(0x10C4, 0xEA60, "Sonoff Zigbee 3.0 USB Dongle Plus")
    plug(0x10C4, 0xEA60, "CP2102")
    plug(None, None, None)
    ports = json_lines(CliRunner().invoke(command).stdout)
    assert [port["kind"] for port in ports] == ["iu891a", "cul", None, "im871a", None]
    assert ports[0]["by_id"] == str(tmp_path / "usb-IMST_iU891A-if00")
    assert ports[0]["usb_id"] == "04B4:0003"
    assert usb.likely_kind(ports[0]["by_id"]) == "iu891a"


def test_table_keeps_names_whole_and_plain(plug, tmp_path):
    plug(0x1234, 0x0001, "odd\x1b[2J", "usb-" + "long" * 30)
    table = CliRunner().invoke(command, ["--format", "table"], color=True).stdout
    assert str(tmp_path / ("usb-" + "long" * 30)) in table
    assert "odd\\x1b[2J" in table


def test_no_port_gives_advice(plug):
    result = CliRunner().invoke(command)
    assert (result.exit_code, result.stdout) == (0, "")
    assert "--device demo" in result.stderr
