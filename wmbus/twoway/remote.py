"""The commands for one meter, as a program calls them."""

import datetime
import secrets
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Literal, cast

from wmbus.errors import UsageError
from wmbus.keys.ids import ID_DIGITS, parse_id
from wmbus.telegram import Telegram
from wmbus.twoway import exchanges
from wmbus.twoway.blocks import require_key
from wmbus.twoway.exchanges import DAY_S, VALVE_STATES, Outcome, check_range
from wmbus.twoway.job import Exchange, Target
from wmbus.twoway.key_change import WRAPPER_KEYS, KeyChange
from wmbus.twoway.outgoing import PROFILE_MODES
from wmbus.twoway.tls import Identity
from wmbus.twoway.vault import Vault

Run = Callable[[Target, Exchange | None], Awaitable[Any]]


class RemoteMeter:
    """Made by `Sender.meter`. Each call waits for the meter's window, and for earlier calls."""

    def __init__(self, target: Target, vault: Vault, run: Run) -> None:
        self.id = target.selector.id
        self._target, self._vault, self._run = target, vault, run

    async def read(self) -> Telegram:
        return cast(Telegram, await self._run(self._target, exchanges.read))

    async def read_alarms(self) -> Outcome:
        return await self._do(exchanges.read_alarms)

    async def install(self) -> Outcome:
        """Confirm its installation request, which someone must start at the meter."""
        return await self._do(None)

    async def correct_clock(self, zone: datetime.tzinfo | None = None) -> Outcome:
        """Move its clock towards this computer's, by a minute at most. None is local time."""
        return await self._do(partial(exchanges.correct_clock, zone=zone))

    async def adjust_clock(self, seconds: int) -> Outcome:
        """Put its clock forward or back. However often this is sent, it is done at most once."""
        check_range("an adjustment in seconds", seconds, 1 - DAY_S, DAY_S - 1)
        return await self._do(partial(exchanges.adjust_clock, seconds=seconds))

    async def set_clock(self, zone: datetime.tzinfo | None = None) -> Outcome:
        """Set its date and time to this computer's. A P2 meter always gets UTC."""
        return await self._do(partial(exchanges.set_clock, zone=zone))

    async def clear_errors(self, mask: int | None = None) -> Outcome:
        """Clear the error flags whose bits are set in `mask`, or all."""
        if mask is not None:
            check_range("a mask", mask, 1, 0xFFFFFFFF)
        return await self._do(partial(exchanges.clear_errors, mask=mask))

    async def switch(self, state: Literal["close", "open", "release"]) -> Outcome:
        """Work its valve or breaker. `close` cuts the supply off, `open` turns it on."""
        if state not in VALVE_STATES:
            raise UsageError(f"a valve's state is one of {', '.join(VALVE_STATES)}")
        self._require_key((exchanges.VALVE_KEY,))
        return await self._do(partial(exchanges.switch, state=state))

    async def change_key(self) -> Outcome:
        """Give it a new, random master key, and keep that in its key file."""
        with self._vault.changing_key(self.id):
            if self._target.identity is None:
                self._require_key(WRAPPER_KEYS)
            return await self._do(KeyChange(secrets.token_bytes(16)))

    async def _do(self, exchange: Exchange | None) -> Outcome:
        return cast(Outcome, await self._run(self._target, exchange))

    def _require_key(self, ids: range | tuple[int, ...]) -> None:
        """Say at once what would otherwise be said only after the wait for a window."""
        entries = (meter for meter in self._vault.keys if self.id.startswith(meter.id.rstrip("*")))
        require_key(tuple(key for meter in entries for key in meter.keys), ids)


def make_target(meter_id: str, profile: str | None, identity: Identity | None) -> Target:
    selector = parse_id(meter_id)
    if len(selector.id) != ID_DIGITS or selector.id.endswith("*"):
        raise UsageError("a command goes to one meter; give all 8 digits of its id")
    profile = profile.upper() if profile else None
    if profile is not None and profile not in PROFILE_MODES:
        raise UsageError(f"a security profile is one of {', '.join(PROFILE_MODES)}")
    if profile is not None and (profile == "C") != (identity is not None):
        raise UsageError("profile C, and no other, needs the meter's certificate and the gateway's")
    return Target(selector, profile, identity)
