"""The arguments of `wmbus decode` as batches of events: hex, files and standard input."""

import contextlib
import itertools
import os
import re
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from io import RawIOBase

import click

from dongles.errors import DongleError
from dongles.events import Event, Notice
from dongles.framing import SHORTEST_FRAME
from dongles.text import TextStream
from dongles.text.hexes import hex_groups, is_whole, to_bytes
from wmbus.errors import Error
from wmbus.keys.spelling import without_keys

LONG_FILE = 1 << 20

_READ_SIZE = 1 << 16
_PACKED = {
    b"\x1f\x8b": "compressed; use `zcat FILE | wmbus decode`",
    b"\xfd7zXZ": "compressed; use `xzcat FILE | wmbus decode`",
    b"PK\x03\x04": "an archive or a workbook; unpack it, or save it as CSV",
}

Argument = tuple[int, str]
Batches = Iterator[list[Event]]


def name_inputs(arguments: Iterable[str]) -> Iterator[tuple[str, Batches]]:
    """Each input with its name for messages. Reading one may raise `Error` or `OSError`."""
    numbered = enumerate(arguments, 1)
    for is_hex, group in itertools.groupby(numbered, lambda pair: _is_hex(pair[1])):
        for number, text in _join_pieces(list(group)) if is_hex else group:
            if text == "-":
                yield "stdin", _read_stdin()
            elif is_hex or (_is_line(text) and not os.path.lexists(text)):
                yield f"argument {number}", _read_text(text)
            else:
                yield without_keys(text), _read_file(text)


def clear_progress() -> None:
    if sys.stderr.isatty():
        click.echo("\r\x1b[K", nl=False, err=True)


def _is_hex(text: str) -> bool:
    """A name such as `cafe` or `2026-01-31` is hex too, but a file of that name comes first."""
    return not os.path.lexists(text) and bool(hex_groups(text))


def _is_line(text: str) -> bool:
    """A pasted log line or mistyped hex, rather than a mistyped file name."""
    if re.fullmatch(r"[^;|{]*(?:/[^;|{]*|\.[A-Za-z]{2,5})", text):
        return False
    return not text.strip() or bool(re.search(r"(?:[0-9A-Fa-f][ :-]?){20}", text))


def _join_pieces(run: list[Argument]) -> Iterator[Argument]:
    """Put together what the shell has cut at its spaces. A frame in one piece stays alone."""
    for are_frames, group in itertools.groupby(run, lambda pair: _stands_alone(pair[1])):
        pieces = list(group)
        joined = " ".join(text for _, text in pieces)
        if are_frames or (all(_is_long(text) for _, text in pieces) and not _spells_frame(joined)):
            yield from pieces
        else:
            yield pieces[0][0], joined


def _is_long(text: str) -> bool:
    return len("".join(hex_groups(text))) >= 2 * SHORTEST_FRAME


def _stands_alone(text: str) -> bool:
    """The acknowledgement E5 is a frame of one byte, but far more often a byte of a frame."""
    return _spells_frame(text) and len(to_bytes(text)) > 1


def _spells_frame(text: str) -> bool:
    try:
        return is_whole(to_bytes(text))
    except DongleError:
        return False


def _read_text(text: str) -> Batches:
    stream = TextStream()
    events = stream.feed(os.fsencode(text)) + stream.finish()
    yield events if "\n" in text.strip() else list(map(_without_line_number, events))


def _without_line_number(event: Event) -> Event:
    if isinstance(event, Notice):
        return Notice(event.text.removeprefix("line 1: "), event.kind)
    return event


def _read_stdin() -> Batches:
    with open(0, "rb", buffering=0, closefd=False) as file:
        yield from _read(file)


def _read_file(path: str) -> Batches:
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123  # pathlib is slow to import
        yield from _read(file)


def _read(file: RawIOBase) -> Batches:
    """Each read takes what a pipe has at that moment, and waits for no more."""
    stream = TextStream()
    data = os.read(file.fileno(), _READ_SIZE)
    for magic, what in _PACKED.items():
        if data.startswith(magic):
            raise Error(f"it is {what}")
    with _progress(file) as advance:
        while data:
            yield stream.feed(data)
            advance(len(data))
            data = os.read(file.fileno(), _READ_SIZE)
    yield stream.finish()


@contextlib.contextmanager
def _progress(file: RawIOBase) -> Iterator[Callable[[int], object]]:
    status = os.fstat(file.fileno())
    if stat.S_ISREG(status.st_mode) and status.st_size >= LONG_FILE and sys.stderr.isatty():
        with click.progressbar(length=status.st_size, label="Decoding", file=sys.stderr) as bar:
            yield bar.update
    else:
        yield lambda size: None
