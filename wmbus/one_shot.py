"""`wmbus.decode`: one frame by itself, and still quick when it is called in a loop.

Each thread keeps what only saves work (layouts, models, cipher contexts) and nothing that could
change a later result (counters, formats, fragments).
"""

import datetime
import threading
from functools import lru_cache

from wmbus.decoder import Decoder
from wmbus.errors import UsageError
from wmbus.keys.ring import KeyLike, Keys, as_key_ring
from wmbus.link.address import REMEMBERED_ADDRESSES
from wmbus.memory import Memory
from wmbus.telegram import Telegram


class _NoMemory(Memory):
    def advance_counter(self, key: str, counter: int, proof: bytes, *, named: bool = True) -> None:
        pass

    def learn_format(self, heads: bytes, *, protected: bool, owner: str | None = None) -> None:
        pass


class _Spare(threading.local):
    decoder: Decoder | None = None


_spare = _Spare()
_ring_of_key = lru_cache(maxsize=REMEMBERED_ADDRESSES)(as_key_ring)


def decode(
    frame: bytes | str,
    key: KeyLike | None = None,
    *,
    keys: Keys = None,
    framing: str = "auto",
    time: datetime.datetime | None = None,
) -> Telegram:
    """Decode one frame by itself. Fragments, compact frames and replays need a `Decoder`."""
    if key is not None and keys is not None:
        raise UsageError("give either key or keys, not both")
    given = keys if key is None else key
    # Anything else may have changed since the last call.
    is_constant = given is None or type(given) in (bytes, str)
    ring = _ring_of_key(given) if is_constant else as_key_ring(given)
    # Taken away while in use, as a key function may itself call this one.
    decoder, _spare.decoder = _spare.decoder or Decoder(memory=_NoMemory()), None
    if decoder.keys is not ring:
        decoder.keys = ring
    telegram = decoder.decode(frame, framing, time=time)
    if telegram.state != "ok":
        decoder._drop_unfinished()
    _spare.decoder = decoder
    return telegram
