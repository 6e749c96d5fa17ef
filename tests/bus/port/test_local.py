"""A serial port that other programs can reach too."""

import fcntl
import os
import termios
from contextlib import closing

import pytest

from bridge.bus.port import local, open_port
from bridge.model import LineSettings, Parity
from tests.rig import LINE, Rig, device
from tests.support import wait_for

TIOCGEXCL = 0x80045440


@pytest.fixture
def pty():
    master, slave = os.openpty()
    yield slave
    os.close(master)
    os.close(slave)


def test_settings_that_another_program_changes_are_put_back(caplog):
    with Rig(device()) as rig:
        rig.online()
        other = os.open(rig.line.port, os.O_RDWR | os.O_NOCTTY)
        rig.callback(os.close, other)
        mode = termios.tcgetattr(other)
        mode[3] |= termios.ICANON
        mode[4] = mode[5] = termios.B1200
        termios.tcsetattr(other, termios.TCSANOW, mode)
        wait_for(lambda: "another program changed the settings" in caplog.text)
        assert termios.tcgetattr(other)[5] == termios.B115200
        rig.polls(2)


@pytest.mark.parametrize("is_adapter", [True, False])
def test_an_adapter_is_locked_while_it_is_open_and_a_pty_is_not(pty, monkeypatch, is_adapter):
    def locked():
        return any(fcntl.ioctl(pty, TIOCGEXCL, bytes(4)))

    monkeypatch.setattr(local, "_is_pty", lambda _: not is_adapter)
    with closing(open_port(os.ttyname(pty), LINE)):
        assert locked() == is_adapter
    assert not locked()


def test_received_parity_is_checked_whenever_the_line_has_one(pty):
    def checks():
        return termios.tcgetattr(pty)[0] & (termios.INPCK | termios.IGNPAR | termios.PARMRK) == termios.INPCK

    with closing(open_port(os.ttyname(pty), LineSettings(9600, Parity.EVEN))) as port:
        assert checks()
        port.change(LineSettings(9600))
        assert not checks()
        port.change(LineSettings(19200, Parity.ODD))
        assert checks()
