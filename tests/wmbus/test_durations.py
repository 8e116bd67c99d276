import pytest

from wmbus import UsageError
from wmbus.durations import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("10m", 600), ("1h 30min", 5400), ("2.5", 2.5), (90, 90), ("500ms", 0.5), (" 1D ", 86_400)],
)
def test_usual_spellings(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "0", "-5s", "soon", "nan", "1h30", "9999999999w", "٣"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(UsageError, match="like 30s"):
        parse_duration(text)


def test_rounding_for_people():
    assert [format_duration(s) for s in (16, 90, 901, 7200)] == ["16 s", "90 s", "15 min", "2 h"]
