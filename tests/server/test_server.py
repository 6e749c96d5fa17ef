"""Listening, access, limits, reload and stop."""

import errno
import socket
from ipaddress import ip_network

import pytest

from bridge import clock
from bridge.plant import Endpoint, Modbus
from bridge.server import access, server
from bridge.server.activity import Client
from bridge.values import NEVER
from bridge.words import Table, Type
from tests.registers.fakes import entry
from tests.server.rig import LEVEL, RELAY_ON, frame, same
from tests.support import wait_for


def networks(*texts):
    return tuple(map(ip_network, texts))


@pytest.mark.parametrize(
    ("allow_write", "host", "allowed"),
    [
        (None, "127.0.0.1", True),
        (None, "::1", True),
        (None, "::ffff:127.0.0.1", True),
        (None, "10.0.0.5", False),
        (networks(), "127.0.0.1", False),
        (networks("10.0.0.0/24"), "::ffff:10.0.0.5", True),
        (networks("10.0.0.0/24"), "10.0.1.5", False),
        (networks("::ffff:10.0.0.0/120"), "10.0.0.5", True),
        (networks("::/0"), "10.0.0.5", False),
        (networks("fe80::/64"), "fe80::1%eth0", True),
    ],
)
def test_who_may_write(allow_write, host, allowed):
    client = Client(Endpoint(host, 1), tls=False)
    assert access.may_write(Modbus(allow_write=allow_write), client) is allowed


def test_a_reader_is_refused_every_write_before_any_other_check(serve):
    rig = serve(allow_write=networks("127.0.0.2"))
    peer = rig.connect()
    writes = [RELAY_ON, "05", "06 FFFF 0000", "0F 0064 0001 01 01", "10 0066 0001 02 0064"]
    for request in [*writes, "16 0066 0000 0064", "17 0000 0001 0066 0001 02 0064"]:
        assert peer.ask(request)[1] == 1
    same(peer.ask("6E 01", 9), "EE 01")
    same(peer.ask("2B 0E 01 00", 9), "AB 01")
    assert not rig.a.jobs + rig.meter.jobs
    assert sum(1 + write.repeats for write in rig.activity.writes) == 9
    first = rig.activity.writes[0]
    assert (first.point, first.old, first.new) == ("a.relay0", 0, 1)
    same(peer.ask(LEVEL, 9), LEVEL)
    same(rig.connect("127.0.0.2").ask(RELAY_ON), RELAY_ON)


def test_only_a_client_that_may_write_feeds_the_watchdog(serve):
    rig = serve(allow_write=networks("127.0.0.2"))
    assert rig.connect().works()
    assert rig.server.presence.last_request(None) == NEVER
    writer = rig.connect("127.0.0.2")
    for request in (LEVEL, "07"):  # a read from the cache, and any other request
        before = clock.now()
        writer.ask(request)
        assert before <= rig.call(lambda: rig.server.presence.last_request(None)) <= clock.now()


def test_a_peer_outside_allow_is_dropped_and_evicts_no_one(serve, caplog):
    rig = serve(allow=networks("127.0.0.1"), max_clients=1)
    peer = rig.connect()
    for _ in range(2 * server.MAX_COMPLAINTS):
        assert rig.connect("127.0.0.2").is_closed()
    assert peer.works()
    assert caplog.text.count("is not in modbus.allow") == server.MAX_COMPLAINTS


def test_complaints_left_out_are_summed_up_and_then_logged_again(rig, caplog, monkeypatch):
    monkeypatch.setattr(server, "COMPLAINT_PERIOD", 0)
    client = Client(Endpoint("127.0.0.1", 1), tls=False)
    rig.call(lambda: [rig.server.complain(client, "is noisy") for _ in range(server.MAX_COMPLAINTS + 3)])
    wait_for(lambda: "3 more messages about connections" in caplog.text)
    rig.call(lambda: rig.server.complain(client, "is back"))
    assert "is back" in caplog.text


def test_at_the_cap_the_longest_idle_gives_way(serve):
    rig = serve(max_clients=2)
    first, second = rig.connect(), rig.connect()
    assert second.works() and first.works()
    assert rig.connect().works()
    assert second.is_closed()
    assert first.works()


def test_idle_is_without_a_whole_request_and_without_a_reply_due(rig):
    rig.a.held = True
    waiting = rig.connect()
    waiting.send(RELAY_ON)
    job = wait_for(lambda: rig.a.jobs)[0]
    stalled = rig.connect()
    stalled.sock.sendall(frame(LEVEL)[:-1])
    rig.reload(idle_timeout=0.05)
    assert stalled.is_closed()
    job.finish()
    same(waiting.receive()[2], RELAY_ON)


def test_a_reload_keeps_clients_and_judges_them_again(rig):
    rig.reload([entry("a.level", Table.INPUT, 900, Type.INT16)])
    stays, goes = rig.connect(), rig.connect("127.0.0.2")
    same(stays.ask("04 0384 0001"), "04 02 FFFE")
    assert goes.works()
    rig.reload(allow=networks("127.0.0.1"), allow_write=())
    assert goes.is_closed()
    same(stays.ask("04 0384 0001"), "84 02")
    same(stays.ask(RELAY_ON), "85 01")


def test_stop_lets_a_reply_in_flight_go_out(rig):
    rig.a.held = True
    peer, idle = rig.connect(), rig.connect()
    assert idle.works()
    peer.send(RELAY_ON)
    job = wait_for(lambda: rig.a.jobs)[0]
    stopping = rig.spawn(rig.server.stop())
    assert idle.is_closed()
    job.finish()
    same(peer.receive()[2], RELAY_ON)
    stopping.result(15)
    assert peer.is_closed()


@pytest.mark.parametrize(("platform", "advice"), [("linux", "CAP_NET_BIND_SERVICE"), ("win32", "reserved")])
def test_the_advice_for_a_forbidden_port_fits_the_system(monkeypatch, platform, advice):
    monkeypatch.setattr("sys.platform", platform)
    error = server.cannot_listen(Endpoint("127.0.0.1", 502), "listen", OSError(errno.EACCES, ""))
    assert advice in str(error)


def test_a_port_in_use_is_one_clear_line(serve):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with pytest.raises(
            OSError, match=rf"^cannot listen on 127.0.0.1:{port}: the port is in use; .*listen$"
        ):
            serve(listen=Endpoint("127.0.0.1", port))
