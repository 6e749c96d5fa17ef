"""Framing and flow control: each way in which pymodbus's stock server fails, and the seam itself."""

import socket
import threading
from contextlib import suppress

import pymodbus
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.server.requesthandler import ServerRequestHandler

from bridge.server import tcp
from tests.server.rig import LEVEL, LEVEL_REPLY, RELAY_ON, frame, same
from tests.support import wait_for

LAZY_READ = "04 01F6 0001"
BIG_READ = "04 0000 007D"


def only_connection(rig):
    (connection,) = wait_for(lambda: rig.call(lambda: list(rig.server._admitted)))
    return connection


def test_pymodbus_is_the_version_that_the_seam_was_read_against():
    assert pymodbus.__version__.startswith("3.16."), "read bridge/server/tcp.py against the new pymodbus"


def test_the_framer_splits_and_builds_as_the_frame_loop_expects():
    framer = FramerSocket(DecodePDU(True))
    assert framer.decode(frame("07", 5, 0x1234)) == (8, 5, 0x1234, b"\x07")
    assert framer.encode(b"\x07", 5, 0x1234) == frame("07", 5, 0x1234)


def test_the_connection_hides_only_the_pymodbus_names_that_it_means_to(rig):
    rig.connect()
    stock = rig.call(lambda: ServerRequestHandler(rig.server._listeners[0], None, None, None))
    assert isinstance(only_connection(rig).framer, FramerSocket)
    assert {name for name in vars(tcp.Connection) if not name.startswith("__")} & set(dir(stock)) <= {
        *("connection_made", "connection_lost", "eof_received", "pause_writing", "resume_writing")
    }


def test_requests_cut_anywhere_each_get_their_reply(rig):
    peer = rig.connect()
    answers = {LEVEL: LEVEL_REPLY, "07": "87 01", "03 00": "83 03", "10" + "00" * 252: "90 03"}

    @given(st.lists(st.sampled_from(list(answers)), min_size=1, max_size=40), st.data())
    def check(requests, data):
        stream = b"".join(frame(pdu, transaction=n) for n, pdu in enumerate(requests))
        cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=6)))
        for start, end in zip([0, *cuts], [*cuts, None], strict=True):
            peer.sock.sendall(stream[start:end])
            rig.call(lambda: None)  # a turn of the loop, so that the piece is read alone
        for n, request in enumerate(requests):
            assert peer.receive() == (n, 1, bytes.fromhex(answers[request]))

    check()


def test_any_bytes_end_in_replies_or_a_close(rig):
    @given(st.binary(max_size=30), st.integers(0, 300), st.binary(max_size=300))
    def check(noise, length, rest):
        for stream in (noise, b"\0\1\0\0" + length.to_bytes(2) + rest):
            with rig.connect().sock as sock, suppress(ConnectionError):
                sock.sendall(stream)
                with suppress(OSError):
                    sock.shutdown(socket.SHUT_WR)
                while sock.recv(4096):
                    pass

    check()
    assert rig.connect().works()
    wait_for(lambda: len(rig.activity.clients) == 1)


@pytest.mark.parametrize("header", ["0001 0001 0006", "0001 0000 0001", "0001 0000 00FF", b"GET / ".hex()])
def test_a_bad_header_closes_after_the_replies_that_are_due(rig, header, caplog):
    peer = rig.connect()
    peer.sock.sendall(frame(LAZY_READ) + bytes.fromhex(header) + frame(RELAY_ON))
    same(peer.receive()[2], "04 02 0001")
    assert peer.is_closed()
    assert not rig.a.jobs
    assert "not Modbus TCP" in caplog.text


@pytest.mark.parametrize(
    "rtu",
    [
        "01 03 00 6B 00 03 74 17",
        # These three begin with a good TCP header.
        "01 03 00 00 00 02 C4 0B",
        "01 03 00 00 00 0A C5 CD",
        "01 10 00 00 00 02 04 00 01 00 02 23 AE",
    ],
)
def test_a_client_that_sends_rtu_frames_is_named(rig, rtu, caplog):
    peer = rig.connect()
    peer.sock.sendall(bytes.fromhex(rtu))
    assert peer.is_closed()
    assert '"RTU over TCP"' in caplog.text


def test_a_known_read_under_a_bad_header_is_not_answered(rig):
    peer = rig.connect()
    assert peer.works()
    peer.sock.sendall(bytes.fromhex("0001 0001 0006 01" + LEVEL))
    assert peer.is_closed()


def test_requests_that_wait_keep_their_transaction_ids(rig):
    rig.lazy.held = True
    peer = rig.connect()
    for transaction in (7, 8):
        peer.send(LAZY_READ, transaction=transaction)
    wait_for(lambda: len(rig.lazy.jobs) == 2)
    for job, transaction in zip(reversed(rig.lazy.jobs), (8, 7), strict=True):
        job.finish()
        assert peer.receive()[0] == transaction


def test_a_half_closed_client_gets_its_reply(rig):
    rig.a.held = True
    peer = rig.connect()
    peer.send(RELAY_ON)
    peer.sock.shutdown(socket.SHUT_WR)
    connection = only_connection(rig)
    wait_for(lambda: connection._ending and rig.a.jobs)
    rig.a.jobs[0].finish()
    same(peer.receive()[2], RELAY_ON)
    assert peer.is_closed()


def test_pending_requests_are_capped_and_none_is_lost(rig):
    rig.lazy.held = True
    peer = rig.connect()
    peer.sock.sendall(b"".join(frame(LAZY_READ, transaction=n) for n in range(1000)))
    wait_for(lambda: len(rig.lazy.jobs) >= tcp.MAX_PENDING)
    assert rig.connect().works()
    assert len(rig.lazy.jobs) == tcp.MAX_PENDING
    rig.lazy.held = False
    for job in list(rig.lazy.jobs):
        job.finish()
    assert sorted(peer.receive()[0] for _ in range(1000)) == list(range(1000))


def test_a_client_that_never_reads_costs_bounded_memory_and_loses_nothing(rig):
    peer, count = rig.connect(), 20_000
    connection = only_connection(rig)
    connection.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
    sender = threading.Thread(target=peer.sock.sendall, args=[frame(BIG_READ) * count])
    sender.start()
    wait_for(lambda: rig.call(lambda: connection._choked and connection._paused))
    assert rig.connect().works()
    assert rig.call(connection.transport.get_write_buffer_size) < 200_000
    assert connection.client.requests < count
    assert len(peer.sock.makefile("rb").read(259 * count)) == 259 * count
    sender.join()


def test_a_flood_gives_others_their_turn(rig, monkeypatch):
    monkeypatch.setattr(tcp, "TURN", 0)  # one request to a turn
    flooder, other = rig.connect(), rig.connect()
    assert flooder.works() and other.works()

    def both():
        flooder.sock.sendall(b"".join(frame(f"06 0002 {value:04X}") for value in range(300)))
        other.send("06 0000 0001")

    rig.call(both)
    other.receive()
    for _ in range(300):
        flooder.receive()
    assert len(rig.activity.writes) == rig.activity.writes.maxlen
    assert {write.client for write in rig.activity.writes} == {str(rig.activity.clients[0])}


def test_keepalive_is_on(rig):
    rig.connect()
    sock = only_connection(rig).transport.get_extra_info("socket")
    assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
