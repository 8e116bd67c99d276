"""JSON: an object a line, or one spread over many lines, alone or in a list."""

import msgspec

from dongles.text.errors import BadLineError
from dongles.text.rows import Row


class ObjectReader:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._open: list[str] = []
        self._indent = self._size = 0

    @property
    def is_open(self) -> bool:
        """An object has begun on an earlier line."""
        return bool(self._open)

    def continues(self, line: str) -> bool:
        """Whether the line belongs to the open object, going by its indentation."""
        return _indent(line) > self._indent or line.lstrip()[:1] in ('"', "}", "")

    def abandon(self) -> None:
        self._open = []

    def read(self, line: str) -> list[Row]:
        if not self._open:
            if line.strip() not in ("{", "[{"):
                return _rows(line)
            self._open, self._indent, self._size = ["{"], _indent(line), 0
            return []
        self._open.append(line)
        self._size += len(line) + 1
        if self._size > self._limit:
            self.abandon()
            raise BadLineError(f"a JSON object of more than {self._limit} characters")
        if _indent(line) > self._indent or not line.lstrip().startswith("}"):
            return []
        text, self._open = "".join(self._open), []
        return _rows(text.rstrip("] \t"))


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _rows(text: str) -> list[Row]:
    try:
        value = msgspec.json.decode(text.strip().rstrip(","))
    except (msgspec.DecodeError, RecursionError):
        raise BadLineError("not valid JSON; was the line cut?") from None
    objects = value if isinstance(value, list) else [value]
    if not all(isinstance(each, dict) for each in objects):
        raise BadLineError("a JSON list of something other than objects")
    return [{name.lower(): field for name, field in each.items()} for each in objects]
