"""Keys and certificates for the tests of Modbus/TCP Security, made anew for each test."""

import datetime
import ssl
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from bridge.plant import Endpoint, Tls

PEM = serialization.Encoding.PEM
OPERATOR = b"\x0c\x08operator"


class Identity:
    """A key and its certificate, in files. Without an issuer, it is an authority."""

    def __init__(self, folder, name, issuer=None, role=None, days=1):
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        now, signer = datetime.datetime.now(datetime.UTC), issuer or self
        builder = (
            x509.CertificateBuilder(
                signer.name, self.name, self.key.public_key(), x509.random_serial_number()
            )
            .not_valid_before(now - datetime.timedelta(2))
            .not_valid_after(now + datetime.timedelta(days))
            .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
            .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
        )
        if role is not None:
            extension = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.3.6.1.4.1.50316.802.1"), role)
            builder = builder.add_extension(extension, critical=False)
        self.certificate = builder.sign(signer.key, hashes.SHA256())
        self.cert_file, self.key_file = folder / f"{name}.pem", folder / f"{name}.key"
        self.cert_file.write_bytes(self.certificate.public_bytes(PEM))
        self.save_key(serialization.NoEncryption())

    def save_key(self, encryption):
        self.key_file.write_bytes(self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, encryption))


class Pki:
    def __init__(self, folder):
        self.folder = folder
        self.ca = Identity(folder, "ca")
        self.server = Identity(folder, "server", self.ca)
        files = self.server.cert_file, self.server.key_file, self.ca.cert_file
        self.tls = Tls(Endpoint("127.0.0.1", 0), *files, write_roles=("operator",))

    def anonymous(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.ca.cert_file)
        return context

    def client(self, role=OPERATOR, issuer=None, **keys):
        identity, context = Identity(self.folder, "client", issuer or self.ca, role, **keys), self.anonymous()
        context.load_cert_chain(identity.cert_file, identity.key_file)
        return context
