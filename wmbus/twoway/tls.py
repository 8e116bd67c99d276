"""TLS 1.2 for profile C, over memory buffers, with one pinned certificate as the other side."""

import os
import ssl
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from wmbus.errors import UsageError
from wmbus.keys.source import located
from wmbus.twoway.errors import SendError

File = str | os.PathLike[str]

SUITES = (
    "ECDHE-ECDSA-AES128-SHA256:ECDHE-ECDSA-AES256-SHA384:"
    "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384"
)
OPENSSL_CURVES = {"secp256r1": "prime256v1"}
NO_TIME_CHECK = 0x200000  # a meter outlives its certificate, and the pin is what we trust
MAX_CERTIFICATE_FILE = 65_536
MAX_RECORD = 16_384


class Identity:
    """One side's certificate and key, and the certificate that the other side must show."""

    def __init__(self, own: File, private_key: File | None, other: File, *, server: bool) -> None:
        self.pinned, curve = _read_certificate(other)
        if (own_curve := _read_certificate(own)[1]) != curve:
            cause = f"this certificate is on {own_curve} and the meter's on {curve}; use one curve"
            raise UsageError(located(Path(own), cause))
        self.server = server
        self.context = context = ssl.SSLContext(
            ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT
        )
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | NO_TIME_CHECK
        context.set_ciphers(SUITES)
        try:
            context.set_ecdh_curve(OPENSSL_CURVES.get(curve, curve))
        except (ValueError, ssl.SSLError):
            raise UsageError(f"this Python's OpenSSL lacks the curve {curve}") from None
        context.load_verify_locations(cadata=self.pinned)
        try:
            context.load_cert_chain(own, private_key, password=b"")
        except OSError:
            cause = "the certificate's private key is needed, both as PEM and without a password"
            raise UsageError(located(Path(private_key or own), cause)) from None


class Certificates(Identity):
    """The files for a meter of profile C.

    `meter` is its certificate, as PEM or DER; no other is accepted. `gateway` is ours, as PEM,
    on the same curve. It holds our private key too, unless that is in the file `private_key`.
    """

    def __init__(self, meter: File, gateway: File, private_key: File | None = None) -> None:
        super().__init__(gateway, private_key, meter, server=True)


class Session:
    """One end of a connection. It is fed the other's records, and collects its own to send."""

    def __init__(self, identity: Identity) -> None:
        self._pinned = identity.pinned
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = identity.context.wrap_bio(self._incoming, self._outgoing, identity.server)
        self.is_open = False
        self.is_closed = False

    def feed(self, records: bytes) -> bytes:
        """Returns the application data in them."""
        self._incoming.write(records)
        data = b""
        try:
            if not self.is_open:
                self._shake_hands()
            while piece := self._tls.read(MAX_RECORD):
                data += piece
            self.is_closed = True
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            self.is_closed = True
        except ssl.SSLCertVerificationError:
            raise _not_pinned() from None
        except ssl.SSLError as error:
            self.is_closed = True
            reason = str(error.reason).lower().replace("_", " ")
            raise SendError(f"TLS failed ({reason}); check both certificates") from None
        return data

    def write(self, data: bytes) -> None:
        self._tls.write(data)

    def close(self) -> None:
        try:
            self._tls.unwrap()
        except ssl.SSLWantReadError:
            return  # the other side has yet to agree

    def take_records(self) -> bytes:
        return self._outgoing.read()

    def _shake_hands(self) -> None:
        self._tls.do_handshake()
        # The pinned certificate is a CA's, so OpenSSL also accepts whatever it has signed.
        if self._tls.getpeercert(binary_form=True) != self._pinned:
            raise _not_pinned()
        self.is_open = True


def _not_pinned() -> SendError:
    return SendError("the meter showed another certificate than the one given for it")


def _read_certificate(file: File) -> tuple[bytes, str]:
    """A certificate as DER, and its curve."""
    path = Path(file)
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_CERTIFICATE_FILE)
        is_pem = b"-----BEGIN" in data
        load = x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate
        certificate = load(data)
        key = certificate.public_key()
    except OSError as error:
        raise UsageError(located(path, error.strerror)) from None
    except ValueError:
        raise UsageError(located(path, "there is no certificate here, as PEM or DER")) from None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise UsageError(located(path, "profile C needs a certificate with an ECDSA key"))
    return certificate.public_bytes(Encoding.DER), key.curve.name
