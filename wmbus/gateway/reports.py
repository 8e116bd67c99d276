"""Saying what is going on: counts now and then, and likely causes when nothing comes."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Sequence

from wmbus.durations import format_duration
from wmbus.gateway.heard import HeardMeters
from wmbus.gateway.selection import Selection
from wmbus.gateway.sources import Source
from wmbus.telegram import Telegram

log = logging.getLogger(__name__)

TICK_S = 60.0
FIRST_REPORTS = (1, 10)
"""In ticks, as is `REPORT_EVERY`."""
REPORT_EVERY = 60
SILENT_AT_FIRST_S = 300
SILENT_LATER_S = 3600
MOST_TOLD = 100
UNREADABLE = ("no_key", "wrong_key", "unprotected", "replay", "unsupported")


class Reporter:
    """Counts telegrams, and logs what a user would otherwise have to guess."""

    def __init__(self, sources: Sequence[Source], meters: HeardMeters, wanted: Selection) -> None:
        self.states: Counter[str] = Counter()
        """Telegrams since the start by their state, repeats left out."""
        self.ours = 0
        self._sources = sources
        self._meters = meters
        self._wanted = wanted
        self._started = time.monotonic()
        self._silent: set[str] = set()
        self._told: set[tuple[str | None, str]] = set()

    def note(self, telegram: Telegram, *, ours: bool) -> None:
        self.states[telegram.state] += 1
        self.ours += ours
        if ours and telegram.state in UNREADABLE:
            self._tell_unreadable(telegram)

    def summary(self) -> str:
        frames = sum(source.frames for source in self._sources)
        damaged = sum(source.damaged for source in self._sources)
        unreadable = sum(self.states[state] for state in UNREADABLE)
        return (
            f"heard {counted(frames, 'frame')} from {counted(len(self._meters), 'meter')} in "
            f"{format_duration(time.monotonic() - self._started)}: "
            f"{self.ours} ours, {unreadable} unreadable, {damaged} damaged"
        )

    def last_words(self) -> str:
        """The summary, with the likely causes if a radio heard nothing at all."""
        modes = sorted({mode for source in self._sources for mode in source.status().modes})
        if modes and not self._meters:
            return f"{self.summary()}. {likely_causes(modes)}"
        return self.summary()

    async def run(self) -> None:
        ticks = 0
        while True:
            await asyncio.sleep(TICK_S)
            ticks += 1
            self._explain_silence()
            if ticks in FIRST_REPORTS or ticks % REPORT_EVERY == 0:
                self._report(look_for_missing=ticks > FIRST_REPORTS[0])

    def _report(self, *, look_for_missing: bool) -> None:
        log.info("%s", self.summary())
        if len(self._sources) > 1:
            for status in (source.status() for source in self._sources):
                log.info(
                    "%s: %s, %g frames a minute, %d damaged, %d reconnects",
                    *(status.name, status.state, status.frames_per_minute),
                    *(status.damaged, status.reconnects),
                )
        if look_for_missing and self._meters and (missing := self._never_heard()):
            log.warning(
                "not heard yet: %s. Check the id and the mode with `wmbus scan`",
                ", ".join(missing[:10]) + (f" and {len(missing) - 10} more" * (len(missing) > 10)),
            )

    def _never_heard(self) -> list[str]:
        heard = {a.id for m in self._meters for a in (m.address, m.last.sender) if a}
        return sorted(self._wanted.ids - heard)

    def _explain_silence(self) -> None:
        for source in self._sources:
            status = source.status()
            patience = SILENT_LATER_S if source.frames > source.damaged else SILENT_AT_FIRST_S
            if source.silent_s < patience:
                self._silent.discard(source.name)
            elif source.name not in self._silent and status.state == "listening":
                self._silent.add(source.name)
                since, causes = format_duration(source.silent_s), likely_causes(status.modes)
                log.warning("%s: no telegram for %s. %s", source.name, since, causes)

    def _tell_unreadable(self, telegram: Telegram) -> None:
        """Once a meter, for the service whose standard output nobody looks at."""
        trouble = (telegram.id, telegram.state)
        if trouble not in self._told and len(self._told) < MOST_TOLD:
            self._told.add(trouble)
            log.warning("%s: %s", telegram.address, telegram.problem)


def likely_causes(modes: Sequence[str]) -> str:
    """Why a receiver that works may hear nothing."""
    if not modes:
        return "Check that whatever sends to it is running and has this address"
    return (
        f"Likely causes: the meter does not send in {' or '.join(modes)} (`wmbus scan` tries "
        "every mode); it sends seldom, or sleeps at night; its radio was never switched on; "
        "it is too far from the antenna"
    )


def counted(number: int, thing: str) -> str:
    return f"{number} {thing}" + "s" * (number != 1)
