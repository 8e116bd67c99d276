"""A station and a simulated two-way meter, with the air between them."""

import datetime
import functools
import random

from cryptography.hazmat.primitives.asymmetric import ec

import wmbus
from wmbus.keys.ids import Selector
from wmbus.link.frame import MESSAGE_NAMES
from wmbus.twoway.conversation import Setting
from wmbus.twoway.job import Target
from wmbus.twoway.peer import Style
from wmbus.twoway.simulation.bench import Air, make_identities, make_meter
from wmbus.twoway.station import Station
from wmbus.twoway.vault import Vault

ADDRESS = wmbus.Address("20000001", "XYZ", 1, 7)
START = datetime.datetime(2026, 3, 1, 12, tzinfo=datetime.UTC)
WINDOWS = {"T2": (0.0019, 0.003), "S2": (0.0029, 0.05), "C2": (0.9995, 1.0005)}


@functools.cache
def identities(curve=ec.BrainpoolP256R1):
    return make_identities(curve())


class Rig:
    """The meter keeps its mode's real window. `loss` is the share of frames lost each way."""

    def __init__(self, profile="B", *, loss=0, seed=0, mode="T2", tls=None):
        ours, theirs = tls or (identities() if profile == "C" else (None, None))
        self.mode, self.chance = mode, random.Random(seed)
        self.meter, self.ring = make_meter(ADDRESS, profile, theirs)
        self.meter.window_s = WINDOWS[mode]
        self.firmware = self.meter.firmware
        self.firmware.start = START
        self.target = Target(Selector(ADDRESS.id), None, ours)
        self.air = Air(None, self.meter, lambda frame: self.chance.random() < loss)
        self.restart(Vault(self.ring))

    def restart(self, vault):
        """A new process, which knows only what is in the vault."""
        self.vault = vault
        style = Style(first_numbers=tuple(self.chance.randbytes(2)))
        self.air.station = Station(self.mode, Setting(vault, style))

    def run(self, exchange, *args, timeout_s=3600):
        job = exchange and (lambda channel: exchange(channel, *args)) if args else exchange
        return self.air.run(self.target, job, timeout_s)

    @property
    def sent(self):
        return [MESSAGE_NAMES[frame[1]] for frame in self.air.transmitted]

    def master_keys(self):
        return set(self.vault.keys.find(ADDRESS).candidates())


def is_downlink(frame):
    return frame[2:10] == Style().address.raw
