"""The line codes of EN 13757-4, both ways: 3-of-6 (mode T), Manchester (S) and NRZ (C).

Chips are text of `0` and `1`, first on air first. `pack` and `unpack` lead to a radio's bytes.
"""

from dongles.framing import SHORTEST_FRAME, size_on_air


class LineCode:
    """Each half of a byte, high one first, becomes one word of chips."""

    def __init__(self, words: list[str]) -> None:
        self._words = dict(zip("0123456789abcdef", words, strict=True))
        self._digits = {word: digit for digit, word in self._words.items()}
        self.chips_per_byte = 2 * len(words[0])

    def encode(self, data: bytes) -> str:
        return "".join(self._words[digit] for digit in data.hex())

    def decode(self, chips: str, size: int) -> bytes | None:
        """The first `size` bytes; None if chips are missing or a word is not in the code."""
        width = self.chips_per_byte // 2
        starts = range(0, size * self.chips_per_byte, width)
        try:
            return bytes.fromhex("".join(self._digits[chips[at : at + width]] for at in starts))
        except KeyError:
            return None


_NIBBLES = [f"{nibble:04b}" for nibble in range(16)]

NRZ = LineCode(_NIBBLES)
MANCHESTER = LineCode([bits.translate({ord("0"): "10", ord("1"): "01"}) for bits in _NIBBLES])
THREE_OF_SIX = LineCode(
    [
        *("010110", "001101", "001110", "001011", "011100", "011001", "011010", "010011"),
        *("101100", "100101", "100110", "100011", "110100", "110001", "110010", "101001"),
    ]
)

SYNC_S = "000111011010010110"
SYNC_T = "0000111101"
# Mode C begins like mode T. Its next chips are no 3-of-6 word, and name the frame format.
_FORMAT_MARKS = {"A": "0101010011001101", "B": "0101010000111101"}
_CODES = {"S": MANCHESTER, "T": THREE_OF_SIX, "C": NRZ}


def pack(chips: str) -> bytes:
    """Eight chips a byte, the last byte filled with zeros."""
    return bytes(int(chips[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(chips), 8))


def unpack(data: bytes) -> str:
    return NRZ.encode(data)


def to_chips(frame: bytes, mode: str, framing: str = "A") -> str:
    """A meter's whole transmission of a frame with its CRCs, from preamble to postamble."""
    body = _CODES[mode[0]].encode(frame)
    if mode[0] == "C":
        return "01" * 19 + SYNC_T + _FORMAT_MARKS[framing] + body
    if mode[0] == "T":
        return "01" * 19 + SYNC_T + body + ("10" if body[-1] == "0" else "01")
    return "01" * 279 + SYNC_S + body + "01"


class Packet:
    """What the first chips after the sync word tell about a transmission."""

    HEAD_CHIPS = 24

    def __init__(self, mode: str, framing: str, length: int) -> None:
        self.mode, self.framing = mode, framing
        self._code = _CODES[mode[0]]
        self._start = len(_FORMAT_MARKS[framing]) if mode[0] == "C" else 0
        self._size = size_on_air(length, framing)
        self.chip_count = self._start + self._size * self._code.chips_per_byte

    def decode(self, chips: str) -> bytes | None:
        """The frame with its CRCs, from the chips after the sync word."""
        return self._code.decode(chips[self._start :], self._size)

    def is_plausible(self, chips: str) -> bool:
        """Whether the link header, as far as it has come, keeps to the line code."""
        size = min((len(chips) - self._start) // self._code.chips_per_byte, SHORTEST_FRAME)
        return self._code.decode(chips[self._start :], size) is not None


def find_packet(chips: str, sync: str) -> Packet | None:
    """The packet that these chips after a sync word begin, or None if they are noise."""
    mode, framing, start = "S1" if sync == SYNC_S else "T1", "A", 0
    for name, mark in _FORMAT_MARKS.items():
        if sync == SYNC_T and chips.startswith(mark):
            mode, framing, start = "C1", name, len(mark)
    first = _CODES[mode[0]].decode(chips[start:], 1)
    if first is None or first[0] < (9 if framing == "A" else 11):
        return None
    return Packet(mode, framing, first[0])
