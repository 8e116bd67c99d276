"""`--dry-run`: a command's frames, from playing it through with a simulated meter.

They are under the meter's own keys where that is safe. Every counter is 0, which no real command
has and no meter accepts, so none is spent and the frames switch nothing.
"""

import secrets
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec
from msgspec.structs import replace

from wmbus.keys.ids import Selector
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.link.address import Address
from wmbus.security.secret import Secret
from wmbus.transport import sitp
from wmbus.twoway.conversation import Setting
from wmbus.twoway.errors import RefusedError
from wmbus.twoway.job import Exchange, Target
from wmbus.twoway.key_change import MASTER_KEY, WRAPPER_KEYS
from wmbus.twoway.remote import RemoteMeter, make_target
from wmbus.twoway.simulation.bench import Air, make_identities, make_meter
from wmbus.twoway.station import Station
from wmbus.twoway.vault import Vault

MADE_UP_MAKER, WATER = "XYZ", 0x07
# P2 encrypts under the master key itself, which two messages with one counter would expose to
# forgery. TLS cannot be played through without the meter's private key.
UNDER_REAL_KEYS = ("A", "B", "D")


class Uncounted(Vault):
    def next_counter(self, meter: Address, key: Secret, at_least: int = 1) -> int:
        return 0


class Rehearsal:
    """Call one command of `meter`. Then `frames` is what it sent, and `notes` how real that is."""

    def __init__(self, meter_id: str, mode: str, profile: str, keys: KeyRing) -> None:
        ours, theirs = make_identities(ec.BrainpoolP256R1()) if profile == "C" else (None, None)
        target = make_target(meter_id, profile, ours)
        self._profile, self._address = profile, _address(target.selector, keys)
        simulated, made_up = make_meter(self._address, profile, theirs)
        self._filed = _latest(keys.find(self._address))
        used = self._safe_keys()
        used |= {n: key for n, key in _latest(made_up.find(self._address)).items() if n not in used}
        firmware = simulated.firmware
        firmware.keys = {key_id: key.secret for key_id, key in used.items()}
        firmware.key_version, firmware.checks_counters = used[MASTER_KEY].version or 0, False
        simulated.transport.follow_key()
        vault = Uncounted(KeyRing([Meter(self._address.id, tuple(used.values()))]))
        self._air = Air(Station(mode, Setting(vault)), simulated)
        self._refusal: RefusedError | None = None
        self.meter = RemoteMeter(target, vault, self._run)
        self.frames = self._air.transmitted

    @property
    def notes(self) -> list[str]:
        address, firmware = self._address, self._air.meter.firmware
        kind = f"M={address.manufacturer}.V={address.version:02X}.T={address.device_type:02X}"
        whose = "the meter's own" if MASTER_KEY in self._safe_keys() else "a made-up"
        notes = [
            f"dry run, nothing is sent: the frames for a simulated meter {address.id}.{kind}, "
            f"profile {self._profile}, under {whose} key, with every counter at 0"
        ]
        notes += [
            f"the real command needs key {key_id:02X} in the meter's key file"
            for key_id in sorted(firmware.keys_named - self._filed.keys() - {sitp.UNUSED})
        ]
        if self._refusal:
            notes.append(f"in the simulation, {self._refusal}")
        return notes

    def _safe_keys(self) -> dict[int, Key]:
        """A wrapped key has no counter: a meter would take it, and nobody would have saved it."""
        if self._profile not in UNDER_REAL_KEYS:
            return {}
        return {
            key_id: replace(key, secret=secrets.token_bytes(16)) if key_id in WRAPPER_KEYS else key
            for key_id, key in self._filed.items()
        }

    async def _run(self, target: Target, exchange: Exchange | None) -> Any:
        if exchange is None:
            self._air.meter.unasked = "SND-IR"
        try:
            return self._air.run(target, exchange)
        except RefusedError as refusal:
            self._refusal = refusal


def _address(named: Selector, keys: KeyRing) -> Address:
    """Each part as the id gives it, or else as the key file does, or else made up."""
    known = [named, *(entry.selector for entry in keys if entry.id == named.id)]
    return Address(
        named.id,
        next((each.manufacturer for each in known if each.manufacturer), MADE_UP_MAKER),
        next((each.version for each in known if each.version is not None), 0),
        next((each.device_type for each in known if each.device_type is not None), WATER),
    )


def _latest(meter: Meter | None) -> dict[int, Key]:
    """By key id, the highest version of each key. Of equals, the first."""
    keys = meter.keys if meter and not meter.unassigned else ()
    usable = [key for key in keys if len(key.secret) == 16]
    latest_first = sorted(usable, key=lambda key: key.version or 0, reverse=True)
    return {key.id or MASTER_KEY: key for key in reversed(latest_first)}
