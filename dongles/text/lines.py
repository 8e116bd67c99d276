"""Bytes to lines, whatever their encoding and line ends, and wherever the reads were split."""

import codecs

LINE_LIMIT = 1 << 20
TOO_LONG = "\n"
"""Stands for a line past the limit. No real line can equal it."""

_HEAD_SIZE = 4
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes around the first characters give a wide encoding away.
_SHAPES = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
# Zeros are left by log rotation and by UTF-16 appended to UTF-8; marks by joining files.
_INVISIBLE = "\x00\ufeff\u200b\x1a"


class LineSplitter:
    def __init__(self, limit: int = LINE_LIMIT) -> None:
        self._limit = limit
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest = ""
        self._after_cr = False

    def feed(self, data: bytes, *, final: bool = False) -> list[str]:
        """The lines that these bytes complete. `final` gives up waiting for the last line end."""
        text = self._rest + self._unify_ends(self._decode(data, final))
        lines = text.split("\n")
        # Of an endless line, keep just enough to know that it was too long.
        self._rest = lines.pop()[: self._limit + 1]
        if final and self._rest:
            lines.append(self._rest)
            self._rest = ""
        if len(text) > self._limit:
            return [line if len(line) <= self._limit else TOO_LONG for line in lines]
        return lines

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < _HEAD_SIZE and not final:
                return ""
            # Frames are ASCII in every code page, so the odd foreign letter may be lost.
            self._decoder = codecs.getincrementaldecoder(_encoding(data))("replace")
            self._head = b""
        text = self._decoder.decode(data, final)
        for character in _INVISIBLE:
            text = text.replace(character, "")
        return text

    def _unify_ends(self, text: str) -> str:
        """A CR ends its line at once, so a live pipe never waits to see whether LF follows."""
        if not text:
            return text
        skip = self._after_cr and text[0] == "\n"
        self._after_cr = text[-1] == "\r"
        return text[skip:].replace("\r\n", "\n").replace("\r", "\n")


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    return _SHAPES.get("".join("x" if byte else "0" for byte in head[:_HEAD_SIZE]), "utf-8")
