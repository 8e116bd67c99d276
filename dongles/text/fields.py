"""The values that logs write beside a frame. One that cannot be read is left out."""

import datetime
import re

_TIME = r"(\d{4}-\d\d-\d\d)[T _](\d\d:\d\d(?::\d\d(?:\.\d+|,\d{3}\b)?)?) ?(Z|[-+]\d\d:?\d\d)?"
# A bridge whose clock was never set counts from 1970.
_YEARS = range(2001, 2200)


def parse_time(value: object) -> datetime.datetime | None:
    """ISO time or Unix seconds, as UTC. A time without a zone is this machine's local time."""
    # Spreadsheets rewrite dates. 01/02/2026 is left out, since it may be either month.
    text = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", str(value).strip())
    text = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text)
    try:
        if found := re.fullmatch(_TIME, text):
            time = datetime.datetime.fromisoformat(f"{found[1]}T{found[2]}{found[3] or ''}")
        else:
            time = datetime.datetime.fromtimestamp(float(text), datetime.UTC)
        return time.astimezone(datetime.UTC) if time.year in _YEARS else None
    except (ValueError, OverflowError, OSError):
        return None


def split_time(line: str) -> tuple[datetime.datetime | None, str]:
    """The time that a logger has put in front, and the rest of the line."""
    found = re.match(rf"\[?({_TIME})[\]\s:;,]*", line)
    return (parse_time(found[1]), line[found.end() :]) if found else (None, line)


def parse_dbm(value: object) -> float | None:
    """A signal strength in dBm. Magnitudes on a relative scale are never negative."""
    dbm = parse_number(value)
    return dbm if dbm and -200 < dbm < 0 else None


def parse_number(value: object) -> float | None:
    try:
        return float(str(value).replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def parse_mode(value: object) -> str | None:
    """`T1` stays, and a bare `T` becomes it: the two are the same on the air."""
    text = str(value).upper()
    if not re.fullmatch(r"[STCRFN](?:[12][-A-M]{0,2})?", text):
        return None
    return text[0] + (text[1:].lower() or "1")
