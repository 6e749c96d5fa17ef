"""Modbus/TCP Security."""

import socket
import ssl
from dataclasses import replace
from ipaddress import ip_network

import pytest
from cryptography.hazmat.primitives import serialization
from pymodbus.client import ModbusTlsClient

from bridge.server import server, tcp, tls
from tests.server.certificates import OPERATOR, Identity, Pki
from tests.server.rig import LEVEL, LEVEL_REPLY, RELAY_ON, frame, same
from tests.support import wait_for


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path)


@pytest.fixture
def rig(serve, pki):
    return serve(listen=None, tls=pki.tls, max_clients=2)


def gets_in(rig, context, **keys):
    try:
        return rig.connect(context=context, **keys).works()
    except (ssl.SSLError, ConnectionError):
        return False


def test_pymodbus_reads_and_writes_with_plain_tcp_off(rig, pki):
    (endpoint,) = rig.server.endpoints
    context = pki.client()
    context.check_hostname = False  # pymodbus's blocking client gives no host name to check
    with ModbusTlsClient("127.0.0.1", port=endpoint.port, sslctx=context, timeout=15) as client:
        assert client.read_input_registers(2).registers == [0xFFFE]
        assert not client.write_coil(100, True).isError()
    assert rig.a.written == [{"relay0": 1}]
    assert rig.activity.writes[0].client.endswith("(role 'operator')")


@pytest.mark.parametrize("role", [None, b"\x0c\x06viewer", b"\x0c\x08Operator"])
def test_any_other_role_only_reads_even_from_loopback(rig, pki, role):
    peer = rig.connect(context=pki.client(role))
    assert peer.works()
    same(peer.ask(RELAY_ON), "85 01")


@pytest.mark.parametrize(
    ("extension", "role"),
    [
        (OPERATOR, "operator"),
        (b"\x0c\x81\x80" + b"x" * 128, "x" * 128),
        (b"operator", None),
        (b"\x0c\x09operator", None),
        (OPERATOR + b"\0", None),
        (b"\x0c\x01\xff", None),
        (b"\x0c\x82\x01\x2c" + b"x" * 300, None),
    ],
)
def test_the_role_is_one_utf8_string(pki, extension, role):
    certificate = Identity(pki.folder, "client", pki.ca, extension).certificate
    assert tls.role(certificate.public_bytes(serialization.Encoding.DER)) == role


def test_allow_and_allow_write_apply_as_well(rig, pki):
    rig.reload(allow=(ip_network("127.0.0.0/30"),), allow_write=(ip_network("127.0.0.2"),))
    same(rig.connect(context=pki.client()).ask(RELAY_ON), "85 01")
    same(rig.connect("127.0.0.2", pki.client()).ask(RELAY_ON), RELAY_ON)
    assert not gets_in(rig, pki.client(), source="127.0.0.9")


def test_a_peer_without_a_good_certificate_stays_out_and_evicts_no_one(rig, pki, caplog):
    peers = [rig.connect(context=pki.client()) for _ in range(2)]
    for context in (pki.anonymous(), pki.client(issuer=Identity(pki.folder, "other")), pki.client(days=-1)):
        assert not gets_in(rig, context)
    plain = rig.connect()
    plain.send(LEVEL)
    wait_for(lambda: caplog.text.count("failed the TLS handshake") == 4)
    assert "certificate has expired" in caplog.text
    assert all(peer.works() for peer in peers)
    assert not rig.call(lambda: rig.server._arriving or rig.server._listeners[0].active_connections)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_failed_handshake_ends_with_an_alert_that_says_why(rig, pki, version):
    for context, alert in (
        (pki.anonymous(), "handshake failure|certificate required"),
        (pki.client(issuer=Identity(pki.folder, "other")), "unknown ca"),
        (pki.client(days=-1), "certificate expired"),
    ):
        context.maximum_version = version
        with pytest.raises(ssl.SSLError, match=f"alert ({alert})"):
            rig.connect(context=context).receive()


def test_nothing_older_than_tls_1_2(pki):
    assert tls.server_context(pki.tls).minimum_version == ssl.TLSVersion.TLSv1_2


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_split_and_pipelined_requests(rig, pki, version):
    context = pki.client()
    context.maximum_version = version
    peer = rig.connect(context=context)
    stream = b"".join(frame(LEVEL, transaction=n) for n in range(2000))
    peer.sock.sendall(stream[:-5])
    peer.sock.sendall(stream[-5:])
    assert [peer.receive() for _ in range(2000)] == [(n, 1, bytes.fromhex(LEVEL_REPLY)) for n in range(2000)]


def test_requests_that_come_with_the_end_of_the_handshake(rig, pki):
    peer, incoming, outgoing = rig.connect(), ssl.MemoryBIO(), ssl.MemoryBIO()
    client = pki.client().wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")
    while True:
        try:
            client.do_handshake()
            break
        except ssl.SSLWantReadError:
            peer.sock.sendall(outgoing.read())
            incoming.write(peer.sock.recv(65536))
    client.write(frame(LEVEL) * 1000)
    peer.sock.sendall(outgoing.read())
    wait_for(lambda: rig.activity.requests["4", "ok"] == 1000)


def test_a_silent_handshake_times_out(rig, monkeypatch):
    monkeypatch.setattr(tcp, "HANDSHAKE_TIMEOUT", 0.05)
    assert rig.connect().is_closed()


def test_silent_handshakes_are_capped_and_keep_no_one_out(rig, pki, monkeypatch):
    monkeypatch.setattr(server, "MAX_HANDSHAKES", 3)
    monkeypatch.setattr(tcp, "HANDSHAKE_TIMEOUT", 100)
    silent = [rig.connect() for _ in range(8)]
    assert all(peer.is_closed() for peer in silent[:5])
    assert gets_in(rig, pki.client())


def test_a_client_that_hangs_up_leaves(rig, pki):
    peer = rig.connect(context=pki.client())
    assert peer.works()
    peer.sock.shutdown(socket.SHUT_RDWR)
    wait_for(lambda: not rig.activity.clients)


def test_a_reload_applies_new_roles_and_certificates(rig, pki, caplog):
    peer, other = rig.connect(context=pki.client()), Identity(pki.folder, "other")
    assert peer.works()
    rig.reload(tls=replace(pki.tls, client_ca=other.cert_file, write_roles=()))
    same(peer.ask(RELAY_ON), "85 01")
    assert not gets_in(rig, pki.client())
    rig.reload(tls=replace(pki.tls, client_ca=pki.folder / "missing"))
    assert "stay in use" in caplog.text
    assert gets_in(rig, pki.client(issuer=other))


@pytest.mark.parametrize(
    ("key", "file", "message"),
    [
        ("cert", "missing", "cannot read modbus.tls.cert .*missing: No such file"),
        ("cert", "server.key", "cannot use modbus.tls.cert .*give a PEM certificate"),
        ("key", "ca.key", "key values mismatch"),
        ("client_ca", "ca.key", "cannot use modbus.tls.client_ca"),
    ],
)
def test_a_bad_file_is_named(serve, pki, key, file, message):
    with pytest.raises(OSError, match=message):
        serve(tls=replace(pki.tls, **{key: pki.folder / file}))


def test_an_encrypted_key_does_not_wait_for_a_passphrase(serve, pki):
    pki.server.save_key(serialization.BestAvailableEncryption(b"secret"))
    with pytest.raises(OSError, match="is encrypted"):
        serve(tls=pki.tls)
