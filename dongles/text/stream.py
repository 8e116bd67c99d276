"""A stream of text to events: frames, and a notice with its number for each line that fails."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from dongles.events import Event, Frame, Notice
from dongles.text.errors import BadLineError, DamagedFrameError, UnknownLineError
from dongles.text.hexes import is_whole, split_wired
from dongles.text.lines import LINE_LIMIT, TOO_LONG, LineSplitter

if TYPE_CHECKING:
    from dongles.text.formats import LineParser

# So many lines of prose may stand above a CSV header or a log's banner.
TITLE_LINES = 5
WARNING_LIMIT = 100


class TextStream:
    """Feed it bytes as they come. A bad line gives a warning, a lost frame a `damaged` notice."""

    def __init__(self, limit: int = LINE_LIMIT) -> None:
        self._limit = limit
        self._lines = LineSplitter(limit)
        self._number = 0
        self._parser: LineParser | None = None
        self._title: list[Event] = []
        self._is_waiting = False
        """Whether the next line decides what the last ones were."""

    def feed(self, data: bytes) -> list[Event]:
        return self._events(self._lines.feed(data))

    def finish(self) -> list[Event]:
        """The input has ended: whatever was waiting for more."""
        events = self._events(self._lines.feed(b"", final=True))
        return events + self._release_title() + self._cut_object()

    def _events(self, lines: list[str]) -> list[Event]:
        events: list[Event] = []
        for line in lines:
            self._number += 1
            try:
                data = bytes.fromhex(line)
            except ValueError:
                data = b""
            # Two wired frames can pass for one, since a length byte may overflow.
            if is_whole(data) and not self._is_waiting and not (data[256:] and split_wired(data)):
                events.append(Frame(data, "auto"))
            elif line:
                events += self._parse(line)
        return events

    def _parse(self, line: str) -> list[Event]:
        if self._parser is None:
            # Plain hex, the commonest input, starts faster without the other formats.
            from dongles.text.formats import LineParser

            self._parser = LineParser(self._limit)
        parser = self._parser
        events = [] if parser.objects.continues(line) else self._cut_object()
        try:
            if line == TOO_LONG:
                raise BadLineError(f"longer than {self._limit} characters")
            events += parser.parse(line)
        except DamagedFrameError as error:
            events.append(Notice(f"line {self._number}: {error}", "damaged"))
        except BadLineError as error:
            may_be_title = isinstance(error, UnknownLineError) and not parser.has_heading
            held = may_be_title and self._number <= TITLE_LINES
            (self._title if held else events).append(self._warning(str(error)))
        if parser.has_heading:
            self._title.clear()
        if events:
            events = self._release_title() + events
        self._is_waiting = bool(self._title) or parser.objects.is_open
        return events

    def _release_title(self) -> list[Event]:
        """No heading has followed, so these were bad lines after all."""
        warnings, self._title = self._title, []
        return warnings

    def _cut_object(self) -> list[Event]:
        if self._parser is None or not self._parser.objects.is_open:
            return []
        self._parser.objects.abandon()
        return [self._warning("a JSON object ends here without its closing brace")]

    def _warning(self, text: str) -> Notice:
        return Notice(f"line {self._number}: {text}", "warning")


class WarningLimit:
    """Keeps endless nonsense from filling a log: past the limit, one warning in 1000 is told."""

    def __init__(self) -> None:
        self.count = 0

    def thin_out(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Notice) and event.kind == "warning":
                self.count += 1
                if self.count > WARNING_LIMIT and self.count % 1000:
                    continue
            yield event
