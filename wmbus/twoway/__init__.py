"""Commands to two-way meters. None of this has met a real meter yet.

`Sender` and `RemoteMeter` are what a program calls. Below them nothing does I/O: `station` keeps a
`conversation` with each meter, which runs `exchanges` over a `channel` (security) and a `link`
(frames). What must outlast a crash goes into the `vault` that the station is given.
"""

from wmbus.twoway.errors import NoWindowError, RefusedError, SendError, UnconfirmedError
from wmbus.twoway.exchanges import Outcome
from wmbus.twoway.remote import RemoteMeter
from wmbus.twoway.sender import Sender
from wmbus.twoway.tls import Certificates

__all__ = [
    "Certificates",
    "NoWindowError",
    "Outcome",
    "RefusedError",
    "RemoteMeter",
    "SendError",
    "Sender",
    "UnconfirmedError",
]
