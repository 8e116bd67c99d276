"""A run of bytes with one meaning, before it is known where in a frame it lies."""

from typing import Literal

import msgspec
from msgspec.structs import replace

Layer = Literal["link", "crc", "ell", "afl", "tpl", "encrypted", "record", "other", "unread"]


class Piece(msgspec.Struct, frozen=True):
    layer: Layer
    size: int
    meaning: str
    value: str = ""
    hidden: bool = False
    """The bytes are a key or a password."""


def cut(pieces: list[Piece], size: int) -> tuple[list[Piece], list[Piece]]:
    """Pieces for exactly `size` bytes, and those that are left."""
    taken: list[Piece] = []
    for index, piece in enumerate(pieces):
        if piece.size > size:
            rest = pieces[index + 1 :]
            if not size:
                return taken, [piece, *rest]
            meaning = piece.meaning.removesuffix(", continued") + ", continued"
            remainder = replace(piece, size=piece.size - size, meaning=meaning, value="")
            return [*taken, replace(piece, size=size)], [remainder, *rest]
        if piece.size:
            taken.append(piece)
            size -= piece.size
    return ([*taken, Piece("unread", size, "not read")] if size else taken), []


def flags(value: int, names: dict[int, str]) -> str:
    return ", ".join(name for bit, name in names.items() if value & bit)
