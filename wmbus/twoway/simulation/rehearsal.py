"""`--dry-run`: a command's frames, from playing it through with a simulated meter.

Its keys are made up. Under the real ones the frames would spend counters, and could be replayed.
"""

from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec

from wmbus.link.address import Address
from wmbus.twoway.conversation import Setting
from wmbus.twoway.job import Exchange, Target
from wmbus.twoway.remote import RemoteMeter, make_target
from wmbus.twoway.simulation.bench import Air, make_identities, make_meter
from wmbus.twoway.station import Station
from wmbus.twoway.vault import Vault

MADE_UP_MAKER, WATER = "XYZ", 0x07


class Rehearsal:
    def __init__(self, meter_id: str, mode: str, profile: str) -> None:
        ours, theirs = make_identities(ec.BrainpoolP256R1()) if profile == "C" else (None, None)
        target = make_target(meter_id, profile, ours)
        named = target.selector
        kind = WATER if named.device_type is None else named.device_type
        address = Address(named.id, named.manufacturer or MADE_UP_MAKER, named.version or 0, kind)
        simulated, keys = make_meter(address, profile, theirs)
        vault = Vault(keys)
        self._air = Air(Station(mode, Setting(vault)), simulated)
        self.meter = RemoteMeter(target, vault, self._run)
        self.frames = self._air.transmitted

    async def _run(self, target: Target, exchange: Exchange | None) -> Any:
        if exchange is None:
            self._air.meter.unasked = "SND-IR"
        return self._air.run(target, exchange)
