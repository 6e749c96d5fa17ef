"""Modbus/TCP Security: the server's TLS settings, and the role in a client's certificate."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from bridge.plant import Tls

ROLE_OID = "1.3.6.1.4.1.50316.802.1"
_UTF8_STRING = 0x0C


class _Session(ssl.SSLObject):
    """Attaches OpenSSL's alert to the error of a failed handshake, for `sending_alerts`."""

    outgoing: ssl.MemoryBIO

    def do_handshake(self) -> None:
        try:
            super().do_handshake()
        except ssl.SSLError as error:
            if error.errno == ssl.SSL_ERROR_SSL:  # The other codes say that it is waiting, or was cut off.
                vars(error)["alert"] = self.outgoing.read()
            raise


class _Context(ssl.SSLContext):
    sslobject_class = _Session

    def wrap_bio(self, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, *args: Any, **keys: Any) -> _Session:
        session = super().wrap_bio(incoming, outgoing, *args, **keys)
        assert isinstance(session, _Session)
        session.outgoing = outgoing
        return session


@contextmanager
def sending_alerts(connection: socket.socket) -> Iterator[None]:
    """Tell the client why a handshake has failed, as Modbus/TCP Security requires.

    asyncio closes its socket without sending the alert, so a duplicate keeps the connection open for that.
    """
    with connection.dup() as duplicate:
        try:
            yield
        except ssl.SSLError as error:
            with suppress(OSError):
                duplicate.setblocking(False)
                duplicate.send(getattr(error, "alert", b""))
                duplicate.recv(65536)  # Closing with bytes unread is a reset, which may wipe out the alert.
            raise


def load_certificate(context: ssl.SSLContext, section: str, cert: Path, key: Path) -> None:
    """`section` is where the plant file names them. Raises OSError as `server_context` does."""

    def refuse_password() -> NoReturn:  # or OpenSSL would wait for one at the terminal
        raise OSError(f"{section}.key {key} is encrypted: remove its passphrase with `openssl pkey`")

    _check_readable(f"{section}.cert", cert)
    _check_readable(f"{section}.key", key)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(cert, key, refuse_password)
    except ssl.SSLError as error:
        raise OSError(
            f"cannot use {section}.cert {cert} with key {key} ({describe(error)}): "
            "give a PEM certificate and the private key that belongs to it"
        ) from None


def _check_readable(name: str, path: Path) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        raise OSError(
            f"cannot read {name} {path}: {error.strerror}; check its path and permissions"
        ) from None


def server_context(tls: Tls) -> ssl.SSLContext:
    """Raises OSError with one line that names the file and the remedy."""
    context = _Context(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    context.options |= ssl.OP_NO_RENEGOTIATION  # the role is read once, so the certificate must not change
    load_certificate(context, "modbus.tls", tls.cert, tls.key)
    _check_readable("modbus.tls.client_ca", tls.client_ca)
    try:
        context.load_verify_locations(tls.client_ca)
    except ssl.SSLError as error:
        raise OSError(
            f"cannot use modbus.tls.client_ca {tls.client_ca} ({describe(error)}): "
            "give the PEM certificate of the authority that signs the clients' certificates"
        ) from None
    return context


def describe(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"certificate not accepted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return (error.reason or "not PEM").lower().replace("_", " ")
    return str(error) or "the client hung up"


def role(certificate: bytes) -> str | None:
    """The role in a DER certificate. One that is malformed or given twice is no role."""
    from cryptography import x509  # large, and most plants have no TLS

    unreadable = (ValueError, x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType)
    try:
        extensions = x509.load_der_x509_certificate(certificate).extensions
        der = extensions.get_extension_for_oid(x509.ObjectIdentifier(ROLE_OID)).value.public_bytes()
        text = der[3:] if der[1:2] == b"\x81" else der[2:]  # from 128 bytes on, the length takes two
        length = [len(text)] if len(text) < 128 else [0x81, len(text)]
        return text.decode() if der == bytes((_UTF8_STRING, *length)) + text else None
    except (x509.ExtensionNotFound, *unreadable):
        return None
