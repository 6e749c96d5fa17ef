"""A whole service, with masters on real ptys and sockets."""

import os
import select
import socket
import subprocess
import threading
import tty
from contextlib import ExitStack, suppress

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from bridge.protocols import rtu
from tests.support import free_port, need, wait_for
from tests.web.rig import Rig, plant

RELAY0, TEST_UINT32 = 350, 210
READ = rtu.frame(1, bytes.fromhex("04 00D2 0002"))
REPLY = rtu.frame(1, bytes.fromhex("04 04 12345678"))


class Cable(ExitStack):
    """Two ptys that are joined. The bridge's end has the name `link`."""

    def __init__(self, link):
        super().__init__()
        pairs = os.openpty(), os.openpty()
        for near, far in pairs:
            tty.setraw(far)
            self.callback(os.close, near)
            self.callback(os.close, far)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(pairs[0][1]))
        self.callback(link.unlink, missing_ok=True)
        self.port, ended = os.ttyname(pairs[1][1]), threading.Event()
        other = {pairs[0][0]: pairs[1][0], pairs[1][0]: pairs[0][0]}

        def carry():
            while not ended.is_set():
                for near in select.select(other, [], [], 0.01)[0]:
                    os.write(other[near], os.read(near, 4096))

        (thread := threading.Thread(target=carry)).start()
        self.callback(thread.join)
        self.callback(ended.set)

    def master(self):
        return self.enter_context(ModbusSerialClient(self.port, baudrate=115200, timeout=5, retries=0))


