"""A telegram's JSON, made once for all the outputs that are handed it in turn."""

from wmbus.telegram import Telegram

_latest: tuple[Telegram | None, str] = None, ""


def json_of(telegram: Telegram) -> str:
    """Only for a telegram that has been delivered, as nothing changes it after that."""
    global _latest
    known, text = _latest  # One pair, since the web page's thread comes here too.
    if known is not telegram:
        text = telegram.to_json()
        _latest = telegram, text
    return text
