"""Finds out which stick is on a port: by listening first, then by asking.

Every protocol hears every byte from the start, so the right one has missed no frame.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dongles.amber import Amber, Amber169
from dongles.connection import Connection
from dongles.cul import Cul
from dongles.im871a import Im871a
from dongles.iu891a import Iu891a
from dongles.rc1180 import INPUT_TIMEOUT, Rc1180
from dongles.stick import NoAnswerError, Stick

STICKS: dict[str, type[Stick]] = {
    "im871a": Im871a,
    "iu891a": Iu891a,
    "amb8465": Amber,
    "amb3665": Amber169,
    "cul": Cul,
    "rc1180": Rc1180,
}


class Attempt(NamedTuple):
    """Listen for `rest` seconds, then probe. What is left out is as usual for the kind."""

    kind: str
    wait: float | None = None
    baud: int | None = None
    rest: float = 0.0


# Amber and Radiocrafts modules take foreign bytes for a frame to transmit. So Amber is asked first,
# and Radiocrafts after a rest in which it forgets them. The second round is for slow links, and for
# an Arduino that was still starting.
_ROUNDS = (
    Attempt("amb8465", 0.5),
    Attempt("im871a", 0.3),
    Attempt("iu891a", 0.3),
    Attempt("cul", 0.3),
    Attempt("rc1180", 0.6, rest=INPUT_TIMEOUT),
    Attempt("cul", 0.8),
    Attempt("im871a", 0.8),
    Attempt("iu891a", 1.2),
    Attempt("amb8465", 0.8),
)
_FIRST_LISTEN = 0.15
_ONCE_RECOGNISED = 0.6
_AT_ANOTHER_BAUD = 0.25


def candidates(kind: str | None) -> dict[str, Stick]:
    """A fresh protocol for the named kind, or for each that can be detected."""
    kinds = [kind] if kind else [attempt.kind for attempt in _ROUNDS]
    return {kind: STICKS[kind]() for kind in kinds}


async def detect(
    connection: Connection, sticks: Mapping[str, Stick], likely: Attempt | None = None
) -> str | None:
    """The kind of stick that answered and was identified, with the port left at its speed."""
    unasked = dict(sticks) if len(sticks) > 1 else {}

    def recognised() -> str | None:
        return next((kind for kind, stick in unasked.items() if stick.recognised), None)

    if likely:  # Listen at its speed.
        await connection.try_baud(likely.baud or sticks[likely.kind].bauds[0])
    for attempt in _attempts(sticks, likely, connection.port.baud_is_fixed):
        while await connection.listen(recognised, attempt.rest) and (kind := recognised()):
            stick = unasked.pop(kind)
            # A link that ignores the speed delivers at any, so the usual one is tried first.
            for baud in dict.fromkeys((stick.bauds[0], connection.port.baud)):
                if await _answers(connection, stick, Attempt(kind, _ONCE_RECOGNISED, baud)):
                    return kind
        if await _answers(connection, sticks[attempt.kind], attempt):
            return attempt.kind
    return None


def _attempts(
    sticks: Mapping[str, Stick], likely: Attempt | None, baud_is_fixed: bool
) -> Iterator[Attempt]:
    if len(sticks) == 1:
        yield likely or Attempt(next(iter(sticks)))
    else:
        yield (likely or _ROUNDS[0])._replace(rest=_FIRST_LISTEN)
        yield from _ROUNDS[0 if likely else 1 :]
    if not baud_is_fixed:
        for kind, stick in sticks.items():
            bauds = stick.bauds if likely and likely.baud else stick.bauds[1:]
            yield from (Attempt(kind, _AT_ANOTHER_BAUD, baud) for baud in bauds)


async def _answers(connection: Connection, stick: Stick, attempt: Attempt) -> bool:
    await connection.try_baud(attempt.baud or stick.bauds[0])
    probe = stick.probe._replace(wait=attempt.wait, tries=1) if attempt.wait else stick.probe
    try:
        answer = await connection.ask(stick, probe)
        if answer is not None:
            await connection.talk(stick, stick.identify(answer))
    except NoAnswerError:
        return False
    finally:
        await connection.take_leave(stick)
    return answer is not None
