"""The gateway's keys: those it was given, over those in files, which may change while it runs."""

import asyncio
import logging
from collections.abc import Callable

from wmbus.keys.ring import KeyRing
from wmbus.keys.watch import KeyWatcher
from wmbus.telegram import Telegram

log = logging.getLogger(__name__)

POLL_S = 2.0


class LiveKeys:
    """`ring` is always the latest, and each function in `on_change` is given every new one."""

    def __init__(self, given: KeyRing, files: KeyWatcher | None = None) -> None:
        self.on_change: list[Callable[[KeyRing], None]] = []
        self._given = given
        self._files = files
        self._fallbacks: list[KeyRing] = []
        self.ring = self._merged()

    def add_fallback(self, ring: KeyRing) -> None:
        """Lay further keys under the user's own, such as the demo's."""
        self._fallbacks.append(ring)
        self._renew()

    def names(self, telegram: Telegram) -> bool:
        """Whether this meter has an entry of its own, or a key meant for many has opened it."""
        meters = [self.ring.find(each) for each in (telegram.address, telegram.sender) if each]
        if any(meter and meter.named for meter in meters):
            return True
        security = telegram.security
        protected = security is not None and (security.encrypted or security.authenticated)
        return any(meters) and protected and telegram.state in ("ok", "partial")

    async def watch(self) -> None:
        while self._files:
            await asyncio.sleep(POLL_S)
            if await asyncio.to_thread(self._files.poll):
                self._renew()
                log.info("the key files changed, and have been read again")

    def _renew(self) -> None:
        self.ring = self._merged()
        for changed in self.on_change:
            changed(self.ring)

    def _merged(self) -> KeyRing:
        files = [self._files.ring] if self._files else []
        return self._given.merged(*files, *self._fallbacks)
