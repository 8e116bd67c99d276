"""Profile C against a meter whose TLS client is OpenSSL's."""

import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import wmbus
from tests.support.twoway import ADDRESS, Rig
from tests.support.vectors import outside_case
from wmbus.keys.ring import Key, KeyRing, Meter
from wmbus.twoway import Certificates, RefusedError, SendError, exchanges
from wmbus.twoway.simulation.bench import make_certificate
from wmbus.twoway.tls import SUITES, Identity
from wmbus.twoway.vault import Vault


@pytest.fixture
def pem(tmp_path):
    def write(name, curve=ec.BrainpoolP256R1):
        (tmp_path / name).write_bytes(make_certificate(name, curve()))
        return tmp_path / name

    return write


@pytest.mark.parametrize("suite", SUITES.split(":"))
@pytest.mark.parametrize("curve", [ec.BrainpoolP256R1, ec.SECP256R1])
def test_request_handshake_read_and_close(pem, curve, suite):
    gateway, meter = pem("gateway", curve), pem("meter", curve)
    client = Identity(meter, None, gateway, server=False)
    client.context.set_ciphers(suite)
    rig = Rig("C", tls=(Certificates(meter, gateway), client))
    telegram = rig.run(exchanges.read)
    assert telegram.security == wmbus.Security(13, True, True)
    assert "volume_m3" in telegram.readings
    assert telegram.payload not in telegram.frame
    assert rig.sent[:2] == ["SND-UD", "REQ-UD2"]
    assert rig.sent[-4:] == ["REQ-UD2", "SND-UD", "REQ-UD2", "SND-NKE"]
    assert rig.meter.transport._session is None


def test_the_channel_request_is_laid_out_as_in_annex_f():
    rig = Rig("C")
    rig.run(exchanges.read)
    request = wmbus.decode(frame := rig.air.transmitted[0], keys=rig.ring, framing="stripped")
    assert (frame[1], frame[10], frame[13:18].hex()) == (0x73, 0x8C, "900f002c25")
    assert (request.ci, frame[-8:].hex()) == ("5F", "ff0d" + "00" * 6)
    assert request.layers.mac_checked


def test_another_certificate_is_refused(pem):
    gateway = pem("gateway")
    client = Identity(pem("stranger"), None, gateway, server=False)
    rig = Rig("C", tls=(Certificates(pem("meter"), gateway), client))
    with pytest.raises(SendError, match="another certificate"):
        rig.run(exchanges.read)
    assert rig.sent[-1] == "SND-NKE"


def test_so_is_one_that_the_pinned_certificate_has_signed(pem):
    gateway, meter, child = pem("gateway"), pem("meter"), pem("child")
    issuer, own = (x509.load_pem_x509_certificate(f.read_bytes()) for f in (meter, child))
    valid = datetime.datetime(2019, 1, 1), datetime.datetime(2050, 1, 1)
    builder = x509.CertificateBuilder(issuer.subject, own.subject, own.public_key(), 2, *valid)
    signed = builder.sign(
        serialization.load_pem_private_key(meter.read_bytes(), None), hashes.SHA256()
    )
    (issued := child.with_suffix(".crt")).write_bytes(
        signed.public_bytes(serialization.Encoding.PEM)
    )
    client = Identity(issued, child, gateway, server=False)
    with pytest.raises(SendError, match="another certificate"):
        Rig("C", tls=(Certificates(meter, gateway), client)).run(exchanges.read)


def test_a_meter_that_does_not_know_us_says_so(pem):
    meter = pem("meter")
    client = Identity(meter, None, pem("other"), server=False)
    with pytest.raises(SendError, match="TLS failed"):
        Rig("C", tls=(Certificates(meter, pem("gateway")), client)).run(exchanges.read)


def test_without_certificates_the_meters_refusal_names_them():
    rig = Rig("C")
    rig.target = rig.target._replace(identity=None)
    with pytest.raises(RefusedError, match="give the certificates"):
        rig.run(exchanges.read)


def test_a_meter_that_only_offers_windows_is_first_asked_for_its_key_and_counter():
    rig = Rig("C")
    rig.meter.unasked = "ACC-NR"
    vault = Vault(KeyRing([Meter(ADDRESS.id, (Key(bytes(16)), Key(rig.firmware.keys[0])))]))
    for _ in range(3):
        rig.restart(vault)
        assert rig.run(exchanges.read).security.authenticated


def test_annex_fs_certificate_can_be_pinned_as_der(pem, tmp_path):
    der = bytes.fromhex(outside_case("oms-annex-f-m", "OMS-F.F")["der"])
    (tmp_path / "meter.der").write_bytes(der)
    assert Certificates(tmp_path / "meter.der", pem("gateway")).pinned == der


def test_faulty_files_are_named(pem, tmp_path):
    meter, gateway, bare = pem("meter"), pem("gateway"), tmp_path / "bare"
    bare.write_text(gateway.read_text().partition("-----BEGIN PRIVATE")[0])
    (tmp_path / "text").write_text("hello")
    for files, cause in [
        ((tmp_path / "absent", gateway), "No such file"),
        ((tmp_path / "text", gateway), "no certificate"),
        ((meter, bare), "private key is needed"),
        ((meter, bare, meter), "private key is needed"),
        ((meter, pem("p256", ec.SECP256R1)), "use one curve"),
    ]:
        with pytest.raises(wmbus.UsageError, match=cause):
            Certificates(*files)
    Certificates(meter, bare, gateway)
