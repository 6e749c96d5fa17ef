import signal
import socket
import threading

import pytest

from bridge.simulator import M7003, T7, Line
from tests.process import Bridge
from tests.rig import LINE
from tests.server.certificates import Pki
from tests.server.rig import Peer
from tests.support import wait_for

PLANT = """
buses:
  tanks: {port: PORT, baud: 115200, timeout: 1s}
devices:
  io: {model: m7003, bus: tanks, address: 1, base: 0, poll: 50ms, stale_after: 10s, watchdog: {timeout: 10s}}
"""
RELAY0, OFFSET = 100, 250


class Site:
    """A running bridge with one relay on, and a client that reads it without a pause."""

    def __init__(self, path, line, bridge, client):
        self.path, self.line, self.bridge, self.client = path, line, bridge, client
        self.seen = set()
        self.reloads = 0
        self.ended = threading.Event()

    def watch(self):
        with self.bridge.client() as client:
            first = client.socket
            while not self.ended.wait(0.002):
                reply = client.read_coils(RELAY0)
                self.seen.add((not reply.isError() and reply.bits[0], client.socket is first))

    def reload(self, text):
        self.path.write_text(text.replace("PORT", self.line.port))
        self.bridge.process.send_signal(signal.SIGHUP)
        self.reloads += 1
        self.bridge.says("reloaded |reload failed", self.reloads)


@pytest.fixture
def site(tmp_path):
    module, path = M7003(1, LINE), tmp_path / "plant.yaml"
    with Line([module], LINE) as line:
        path.write_text(PLANT.replace("PORT", line.port))
        with Bridge("run", path) as bridge, bridge.online("io").client() as client:
            client.write_coil(RELAY0, True)
            site = Site(path, line, bridge, client)
            watcher = threading.Thread(target=site.watch)
            watcher.start()
            wait_for(lambda: site.seen)
            yield site
            site.ended.set()
            watcher.join()
            assert (site.seen, module.holds("relays")) == ({(True, True)}, 1)


def test_buses_and_devices_come_and_go_around_one_that_stays(site):
    with Line([T7(5, LINE)], LINE) as boom:
        more = PLANT.replace("devices:", f"  boom: {{port: {boom.port}}}\ndevices:")
        site.reload(more + f"  tilt: {{model: t7, bus: boom, address: 5, base: {OFFSET}}}\n")
        site.bridge.online("tilt")
        assert not site.client.read_input_registers(OFFSET, count=2).isError()
        site.reload(PLANT.replace("tanks", "renamed").replace("50ms", "20ms, settings: {ai0_type: 4-20mA}"))
        site.bridge.says("io: set ai0_type")
        assert site.client.read_input_registers(OFFSET, count=2).exception_code == 0x02


def test_a_bad_file_changes_nothing_and_says_so(site):
    site.reload(PLANT.replace("base: 0", "base: 1000, adress: 3"))
    site.bridge.says(r"plant.yaml:5.*adress")
    assert "modbus_bridge_reload_ok 0" in site.bridge.get("/metrics")
    site.reload(PLANT)
    assert "modbus_bridge_reload_ok 1" in site.bridge.get("/metrics")


def test_new_access_rules_hold_for_clients_that_are_connected(site):
    site.reload(PLANT + "modbus: {allow_write: [10.0.0.5]}\n")
    assert site.client.write_coil(RELAY0, False).exception_code == 0x01


def test_a_change_that_needs_a_restart_is_named(site, tmp_path):
    Pki(tmp_path)
    site.reload(
        PLANT + "modbus: {tls: {listen: 127.0.0.1:0, cert: server.pem, key: server.key, client_ca: ca.pem}}\n"
    )
    site.bridge.says("a restart is needed for the change to modbus.tls.listen")


@pytest.mark.parametrize("change", ["tls is deleted", "a certificate is half copied"])
def test_rights_that_the_file_withdraws_are_withdrawn(tmp_path, change):
    pki, path, relay_on = Pki(tmp_path), tmp_path / "plant.yaml", "05 0064 FF00"
    files = "cert: server.pem, key: server.key, client_ca: ca.pem"
    tls = f"tls: {{listen: 127.0.0.1:0, {files}, write_roles: operator}}"
    plant = PLANT.replace("PORT", "none")
    path.write_text(f"{plant}modbus: {{{tls}}}")
    with Bridge("run", path, "--simulate") as bridge:
        address = "127.0.0.1", int(bridge.online("io").says(r" and 127\.0\.0\.1:(\d+)")[1])

        def connect():
            return Peer(
                pki.client().wrap_socket(socket.create_connection(address), server_hostname=address[0])
            )

        earlier = connect()
        assert earlier.ask(relay_on)[0] == 0x05
        if change == "tls is deleted":
            path.write_text(plant)
        else:
            path.write_text(f"{plant}modbus: {{allow_write: [], {tls}}}")
            pki.server.cert_file.write_bytes(pki.server.cert_file.read_bytes()[:200])
        bridge.process.send_signal(signal.SIGHUP)
        bridge.says("reloaded |reload failed")
        if change == "tls is deleted":
            assert not earlier.works()
            with pytest.raises(OSError):
                connect()
        else:
            assert [peer.ask(relay_on) for peer in (earlier, connect())] == [b"\x85\x01"] * 2
