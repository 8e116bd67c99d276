"""Telegrams byte by byte: the latest that were received, and any that a user pastes."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence

from dongles import DongleError
from dongles.text import parse_hex
from wmbus.decoder import Decoder
from wmbus.errors import UsageError
from wmbus.explain import explain
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.web.roster import Json, about_reading, about_telegram
from wmbus.memory import Memory
from wmbus.meters.models import Models
from wmbus.telegram import Telegram

MOST_RECENT = 500
MOST_PASTED = 32


class Inspector:
    def __init__(self, keys: LiveKeys) -> None:
        self.memory = Memory(journal=False)
        """The gateway's, which is only ever read."""
        self.models: Models | None = None
        self._keys = keys
        self._recent: OrderedDict[int, Telegram] = OrderedDict()
        self._count = 0

    def add(self, telegram: Telegram) -> None:
        self._count += 1
        self._recent[self._count] = telegram
        if len(self._recent) > MOST_RECENT:
            self._recent.popitem(last=False)

    def get(self, number: int) -> Telegram | None:
        return self._recent.get(number)

    def newest_first(self) -> Iterator[Json]:
        for number, telegram in reversed(self._recent.items()):
            yield {"number": number, **about_telegram(telegram)}

    def explain_received(self, telegram: Telegram) -> Json:
        """One from the store, or a huge one, has only its frames left."""
        if telegram.layers and not telegram.layers.joined:
            return explained(telegram)
        again = self.decode(telegram.frames, telegram.framing or "auto")
        again.time, again.radio = telegram.time, telegram.radio
        if telegram.state in ("replay", "duplicate"):
            again.state, again.problem, again.readings = telegram.state, telegram.problem, {}
        return explained(again)

    def decode(self, frames: Sequence[bytes], framing: str) -> Telegram:
        """The last of the frames, by a decoder that is thrown away with all that it learns."""
        decoder = Decoder(self._keys.ring, models=self.models, memory=_Borrowed(self.memory))
        return [decoder.decode(frame, framing) for frame in frames][-1]


class _Borrowed(Memory):
    """Knows the compact formats that the gateway has learnt, and none of its counters."""

    def __init__(self, live: Memory) -> None:
        super().__init__(journal=False, allow_repeats=True)
        self._live = live

    def formats(self, signature: int, *, protected: bool) -> list[bytes]:
        own = super().formats(signature, protected=protected)
        return [*own, *self._live.formats(signature, protected=protected)]

    def own_formats(self, owner: str, signature: int) -> list[bytes]:
        return [*super().own_formats(owner, signature), *self._live.own_formats(owner, signature)]


def parse_frames(text: str) -> list[bytes]:
    """One frame a line. An error never quotes the text, which may be a key."""
    lines = [line for line in text.splitlines() if line.strip()]
    if not 0 < len(lines) <= MOST_PASTED:
        raise UsageError(f"paste 1 to {MOST_PASTED} frames as hex digits, one a line")
    try:
        return list(map(parse_hex, lines))
    except DongleError:
        raise UsageError(
            "that is not a frame; paste an even number of hex digits, and no key"
        ) from None


def explained(telegram: Telegram) -> Json:
    """Its bytes come only through `explain`, which masks those of a key or password."""
    readings = telegram.readings.items()
    return {
        **about_telegram(telegram),
        "readings": [{**about_reading(name), "value": value} for name, value in readings],
        "sections": explain(telegram),
    }