class Site(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.link, self.port = folder, folder / "slave", free_port()
        self.described = plant()
        self.modbus = self.described["modbus"]
        self.ports = self.modbus["rtu"] = {
            "dcs": {"port": str(self.link), "baud": 115200, "write": True, "timeout": "5s"},
            "net": {"port": f"listen://127.0.0.1:{self.port}", "timeout": "5s"},
        }
        self.cable = self.enter_context(Cable(self.link))

    def start(self):
        self.rig = self.enter_context(Rig(self.folder, self.described)).start()
        return self

    def reload(self):
        self.rig.reload(self.described)
        assert self.rig.service.reloads.problems == ()

    def tcp_master(self):
        return self.enter_context(
            ModbusTcpClient("127.0.0.1", port=self.port, framer=FramerType.RTU, retries=0)
        )

    def connect(self, source="127.0.0.1"):
        return self.enter_context(socket.create_connection(("127.0.0.1", self.port), 5, (source, 0)))

    def problems(self):
        return [(each["kind"], each["name"]) for each in self.rig.get("/api/status")["problems"]]


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


def reads(master):
    return master.read_input_registers(TEST_UINT32, count=2).registers == [0x1234, 0x5678]


def is_served(sock):
    with suppress(ConnectionError):
        sock.sendall(READ)
        return sock.recv(100) == REPLY
    return False


def is_closed(sock):
    with suppress(ConnectionError):
        return sock.recv(100) == b""
    return True


def test_masters_read_and_write_by_their_rights_which_follow_a_reload(site):
    rig, serial, tcp = site.start().rig, site.cable.master(), site.tcp_master()
    assert reads(serial) and reads(tcp)
    assert tcp.write_coil(RELAY0, True).exception_code == 1
    assert not serial.write_coil(RELAY0, True).isError()
    status = rig.get("/api/status")
    assert (status["writes"][0]["client"], rig.sims["io"].holds("relay0")) == ("rtu port dcs", 1)
    assert "see write under modbus.rtu" in status["writes"][1]["outcome"]
    assert [(each["may_write"], each["requests"]) for each in status["clients"]] == [(True, 2), (False, 2)]

    site.ports["dcs"]["write"], site.ports["net"]["write"] = False, True
    site.reload()
    assert serial.write_coil(RELAY0, False).exception_code == 1
    assert not tcp.write_coil(RELAY0, False).isError()
    site.modbus["allow_write"] = ["127.0.0.2"]
    site.reload()
    assert (tcp.write_coil(RELAY0, True).exception_code, rig.sims["io"].holds("relay0")) == (1, 0)


def test_mbpoll_is_served(site):
    command = [need("mbpoll"), "-mrtu", "-b115200", "-Pnone", "-o5", "-0", "-1", "-t0", f"-r{RELAY0}"]
    site.start()
    subprocess.run([*command, site.cable.port, "1"], check=True, capture_output=True)
    assert f"[{RELAY0}]: \t1" in subprocess.check_output([*command, site.cable.port], text=True)


def test_a_failsafe_waits_for_the_port_that_it_names(site):
    site.described["devices"]["io"]["failsafe"] = {"after": "10s", "client": "dcs", "set": {"relay0": 0}}
    presence = site.start().rig.service.server.presence
    assert reads(site.tcp_master()) and reads(site.rig.client())
    assert presence.last_request(("dcs",)) < 0
    serial = site.cable.master()
    assert reads(serial)
    assert presence.last_request(("dcs",)) > 0

    assert not serial.write_coil(RELAY0, True).isError()
    site.described["devices"]["io"]["failsafe"] |= {"after": "100ms", "client": ["net", "10.0.0.5"]}
    site.reload()
    wait_for(lambda: reads(serial) and site.rig.sims["io"].holds("relay0") == 0)


def test_an_adapter_is_pulled_and_comes_back(site):
    site.start().cable.close()
    wait_for(lambda: ("rtu", "dcs") in site.problems())
    series = site.rig.series()
    assert (series["rtu_port_up", "dcs"], series["rtu_port_up", "net"], series["clients",]) == (0, 1, 0)
    cable = site.enter_context(Cable(site.link))
    wait_for(lambda: ("rtu", "dcs") not in site.problems())
    assert reads(cable.master())


def test_a_serial_port_follows_its_name_without_a_reload(site):
    cable = site.start().enter_context(Cable(site.link))
    master = site.enter_context(ModbusSerialClient(cable.port, baudrate=115200, timeout=0.1, retries=50))
    assert reads(master)


def test_a_reload_moves_adds_and_removes_ports(site):
    sock = site.start().connect()
    assert is_served(sock)
    cable, site.port = site.enter_context(Cable(site.link)), free_port()
    del site.ports["net"]
    site.ports["new"] = {"port": f"listen://127.0.0.1:{site.port}"}
    site.ports["real"] = {"port": "/dev/null"}
    site.reload()
    assert is_closed(sock) and is_served(site.connect()) and reads(cable.master())
    assert "a simulation opens no real port" in str(site.rig.get("/api/status")["problems"])


def test_a_listener_that_cannot_be_opened_stops_the_start(site):
    with (
        socket.create_server(("127.0.0.1", site.port)),
        pytest.raises(OSError, match=r"in use.*rtu\.net\.port"),
    ):
        site.start()


def test_strangers_floods_and_idlers_are_dropped_and_the_master_stays(site):
    site.modbus["allow"] = ["127.0.0.1", "127.0.0.2"]
    master, former = site.start().connect(), site.connect("127.0.0.2")
    assert is_served(master) and is_served(former) and is_closed(site.connect("127.0.0.3"))
    site.modbus["allow"].pop()
    site.reload()
    assert is_closed(former)
    (flood := site.connect()).sendall(READ * 200)
    assert is_closed(flood)
    (noisy := site.connect()).sendall(b"x" * 1000)
    assert is_served(master)
    noisy.sendall(b"x" * 1000)
    assert is_closed(noisy)
    idlers = [site.connect() for _ in range(16)]
    assert is_closed(idlers[0]) and is_served(master) and is_served(idlers[1])
    site.modbus["idle_timeout"] = "1ms"
    site.reload()
    assert is_closed(master)
