"""Finding out which meters are in range: going round the radio modes, and what was found."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Sequence

from dongles import DongleError, Receiver, SettingError
from dongles.modes import Modes
from wmbus.gateway.heard import HeardMeter
from wmbus.gateway.output import Output
from wmbus.gateway.service import Gateway
from wmbus.gateway.sources import ReceiverSource, about
from wmbus.link.address import Address
from wmbus.telegram import Telegram

log = logging.getLogger(__name__)

WIDEBAND = ("T1", "C1", "S1")
NARROWBAND = tuple(f"N1{channel}" for channel in "abcdef")


class Survey(Output):
    """Tunes each radio to one step after another, and notes in which each meter was heard."""

    def __init__(self, gateway: Gateway, steps: Sequence[Modes], dwell_s: float) -> None:
        self._gateway = gateway
        self._steps = steps
        self._dwell_s = dwell_s
        self.receivers = [s.receiver for s in gateway.sources if isinstance(s, ReceiverSource)]
        self._plans: dict[str, list[Modes]] = {}
        self._tuned: dict[Address, Modes] = {}
        self._left_behind: set[str] = set()

    async def start(self) -> None:
        self._gateway.chores.append(self._go_round)

    def put(self, telegram: Telegram, *, ours: bool) -> None:
        radio = telegram.radio
        for receiver in self.receivers:
            if telegram.address and radio and radio.receiver == receiver.name:
                self._tuned[telegram.address] = self._tuning_for(receiver, radio.mode)
        if len(self._tuned) > 2 * len(self._gateway.meters) + 100:
            self._tuned = {meter.address: self.tuned(meter) for meter in self._gateway.meters}

    async def stop(self) -> None:
        pass

    def meters(self) -> list[HeardMeter]:
        """Ours first, and then the strongest signal, which is likely the nearest meter."""
        return sorted(
            (meter for meter in self._gateway.meters if self._gateway.admits(meter.last)),
            key=lambda meter: (not meter.ours, -(meter.rssi_dbm or -1000), meter.address.id),
        )

    def tuned(self, meter: HeardMeter) -> Modes:
        """What the receiver was tuned to when it last heard this meter."""
        return self._tuned.get(meter.address, ())

    def modes(self, meter: HeardMeter) -> Modes:
        """Its mode, or all that the stick was tuned to where it does not tell them apart."""
        radio = meter.last.radio
        return (radio.mode,) if radio and radio.mode else self.tuned(meter)

    def untried(self) -> list[str]:
        """The modes of the receivers' bands that none of them has been tuned to."""
        tried = self._left_behind.union(*(receiver.modes for receiver in self.receivers))
        steps = (step for r in self.receivers if r.modes for step in every_mode(r.modes))
        return sorted({mode for step in steps for mode in step} - tried)

    def _tuning_for(self, receiver: Receiver, mode: str | None) -> Modes:
        """A frame that comes while the mode is being changed may belong to another step."""
        tunings = (receiver.modes, *self._plans.get(receiver.name, ()))
        # A receiver leaves the mode open only when it is tuned to several.
        fitting = (modes for modes in tunings if (mode in modes if mode else len(modes) > 1))
        return next(fitting, receiver.modes)

    async def _go_round(self) -> None:
        await asyncio.gather(*map(self._cycle, self.receivers))

    async def _cycle(self, receiver: Receiver) -> None:
        await self._gateway.opened.wait()
        await asyncio.sleep(self._dwell_s)
        steps = self._plans[receiver.name] = list(self._steps or every_mode(receiver.modes))
        for step in itertools.islice(itertools.cycle(steps.copy()), 1, None):
            if len(steps) < 2 or not receiver.modes:
                return
            if step in steps:
                self._left_behind.update(receiver.modes)
                # A stick that is unplugged just now is its supervisor's business.
                with contextlib.suppress(DongleError):
                    if not await _tune(receiver, step):
                        steps.remove(step)
                        continue
                await asyncio.sleep(self._dwell_s)


def every_mode(first: Modes) -> list[Modes]:
    """What the receiver chose by itself, and then each mode of its band that this leaves out."""
    band = NARROWBAND if first and first[0].startswith("N") else WIDEBAND
    return [first, *((mode,) for mode in band if mode not in first)]


def by_frequency(modes: Modes) -> list[Modes]:
    """T and C share a frequency. S and each channel of N have their own, and need their turn."""
    frequencies = itertools.groupby(modes, lambda mode: mode[0] in "TC" or mode[0] + mode[2:])
    return [tuple(together) for _, together in frequencies]


async def _tune(receiver: Receiver, modes: Modes) -> bool:
    try:
        await receiver.tune(modes)
    except SettingError as error:
        log.warning("%s", about(receiver.name, str(error)))
        return False
    return True
