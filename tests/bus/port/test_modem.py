"""`listen://`, with a modem that calls over a real socket and carries a simulated line."""

import os
import select
import socket
import threading
from contextlib import ExitStack, closing, suppress

import pytest

from bench.process import Bridge
from bench.waiting import free_port, wait_for
from bridge.bus.port import modem
from bridge.config import load, load_with_warnings
from bridge.model import LineSettings
from bridge.plant import Bus
from bridge.protocols.base import PortDownError
from bridge.simulator import Simulation

PLANT = """\
buses: {crane: {port: "listen://HOST:PORT", baud: 115200, timeout: 200ms, KEYS}}
devices: {io: {model: m7003, bus: crane, address: 1, base: 0, checksum: true, poll: 50ms}}
"""


def plant_file(folder, keys, port, host="127.0.0.1"):
    path = folder / "plant.yaml"
    path.write_text(PLANT.replace("HOST", host).replace("PORT", str(port)).replace("KEYS", keys))
    return path


class Modem:
    """It sends a heartbeat before each reply."""

    def __init__(self, port, line, heartbeat):
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.sendall(b"CRANE-7")
        self._line, self._heartbeat, self._is_dead = line, heartbeat, False
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def die(self):
        """Its connection stays open."""
        self._is_dead = True
        self._thread.join()

    def _carry(self):
        with suppress(OSError):
            while not self._is_dead:
                for ready in select.select([self.socket, self._line], [], [], 0.02)[0]:
                    if ready == self._line:
                        self.socket.sendall(os.read(self._line, 4096))
                    elif request := self.socket.recv(4096):
                        self.socket.sendall(self._heartbeat)
                        os.write(self._line, request)


def is_dropped(connection):
    connection.settimeout(15)
    with suppress(ConnectionError):
        while connection.recv(4096):
            pass
    return True


@pytest.mark.parametrize("heartbeat", [b"CRANE-7", b"\xfe"])
def test_a_modem_is_served_and_its_next_call_replaces_its_dead_one(tmp_path, heartbeat):
    path = plant_file(tmp_path, "greeting: CRANE-7", port := free_port())
    with Simulation(load(path)) as simulation, Bridge("run", path) as bridge, ExitStack() as stack:
        client = stack.enter_context(bridge.client())
        line = os.open(simulation.lines["crane"].port, os.O_RDWR | os.O_NOCTTY)
        stack.callback(os.close, line)
        bridge.says("no modem is connected")
        assert client.write_coil(100, True).exception_code == 0x0A
        stack.callback((first := Modem(port, line, heartbeat)).die)
        bridge.online("io")
        with socket.create_connection(("127.0.0.1", port)) as stranger:
            stranger.sendall(b"GET / HTTP/1.0\r\n")
            assert is_dropped(stranger)
        assert not client.write_coil(100, True).isError()
        assert client.read_input_registers(206, count=2).registers == [0, 0]
        first.die()
        stack.callback((second := Modem(port, line, heartbeat)).die)
        assert is_dropped(first.socket)
        wait_for(lambda: not client.write_coil(100, False).isError())
        assert simulation.instruments["io"].holds("relay0") == 0
        assert sum("port down" in each for each in bridge.lines) == 1
    first.socket.close()
    second.socket.close()


@pytest.fixture
def switchboard():
    def listen(**keys):
        made.append(modem.Switchboard(Bus("crane", f"listen://127.0.0.1:{port}", LineSettings(9600), **keys)))
        return made[0], ("127.0.0.1", port)

    made, port = [], free_port()
    yield listen
    made[0].close()


def test_a_caller_that_is_not_in_allow_is_refused(switchboard):
    board, address = switchboard(allow=())
    with socket.create_connection(address) as stranger:
        assert is_dropped(stranger)
    with pytest.raises(PortDownError, match="no modem"):
        board.answer(0)


def test_silent_callers_are_dropped_and_do_not_keep_the_modem_out(switchboard, monkeypatch):
    board, address = switchboard(greeting="CRANE-7")
    with ExitStack() as stack:
        callers = [
            stack.enter_context(socket.create_connection(address)) for _ in range(modem.MOST_CALLERS + 2)
        ]
        assert is_dropped(callers[0])
        for piece in (b"CRA", b"NE-7", b"data"):
            callers[-1].sendall(piece)
        stack.callback((port := board.answer(15)).close)
        assert port.read(15) == b"data"
        monkeypatch.setattr(modem, "GREETING_TIME", 0)
        assert is_dropped(callers[-2])


@pytest.mark.parametrize(
    ("greeting", "sent", "heard"),
    [
        ("8612345", b"861234512.5\r", b"\x0012.5\r"),
        ("8612345", b"12.5\r\n861234512.6\r\n", b"12.5\r\n\x0012.6\r\n"),
        ("8612345", b"12.5\n861234512.6\n128612345", b"12.5\n\x0012.6\n12\x00"),
        ("CRANE-7", b"\x01\x03\nCRANE-7   ..", b"\x01\x03\nCRANE-7   .."),
        ("1", b"12.5\r", b"12.5\r"),
    ],
)
def test_a_heartbeat_that_touches_a_frame_adds_no_digits_to_it(switchboard, greeting, sent, heard):
    board, address = switchboard(greeting=greeting)
    with socket.create_connection(address) as caller:
        caller.sendall(greeting.encode() + sent)
        with closing(board.answer(15)) as port:
            assert port.read(15) == heard


@pytest.mark.parametrize(
    ("host", "keys", "warns"),
    [
        ("0.0.0.0", "", True),
        ("0.0.0.0", "greeting: A", False),
        ("0.0.0.0", "allow: 10.8.0.0/24", False),
        ("127.0.0.1", "", False),
    ],
)
def test_check_warns_of_a_listener_that_is_open_to_anyone(tmp_path, host, keys, warns):
    _, warnings = load_with_warnings(plant_file(tmp_path, keys, 7001, host))
    assert any("open to the network" in str(each) for each in warnings) is warns
