"""What holds for every telegram, whatever bytes it came from."""

import csv
import json
from typing import NoReturn, get_args

import wmbus
from tools.fuzz.target import KEY, check_line, check_no_key
from wmbus.cli.printing import make_renderer
from wmbus.cli.rows import COLUMNS
from wmbus.decoding.fingerprint import fingerprint
from wmbus.explain import explain
from wmbus.telegram import State, Telegram, to_json

_STATES = get_args(State)


def check_telegram(telegram: Telegram) -> None:
    """The cheap promises: of the state, the JSON, and the way back."""
    assert telegram.state in _STATES
    if telegram.state == "ok":
        assert telegram.problem is None, "a problem without a state"
    else:
        check_line(telegram.problem or "")
    if telegram.state not in ("ok", "partial"):
        assert not (telegram.readings or telegram.history), "readings that must not be believed"
    assert None not in telegram.readings.values()
    assert len(set(telegram.alarms)) == len(telegram.alarms), "an alarm twice"
    fields = parse_json(telegram.to_json())
    assert fields["state"] == telegram.state
    assert wmbus.encode(telegram) == list(telegram.frames), "encode changes the frames"
    fingerprint(telegram)


def check_views(telegram: Telegram) -> str:
    """Every way to show a telegram. Returns all that they show."""
    sections = explain(telegram)
    for section in sections:
        offset = 0
        for field in section.fields:
            assert field.offset == offset and field.hex, "explain skips or repeats a byte"
            offset += len(field.hex) // 2
    table = make_renderer("table")(telegram)
    assert table.replace("\n", "").isprintable(), "the table lets a control character through"
    rows = make_renderer("csv")(telegram).split("\n")[:-1]
    assert all(len(row) == len(COLUMNS) for row in csv.reader(rows))
    explained = to_json(sections)
    parse_json(f'{{"sections":{explained}}}')
    return "\n".join([telegram.to_json(), repr(telegram), explained, table, *rows])


def check_encryption(telegram: Telegram, key: bytes | None) -> None:
    """`key` is the one that the telegram was read with, if that is known."""
    try:
        frames = wmbus.encode(telegram, key or KEY[::-1])
    except wmbus.Error as error:
        check_no_key(str(error))
        return
    assert list(map(len, frames)) == list(map(len, telegram.frames))
    assert key is None or frames == list(telegram.frames), "the same key gives other frames"


def parse_json(text: str) -> dict[str, object]:
    """Stricter than Python: one line of UTF-8, no NaN, no exponents and no key twice."""
    assert "\n" not in text
    fields: dict[str, object] = json.loads(
        text.encode(), parse_constant=_refuse, parse_float=_plain, object_pairs_hook=_unique
    )
    return fields


def _refuse(constant: str) -> NoReturn:
    raise AssertionError(f"{constant} is not JSON")


def _plain(number: str) -> str:
    assert "e" not in number.lower(), "a number with an exponent"
    return number


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    assert len(fields) == len(pairs), "a key twice"
    return fields
