"""The gateway's side of the link: access numbers, the frame count bit, and fragments both ways.

A dialogue is a generator. It yields a `Step` and is sent the answer, or None for another window
in which the step must be sent again. If the meter's cycle ends, `CycleLostError` is thrown in.
"""

import secrets
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import msgspec

from wmbus.builder import CONTROLS
from wmbus.link.ell import Ell
from wmbus.telegram import Telegram
from wmbus.twoway.errors import CycleLostError
from wmbus.twoway.outgoing import Outgoing, bare_frame, transport_header
from wmbus.twoway.peer import Peer, Style, last_part

HEADER_ONLY = 0x80  # the CI field
COUNT_BIT, COUNT_VALID = 0x20, 0x10
COUNTED_REQUESTS = ("SND-UD", "REQ-UD1", "REQ-UD2")


class Step(NamedTuple):
    frame: bytes
    is_answer: Callable[[Telegram], bool]
    careful: bool
    """Send it again only where the meter shows that it did not arrive."""


Result = TypeVar("Result")
Dialogue = Generator[Step, Telegram | None, Result]


class Request(msgspec.Struct):
    message: str
    outgoing: Outgoing
    careful: bool = False
    renew: Callable[[], Outgoing] | None = None
    """For content that must not be sent late, such as the time."""


class Link:
    def __init__(self, peer: Peer, style: Style) -> None:
        self.peer, self._style = peer, style
        # Random, so that answers to an earlier run are not taken for ours.
        self._ell_number, self._access_number = style.first_numbers or secrets.token_bytes(2)
        self._count_bit = COUNT_BIT

    def reset(self) -> None:
        """The meter clears its frame count bit when a cycle ends."""
        self._count_bit = COUNT_BIT

    def next_access_number(self) -> int:
        number, self._access_number = self._access_number, (self._access_number + 1) % 256
        return number

    def ask(self, request: Request) -> Dialogue[Telegram]:
        """Send every fragment of a request, and collect every fragment of its answer."""
        for index in range(request.outgoing.fragments):
            answer = yield from self._send(request, index)
            if answer.message != "ACK":
                break
        while (layer := last_part(answer).afl) and layer.more:
            answer = yield from self._send(request, None)
            if answer.message == "ACK":
                raise CycleLostError  # the meter has forgotten the rest
        if layer and layer.fragment > 1 and len(answer.frames) == 1:
            raise CycleLostError  # its beginning was not heard
        return answer

    def tell(self, message: str, outgoing: Outgoing) -> bytes:
        """A frame that gets no answer."""
        return outgoing.frame(0, CONTROLS[message], self._style.address, self._next_ell(False))

    def echo(self, message: str) -> bytes:
        """The answer to the meter's latest frame, under that frame's own numbers."""
        peer = self.peer
        header = transport_header(HEADER_ONLY, peer.latest.access_number or 0, peer.level)
        layer = peer.ell and not peer.is_p2 and Ell(self._style.control, peer.ell.access_number)
        outgoing = Outgoing(peer.address, header)
        return outgoing.frame(0, CONTROLS[message], self._style.address, layer or None)

    def _send(self, request: Request, index: int | None) -> Dialogue[Telegram]:
        """Send one fragment, or with None ask for the answer's next, until it is answered."""
        control = self._next_control("REQ-UD2" if index is None else request.message)
        layer = self._next_ell(index is None or request.outgoing.fragments > 1)
        sender = self._style.address

        def is_answer(telegram: Telegram) -> bool:
            is_whole = index == 0 and request.outgoing.fragments == 1
            return self._matches(telegram, layer, request.outgoing.access_number, is_whole)

        while True:
            if index is None:
                frame = bare_frame(control, sender, layer)
            else:
                frame = request.outgoing.frame(index, control, sender, layer)
            if answer := (yield Step(frame, is_answer, request.careful)):
                return answer
            if request.renew and index is not None:
                request.outgoing = request.renew()

    def _matches(
        self, answer: Telegram, sent: Ell | None, access_number: int | None, is_whole: bool
    ) -> bool:
        """By the transport layer's number. All fragments share that, so they need the ELL's too."""
        assert answer.layers is not None
        header, layer = answer.layers.tpl, last_part(answer).ell
        if self.peer.is_p2 and answer.message == "RSP-UD":
            return True  # P2 lets it carry the meter's own number; its counter shows if it is new
        pairs = [(layer.access_number, sent.access_number)] if layer and sent else []
        if header and header.access_number is not None and access_number is not None:
            if is_whole:
                return header.access_number == access_number
            pairs.append((header.access_number, access_number))
        return bool(pairs) and all(theirs == ours for theirs, ours in pairs)

    def _next_control(self, message: str) -> int:
        if message not in COUNTED_REQUESTS:
            return CONTROLS[message]
        bit, self._count_bit = self._count_bit, self._count_bit ^ COUNT_BIT
        return CONTROLS[message] | COUNT_VALID | bit

    def _next_ell(self, for_fragments: bool) -> Ell | None:
        peer = self.peer
        if not for_fragments and (peer.is_p2 or peer.ell is None):
            return None
        number, self._ell_number = self._ell_number, (self._ell_number + 1) % 256
        named = for_fragments or (self._style.names_adapter and peer.radio != peer.address)
        return Ell(self._style.control, number, peer.radio if named else None)
