import pytest

from tests.support.programs import run_wmbus
from wmbus.cli import main

KEY = "0102030405060708090A0B0C0D0E0F11"


@pytest.mark.parametrize(
    "args",
    [(KEY,), ("listen", "--device", "demo", KEY), ("decode", "--format", KEY), ("scan", "--bogus")],
)
def test_wrong_use_is_one_line_that_quotes_no_key(args):
    result = run_wmbus(*args)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, result.stdout) == (2, "")
    assert "--help" in line
    assert KEY[:12] not in line


def test_no_arguments_show_the_commands():
    assert "listen" in run_wmbus().stderr


def test_a_fault_of_ours_names_its_place_and_not_its_data(monkeypatch, capsys):
    def fail(*args):
        raise KeyError(KEY)

    monkeypatch.setattr(main.wmbus, "make_context", fail)
    assert main._run() == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "KeyError in " in line
    assert KEY not in line
