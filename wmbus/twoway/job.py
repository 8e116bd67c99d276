"""One command on its way to one meter, and what has come of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from wmbus.errors import Error
from wmbus.keys.ids import Selector
from wmbus.twoway.channel import Channel
from wmbus.twoway.errors import NoWindowError, UnconfirmedError
from wmbus.twoway.link import Dialogue
from wmbus.twoway.tls import Identity

Exchange = Callable[[Channel], Dialogue[Any]]

UNHEARD = "it was not heard; check the id and the mode, or wait longer"
NOT_LISTENING = "it was heard, but never listened; it may be a one-way meter"
NOT_ASKING = "it was heard, but did not ask to be installed; start that at the meter"
NO_AIRTIME = "the hour's duty cycle is used up"


class Target(NamedTuple):
    selector: Selector
    profile: str | None = None
    """None takes what the meter's own frames show."""
    identity: Identity | None = None


class Job:
    def __init__(self, target: Target, exchange: Exchange | None, deadline: float) -> None:
        """Without an exchange, the job is to confirm the meter's installation request."""
        self.target, self.exchange, self.deadline = target, exchange, deadline
        self.obstacle = UNHEARD
        self.transmitted = False
        self.done = False
        self.result: Any = None
        self.error: Error | None = None
        self.when_done: Callable[[], object] = lambda: None

    def finish(self, result: object = None, error: Error | None = None) -> None:
        if not self.done:
            self.done, self.result, self.error = True, result, error
            self.when_done()

    def time_out(self) -> None:
        meter = f"meter {self.target.selector.id}"
        if not self.transmitted:
            self.finish(error=NoWindowError(f"no window of {meter} in time: {self.obstacle}"))
            return
        cause = NO_AIRTIME if self.obstacle == NO_AIRTIME else "the stick may be missing its window"
        text = f"{meter} did not finish answering in time, so what it did is unknown; {cause}"
        self.finish(error=UnconfirmedError(text))
