"""Cuts a byte stream into messages that state their length, and gets back in step after damage.

A length byte cannot be trusted: it may be noise, or belong to a message that was cut short. So a
message is believed for its header, for where it starts and ends, and for the lack of a better one
that starts inside it. Only a real CRC settles the matter at once.
"""

import enum
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from dongles.headers import LIKELY, PLAUSIBLE, POSSIBLE, TYPICAL


class Silence(enum.IntEnum):
    """How long nothing has arrived."""

    NONE = 0
    PAUSE = 1
    """Long enough to follow a message, but a slow link may still deliver the rest of one."""
    FINAL = 2
    """Whatever is incomplete now will stay so."""


class Check(enum.Enum):
    """What a message's own trailer says about it."""

    ABSENT = enum.auto()
    FAILED = enum.auto()
    WEAK = enum.auto()
    """One byte fits, as it does by chance in one of 256 damaged messages."""
    STRONG = enum.auto()


class Match(NamedTuple):
    """A message that may start at some offset. `end` lies past the bytes while it is incomplete."""

    end: int
    score: int | None
    """As `header_score` gives it."""
    check: Check = Check.ABSENT
    lead: int = 0
    """How many bytes come before its length byte."""


class Piece(NamedTuple):
    """A message, or bytes that are none. `damaged` bytes began like one."""

    data: bytes
    is_message: bool
    check: Check = Check.ABSENT
    damaged: bool = False


Matcher = Callable[[bytearray, int], Match | None]

# The score that a message needs, by how many of its two ends meet a neighbour or silence.
_NEEDED = (TYPICAL, 12, POSSIBLE)


class _UndecidedError(Exception):
    """More bytes, or more silence, will tell."""


class Scanner:
    """`starts` is a pattern for where a message may begin, and `match` takes a closer look.

    It holds no more than a few messages' worth of bytes.
    """

    def __init__(self, starts: bytes, match: Matcher) -> None:
        self.pending = bytearray()
        self._starts = re.compile(b"(?=" + starts + b")", re.DOTALL)
        self._match = match
        self._silence = Silence.NONE
        self._in_step = True

    def scan(self, data: bytes, silence: Silence) -> Iterator[Piece]:
        self.pending += data
        self._silence = silence
        try:
            while self.pending:
                yield self._next_piece()
        except _UndecidedError:
            return
        self._in_step |= silence is not Silence.NONE

    def _next_piece(self) -> Piece:
        start, match = next(self._matches(0, len(self.pending)), (len(self.pending), None))
        if start or match is None:
            return self._skip(start)
        if not self._is_message(match):
            return self._skip(1, damaged=(match.score or 0) >= LIKELY)
        self._in_step = True
        return Piece(self._take(match.end), True, match.check)

    def _skip(self, count: int, damaged: bool = False) -> Piece:
        self._in_step = False
        return Piece(self._take(count), False, damaged=damaged)

    def _take(self, count: int) -> bytes:
        taken = bytes(self.pending[:count])
        del self.pending[:count]
        return taken

    def _matches(self, start: int, end: int) -> Iterator[tuple[int, Match]]:
        for found in self._starts.finditer(self.pending, start):
            if found.start() >= end:
                return
            match = self._match(self.pending, found.start())
            if match and match.score != 0:
                yield found.start(), match

    def _is_message(self, match: Match) -> bool:
        if match.end > len(self.pending):
            if self._silence is Silence.PAUSE and self._whole_message_follows():
                return False
            self._wait_until(Silence.FINAL)
            return False
        if match.check in (Check.STRONG, Check.FAILED):
            return match.check is Check.STRONG
        # A message that starts inside this one shows that this one was cut short.
        rivals = list(self._matches(match.lead + 1, match.end))
        if any(self._is_sound(rival, TYPICAL) for _, rival in rivals):
            return False
        if match.check is Check.WEAK:
            return True
        ends_well, score = self._ends_well(match), match.score or 0
        if score < _NEEDED[self._in_step + ends_well]:
            return False
        if ends_well and score >= LIKELY:
            return True
        return not any(self._is_likelier(at, rival, score) for at, rival in rivals)

    def _is_likelier(self, at: int, rival: Match, score: int) -> bool:
        """Whether a rival beats a match that only its header speaks for."""
        if rival.check is Check.ABSENT and (rival.score or 0) >= max(score, TYPICAL):
            return True
        return self._is_sound(rival, LIKELY) and not any(
            (inner.score or 0) >= TYPICAL for _, inner in self._matches(at + 1, rival.end)
        )

    def _whole_message_follows(self) -> bool:
        return any(
            later.end <= len(self.pending)
            and (later.score or 0) >= LIKELY
            and (later.check in (Check.WEAK, Check.STRONG) or later.end == len(self.pending))
            and later.check is not Check.FAILED
            for _, later in self._matches(1, len(self.pending))
        )

    def _ends_well(self, match: Match) -> bool:
        """Whether a trailer, silence or the next message confirms the end of a whole match."""
        if match.check is not Check.ABSENT:
            return match.check is not Check.FAILED
        if match.end == len(self.pending):
            self._wait_until(Silence.PAUSE)
            return True
        following = self._match(self.pending, match.end)
        if following and following.score is None:
            self._wait_until(Silence.FINAL)
        return following is not None and (following.score or 0) >= PLAUSIBLE

    def _is_sound(self, match: Match, needed: int) -> bool:
        if (match.score or 0) < needed:
            return False
        if match.end > len(self.pending):
            self._wait_until(Silence.FINAL)
            return False
        return self._ends_well(match)

    def _wait_until(self, silence: Silence) -> None:
        if self._silence < silence:
            raise _UndecidedError
