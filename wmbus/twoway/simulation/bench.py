"""A simulated meter with made-up keys, and a station that talks to it in simulated time."""

import datetime
import math
import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from dongles.events import Frame
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.link.address import Address
from wmbus.twoway.exchanges import CLEAR_KEY, SET_CLOCK_KEY, VALVE_KEY
from wmbus.twoway.job import Exchange, Job, Target
from wmbus.twoway.simulation.firmware import WRAPPER_KEY, Firmware
from wmbus.twoway.simulation.meter import SimulatedMeter
from wmbus.twoway.station import Station
from wmbus.twoway.tls import Certificates, Identity

KEY_IDS = (0, WRAPPER_KEY, VALVE_KEY, SET_CLOCK_KEY, CLEAR_KEY)
RSSI_DBM = -68
PATIENCE_S = 3600.0


class Air:
    """Carries frames between a station and a meter. `loses` is asked about every one."""

    def __init__(
        self, station: Station, meter: SimulatedMeter, loses: Callable[[bytes], bool] | None = None
    ) -> None:
        self.station, self.meter = station, meter
        self.loses = loses or (lambda frame: False)
        self.now = 0.0
        self.transmitted: list[bytes] = []

    def run(self, target: Target, exchange: Exchange | None, timeout_s: float = PATIENCE_S) -> Any:
        """Do one job, and stay until its cycle is closed."""
        job = Job(target, exchange, self.now + timeout_s)
        self.station.submit(job)
        self.run_until_idle()
        if job.error:
            raise job.error
        return job.result

    def run_until_idle(self) -> None:
        while not self.station.is_idle:
            self.step()

    def step(self) -> None:
        """Go on to the meter's next frame, and through the window after it."""
        self.now = max(self.now, self.meter.due)
        self.station.expire(self.now)
        data = self.meter.transmit(self.now)
        if self.loses(data):
            return
        time = self.meter.firmware.start + datetime.timedelta(seconds=self.now)
        if reply := self.station.hear(Frame(data, "stripped", None, RSSI_DBM, time), self.now):
            self.transmitted.append(reply.frame)
            if not self.loses(reply.frame):
                self.meter.receive(reply.frame, reply.at)


def make_meter(
    address: Address, profile: str, identity: Identity | None = None
) -> tuple[SimulatedMeter, KeyRing]:
    """A meter with random keys that always listens, and its owner's copy of those keys."""
    keys = {key_id: secrets.token_bytes(16) for key_id in KEY_IDS}
    start = datetime.datetime.now(datetime.UTC).astimezone()
    meter = SimulatedMeter(Firmware(address, keys, start), profile, identity)
    meter.window_s = (0, math.inf)
    filed = tuple(Key(secret, key_id or None) for key_id, secret in keys.items())
    return meter, KeyRing([Meter(address.id, filed)])


def make_identities(curve: ec.EllipticCurve) -> tuple[Certificates, Identity]:
    """The gateway's side and the meter's, each with a new certificate that the other pins."""
    with tempfile.TemporaryDirectory() as folder:
        gateway, meter = Path(folder, "gateway.pem"), Path(folder, "meter.pem")
        for file in (gateway, meter):
            file.write_bytes(make_certificate(file.stem, curve))
        return Certificates(meter, gateway), Identity(meter, None, gateway, server=False)


def make_certificate(name: str, curve: ec.EllipticCurve) -> bytes:
    """A self-signed certificate and its private key, as PEM. It ran out long ago."""
    key = ec.generate_private_key(curve)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    valid = datetime.datetime(2019, 1, 1), datetime.datetime(2020, 1, 1)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, *valid)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return certificate.public_bytes(pem) + private
