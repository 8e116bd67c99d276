import io
import shlex
import types

import pytest
from rich.console import Console

import wmbus
from dongles.emulators import Emulator
from tests.support.listening import KEY, listening, water_frame
from tests.support.programs import json_lines, run_wmbus, wait_until
from tests.support.vectors import outside
from wmbus.cli import findings
from wmbus.gateway.heard import HeardMeters
from wmbus.gateway.survey import by_frequency, every_mode


def commands(text):
    return [shlex.split(line) for line in text.splitlines() if line.startswith("  wmbus")]


def test_it_goes_round_the_modes_and_says_what_to_run_next():
    near = water_frame(1, "11111111", security_mode=5, key=KEY)
    with (
        Emulator() as stick,
        listening("--device", stick.path, "--dwell", "1s", command="scan") as run,
    ):
        wait_until(lambda: stick.hear(water_frame(2, "22222222"), "T1", rssi_dbm=-90))
        wait_until(lambda: stick.hear(near, "S1", rssi_dbm=-50))
        run.wait_for_message("found DMO 11111111")
        run.process.terminate()
        assert run.wait() == 0
    first, second = run.telegrams()
    assert (first["id"], first["mode"], first["security"]) == ("11111111", "S1", "mode 5")
    assert first["key"] == "missing"
    assert (second["mode"], second["reading"], second["value"]) == ("T1,C1", "volume_m3", 2)
    assert commands(run.stderr) == [
        ["wmbus", "keys", "add", "11111111"],
        ["wmbus", "listen", "--device", stick.path, "--mode", "S1"],
        ["wmbus", "listen", "--device", stick.path, "--mode", "T1,C1"],
    ]


def test_the_table_and_a_suggestion_that_runs(tmp_path):
    log = tmp_path / "my log; true"
    log.write_text("1844AE4C4455223368077A55000000041389E20100023B0000\n")
    result = run_wmbus("scan", "--device", log, "--format", "table")
    assert result.stdout.splitlines()[-1].split()[:3] == ["33225544", "Sensus", "water"]
    assert "123.529 m³" in result.stdout
    ((_, *suggested),) = commands(result.stderr)
    assert json_lines(run_wmbus(*suggested).stdout)[0]["id"] == "33225544"


@pytest.mark.parametrize(("columns", "lines"), [(100, 1), (60, 2)])
def test_a_meter_takes_two_lines_only_where_one_does_not_fit(columns, lines):
    meter = HeardMeters().add(wmbus.decode(water_frame(1234)), ours=False)
    survey = types.SimpleNamespace(modes=lambda meter: ("T1", "C1"))
    console = Console(width=columns, file=io.StringIO())
    console.print(findings.table(survey, [meter], columns))
    rows = console.file.getvalue().rpartition("─\n")[2].splitlines()
    assert len(rows) == lines and rows[0].endswith("1234 m³")


def test_both_addresses_show_where_they_differ(tmp_path):
    frames = (case["frames"][0] for case in outside("oms-annex-n"))
    telegram = next(t for t in map(wmbus.decode, frames) if t.sender and t.sender.id != t.id)
    (tmp_path / "log").write_text(telegram.frame.hex())
    table = run_wmbus("scan", "--device", tmp_path / "log", "--format", "table").stdout
    assert telegram.id in table and f"via {telegram.sender.id}" in table


def test_finding_nothing_is_explained():
    with Emulator() as stick:
        result = run_wmbus("scan", "--device", stick.path, "--duration", "0.2s")
    assert (result.returncode, result.stdout) == (0, "")
    assert "scan for longer" in result.stderr
    assert "Not scanned: S1" in result.stderr


def test_a_list_of_modes_takes_turns_where_their_frequencies_differ():
    assert by_frequency(("T1", "C1", "S1")) == [("T1", "C1"), ("S1",)]
    assert by_frequency(("N1a", "N1b")) == [("N1a",), ("N1b",)]
    with (
        Emulator() as stick,
        listening(
            "--device", stick.path, "--mode", "T1,S1", "--dwell", "1s", command="scan"
        ) as run,
    ):
        wait_until(lambda: stick.hear(water_frame(1), "S1"))
        run.wait_for_message("found DMO")
        run.process.terminate()
        assert run.wait() == 0
    assert "Not scanned: C1" in run.stderr


def test_every_mode_of_the_band_gets_a_turn():
    assert every_mode(("T1", "C1")) == [("T1", "C1"), ("S1",)]
    assert every_mode(("T1",)) == [("T1",), ("C1",), ("S1",)]
    assert len(every_mode(("N1a",))) == 6
