"""Telling a telegram heard twice from a meter that says the same thing again later."""

from collections import OrderedDict

from wmbus.decoding.fingerprint import fingerprint
from wmbus.telegram import Telegram

# A repeater holds a telegram back for up to 25 seconds.
WINDOW_S = 30
REMEMBERED = 8192


class Repeats:
    """The latest telegrams, by the time they were received, so that a log reads as it was heard."""

    def __init__(self) -> None:
        self._seen: OrderedDict[int, tuple[float, int | None]] = OrderedDict()

    def is_repeat(self, telegram: Telegram) -> bool:
        """Whether this one has just come out. If not, it is remembered."""
        if telegram.time is None or telegram.state == "damaged" or telegram.framing == "wired":
            return False
        mark = hash(fingerprint(telegram))
        now = telegram.time.timestamp()
        content = hash(telegram.payload) if telegram.state in ("ok", "partial") else None
        if first := self._seen.get(mark):
            then, content_then = first
            # New content is news: its key has come since, or only the last fragments are equal.
            if abs(now - then) < WINDOW_S and content in (None, content_then):
                return True
        self._seen[mark] = now, content
        self._seen.move_to_end(mark)
        if len(self._seen) > REMEMBERED:
            self._seen.popitem(last=False)
        return False
