"""`listen` as a process on a pty, whose other end plays the master and the devices."""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
import tty
from contextlib import suppress

import pytest

from tests.commission.bench import cli
from tests.support import need

REQUEST, REPLY = bytes.fromhex("01 03 00 00 00 02 C4 0B"), bytes.fromhex("01 03 04 00 0B 02 00 8A 91")
SWAPPED = REPLY[:-2] + REPLY[:-3:-1]


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """What it has printed until Ctrl-C, what it has sent, and its pcap file."""
    capture = tmp_path_factory.mktemp("listen") / "line.pcap"
    line, port = os.openpty()
    tty.setraw(port)
    command = [sys.executable, "-m", "bridge", "listen", os.ttyname(port), "--pcap", capture]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "9600 8N1" in process.stderr.readline()
            os.write(line, REQUEST + REPLY + REQUEST + SWAPPED + b"$012\r!01000600\r")
            frames = [process.stdout.readline() for _ in range(6)]
        finally:
            process.send_signal(signal.SIGINT)
        summary = process.stdout.read()
    assert process.returncode == 0
    yield frames, summary, select.select([line], [], [], 0)[0], capture
    os.close(line)
    os.close(port)


def test_it_decodes_sums_up_and_sends_nothing(heard):
    frames, summary, sent, _ = heard
    assert not sent
    assert frames[0].endswith("> 01 03 00 00 00 02 C4 0B  to 1: read holding registers: 2 from address 0\n")
    assert frames[5].endswith("< !01000600\\r  from 1: read configuration: 000600\n")
    assert "modbus 1 read holding registers: 2 from address 0 2 1 0 0 1" in " ".join(summary.split())
    assert "last malformed: the reply has its CRC bytes swapped" in summary


def test_wireshark_decodes_the_capture_with_no_settings(heard):
    fields = [
        f"-e{name}" for name in ("_ws.col.Protocol", "modbus.func_code", "modbus.regval_uint16", "data")
    ]
    rows = subprocess.check_output([need("tshark"), "-r", heard[3], "-Tfields", *fields], text=True)
    assert [row.split() for row in rows.splitlines()][:5] == [
        ["Modbus", "RTU", "3"],
        ["Modbus", "RTU", "3", "11,512"],
        ["Modbus", "RTU", "3"],
        ["GARBLED", SWAPPED.hex()],
        ["DCON", b"$012\r".hex()],
    ]


def test_a_device_server_gets_a_warning_and_its_loss_keeps_the_summary():
    received = []

    def serve():
        with server.accept()[0] as connection:
            connection.sendall(REQUEST + REPLY)
            connection.shutdown(socket.SHUT_WR)
            with suppress(ConnectionResetError):
                received.extend(connection.recv(100))

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=serve)).start()
        ran = cli("listen", f"socket://127.0.0.1:{server.getsockname()[1]}", "--seconds", 10)
        thread.join()
    assert (ran.status, received) == (1, [])
    assert "cannot promise" in ran.err
    assert "closed at the other end" in ran.err
    assert "Heard 2 frames" in ran.out


def test_a_silent_line_and_bad_input_are_named(bench):
    line = bench(dev={"model": "t7"})
    assert "the line was silent" in cli("listen", line.line.port, "--seconds", 0.01).err
    before = line.path.read_text()
    for arguments, words in [
        ((line.line.port, "--pcap", line.path), "exists, and is left as it is"),
        ((line.line.port, "--seconds", "nan"), "above 0"),
        (("127.0.0.1:4001",), "names no protocol"),
    ]:
        ran = cli("listen", *arguments)
        assert (ran.status, words in ran.err) == (2, True)
    assert line.path.read_text() == before
