"""The process when it is stopped, short of descriptors, or has nobody to read its log."""

import fcntl
import os
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from bench.process import COMMAND
from bridge.simulator import M7003, Line
from tests.process import ROOT, Bridge
from tests.rig import LINE
from tests.server.certificates import Pki
from tests.server.rig import Peer
from tests.support import free_port, wait_for, wait_until_listening

DEADLINE = 0.5
READ = "04 0000 0002"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def line(stack):
    return stack.enter_context(Line([M7003(1, LINE)], LINE, paced=False))


@pytest.fixture
def plant(tmp_path, line):
    def write(**modbus):
        bus = {"port": line.port, "baud": 115200, "timeout": "1s", "write_deadline": f"{DEADLINE}s"}
        module = {"model": "m7003", "bus": "tanks", "address": 1, "base": 0, "poll": "20ms"}
        path = tmp_path / "plant.yaml"
        path.write_text(
            yaml.safe_dump({"modbus": modbus, "buses": {"tanks": bus}, "devices": {"io": module}})
        )
        return path

    return write


@pytest.fixture
def connect(stack):
    return lambda port: stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=15))


def limit_descriptors(bridge, most):
    resource.prlimit(bridge.process.pid, resource.RLIMIT_NOFILE, (most, 1024))


def relay_commands(line):
    return [request for request in line.requests if b"DO" in request]


def test_a_write_that_waited_while_the_process_stood_still_is_never_sent(plant, line, connect, tmp_path):
    pki, secure = Pki(tmp_path), free_port()
    files = {key: str(getattr(pki.tls, key)) for key in ("cert", "key", "client_ca")}
    path = plant(tls={"listen": f"127.0.0.1:{secure}", "write_roles": ["operator"], **files})
    with Bridge("run", path) as bridge:
        plain = Peer(connect(bridge.online("io").port))
        with pki.client().wrap_socket(connect(secure), server_hostname="127.0.0.1") as wrapped:
            peers = [plain, Peer(wrapped)]
            assert [peer.ask(READ)[0] for peer in peers] == [4, 4]
            bridge.process.send_signal(signal.SIGSTOP)
            os.waitpid(bridge.process.pid, os.WUNTRACED)
            peers += [Peer(connect(bridge.port)), Peer(connect(bridge.port))]
            for relay, peer in enumerate(peers):
                peer.send(f"05 {100 + relay:04X} FF00")
            peers.pop().sock.close()
            time.sleep(DEADLINE + 0.1)
            bridge.process.send_signal(signal.SIGCONT)
            assert [peer.receive()[2].hex() for peer in peers] == ["8506"] * 3
        bridge.says(r"writes io\.relay", times=4)
        assert relay_commands(line) == []
        wait_for(lambda: plain.ask("05 0064 FF00")[0] == 5)


def test_without_descriptors_the_log_gets_one_line_and_a_waiting_write_expires(plant, line, connect):
    with Bridge("run", plant()) as bridge:
        limit_descriptors(bridge.online("io"), 3)
        peer = Peer(connect(bridge.port))
        peer.send("05 0064 FF00")
        bridge.says("too many open files")
        time.sleep(DEADLINE + 0.1)
        limit_descriptors(bridge, 1024)
        assert peer.receive()[2].hex() == "8506"
    assert relay_commands(line) == []
    assert "Traceback" not in "".join(bridge.lines)


def test_idle_http_connections_leave_room_for_clients_and_adapters(plant, line, connect, stack):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(2048, limits[0]), limits[1]))
    stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
    with Bridge("run", plant()) as bridge:
        limit_descriptors(bridge.online("io"), 1024)
        page = int(bridge.url.rpartition(":")[2])
        for _ in range(10):
            for _ in range(103):
                connect(page)
            assert bridge.get("/healthz") == "ok\n"
        assert len(list(Path(f"/proc/{bridge.process.pid}/fd").iterdir())) < 200
        line.unplug()
        bridge.says("port down")
        line.plug()
        peer = Peer(connect(bridge.port))
        wait_for(lambda: peer.ask(READ)[0] == 4)
    assert "Traceback" not in "".join(bridge.lines)


def test_a_log_that_nobody_reads_holds_up_neither_the_work_nor_the_exit(plant, line, connect, stack):
    unread, log = os.pipe()
    stack.callback(os.close, unread)
    stack.callback(os.close, log)
    os.write(log, bytes(fcntl.fcntl(log, fcntl.F_GETPIPE_SZ)))
    port = free_port()
    options = ("--trace", "--modbus", f"127.0.0.1:{port}", "--http", "127.0.0.1:0")
    bridge = stack.enter_context(subprocess.Popen([*COMMAND, "run", plant(), *options], stderr=log, cwd=ROOT))
    stack.callback(bridge.kill)
    wait_until_listening(port)
    peer = Peer(connect(port))
    wait_for(lambda: peer.ask("05 0064 FF00")[0] == 5)
    bridge.terminate()
    assert bridge.wait(15) == 0
