"""A key change is killed at every step, on real key files, and the owner keeps access."""

import itertools
import os
import signal

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.twoway import ADDRESS, Rig, identities
from wmbus.keys.folder import save_meters
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.twoway import RefusedError, UnconfirmedError, exchanges
from wmbus.twoway.key_change import KeyChange
from wmbus.twoway.simulation.firmware import WRAPPER_KEY
from wmbus.twoway.vault import FolderVault, Vault


class Killed(BaseException):
    pass


class Fuse:
    """Blows at the so-manieth step: a frame on the air, or a write, rename or flush on disk."""

    def __init__(self, rig, monkeypatch, steps, blow):
        self.left, self.blow = steps, blow
        rig.air.loses = lambda frame: self.step()
        for name in ("replace", "unlink"):
            monkeypatch.setattr(os, name, self.around(getattr(os, name)))
        monkeypatch.setattr(os, "fsync", lambda descriptor: self.step())

    def around(self, function):
        return lambda *args, **options: (self.step(), function(*args, **options))[1]

    def step(self):
        self.left -= 1
        if self.left == -1:
            self.blow()


def kill():
    raise Killed


def on_disk(profile, folder):
    rig = Rig(
        profile, tls=identities(ec.SECP256R1) if profile == "C" else None
    )  # the quicker curve
    save_meters(folder, rig.ring)
    rig.restart(FolderVault(folder, KeyRing()))
    return rig


@pytest.mark.parametrize("profile", ["A", "B", "C", "D", "P2"])
def test_killed_at_every_step(profile, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    changed = set()
    for steps in itertools.count():
        rig = on_disk(profile, folder := tmp_path / str(steps))
        old = rig.firmware.keys[0]
        with monkeypatch.context() as patch:
            Fuse(rig, patch, steps, kill)
            try:
                rig.run(KeyChange(os.urandom(16)))
                break
            except Killed:
                changed.add(rig.firmware.keys[0] != old)
        rig.air.loses = lambda frame: False
        rig.restart(FolderVault(folder, KeyRing()))
        assert rig.firmware.keys[0] in rig.master_keys()
        assert rig.run(exchanges.read).security.encrypted
        rig.run(KeyChange(os.urandom(16)))
        assert rig.master_keys() == {rig.firmware.keys[0]}
    assert changed == {False, True}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_sigkill_at_every_step(tmp_path, monkeypatch):
    """No handler runs. The child notes the meter's key, as a real meter would keep it."""
    for steps in itertools.count():
        rig, note = on_disk("B", folder := tmp_path / str(steps)), tmp_path / f"meter{steps}"

        def die(rig=rig, note=note):
            note.write_bytes(rig.firmware.keys[0])
            os.kill(os.getpid(), signal.SIGKILL)

        if not (child := os.fork()):
            try:
                Fuse(rig, monkeypatch, steps, die)
                rig.run(KeyChange(os.urandom(16)))
                os._exit(0)
            finally:
                os._exit(1)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            break
        rig.restart(FolderVault(folder, KeyRing()))
        assert note.read_bytes() in rig.master_keys()
    assert (status, steps > 20) == (0, True)


def test_a_meter_that_derives_its_key_from_the_transferred_one_is_not_lost():
    rig = Rig()
    rig.firmware.derives_keys = True
    rig.run(KeyChange(bytes(16)))
    assert rig.master_keys() == {rig.firmware.keys[0]} != {bytes(16)}


def test_a_refused_transfer_leaves_only_the_old_key():
    rig = Rig()
    rig.firmware.keys[WRAPPER_KEY] = bytes(16)
    with pytest.raises(RefusedError, match="unknown key"):
        rig.run(KeyChange(os.urandom(16)))
    assert rig.master_keys() == {rig.firmware.keys[0]}


def test_the_old_key_stays_if_the_meter_only_claims_to_have_changed():
    rig, new = Rig(), os.urandom(16)
    old = rig.firmware.keys[0]
    rig.meter.transport.follow_key = lambda: None
    with pytest.raises(UnconfirmedError, match="both keys are kept"):
        rig.run(KeyChange(new))
    assert rig.master_keys() >= {old, new}


def test_no_key_is_saved_for_a_meter_that_does_not_answer():
    rig = Rig()
    rig.meter.window_s = (9, 9)
    with pytest.raises(UnconfirmedError):
        rig.run(KeyChange(os.urandom(16)), timeout_s=100)
    assert len(rig.master_keys()) == 1


def test_a_key_from_the_command_line_is_saved_with_the_new_one(tmp_path):
    rig = Rig()
    rig.restart(FolderVault(tmp_path, rig.ring))
    rig.run(KeyChange(os.urandom(16)))
    assert FolderVault(tmp_path, KeyRing()).keys.find(ADDRESS).keys == (
        Key(rig.firmware.keys[0], None, 1),
    )


@pytest.mark.parametrize("user_key", ["never set", "lost"])
def test_p2_needs_only_the_default_key(user_key):
    rig = Rig("P2")
    rig.target = rig.target._replace(profile="P2")
    if user_key == "never set":
        del rig.firmware.keys[0]
        rig.meter.transport.follow_key()
    default_key = Key(rig.firmware.keys[WRAPPER_KEY], WRAPPER_KEY)
    rig.restart(Vault(KeyRing([Meter(ADDRESS.id, (default_key,))])))
    assert rig.run(KeyChange(new := os.urandom(16))).authenticated
    assert rig.master_keys() == {rig.firmware.keys[0]} == {new}


@pytest.mark.parametrize("profile", ["A", "B", "C", "D", "P2"])
def test_no_key_is_on_the_air(profile):
    rig, random = Rig(profile), os.urandom(16)
    rig.run(KeyChange(random))
    air = b"".join(rig.air.transmitted)
    assert not any(key in air for key in (random, *rig.firmware.keys.values()))
