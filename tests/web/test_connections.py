import http.client
import socket
from contextlib import closing, suppress

import pytest

from bridge.web import connections
from tests.server.rig import Peer
from tests.support import wait_for
from tests.web.rig import plant


def connect(rig):
    return rig.enter_context(socket.create_connection(("127.0.0.1", rig.web.endpoint.port), timeout=15))


def test_the_longest_unused_connection_gives_way(build, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 3)
    rig = build(plant())
    with closing(http.client.HTTPConnection("127.0.0.1", rig.web.endpoint.port, timeout=15)) as scraper:
        scraper.connect()
        idle = []
        for _ in range(6):
            idle.append(connect(rig))
            scraper.request("GET", "/healthz")
            assert scraper.getresponse().read() == b"ok\n"
        assert all(Peer(each).is_closed() for each in idle[:4])


def test_a_request_that_never_ends_times_out(build, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.1)
    rig = build(plant())
    silent, slow = connect(rig), connect(rig)
    slow.sendall(b"GET /")

    def cut_off():
        with suppress(ConnectionError):
            return not slow.send(b"x")
        return True

    wait_for(cut_off)
    assert Peer(silent).is_closed()


def test_a_malformed_request_leaves_no_traceback(build, caplog):
    client = connect(build(plant()))
    client.sendall(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
    assert b" 400 " in client.recv(100)
    assert "Traceback" not in caplog.text


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this machine has no IPv6")
def test_every_ipv6_address_includes_ipv4(build):
    rig = build(plant() | {"http": {"listen": "[::]:0"}})
    for host in ("127.0.0.1", "[::1]"):
        rig.url = f"http://{host}:{rig.web.endpoint.port}"
        assert rig.get("/healthz") == "ok\n"
