"""A serial port by path or URL. pyserial opens it; reads and writes go to its descriptor if it has one."""

import errno
import hashlib
import os
import select
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Protocol

import serial

from bridge.model import LineSettings, Parity
from bridge.protocols.base import PortDownError

_PARITIES = {Parity.NONE: serial.PARITY_NONE, Parity.EVEN: serial.PARITY_EVEN, Parity.ODD: serial.PARITY_ODD}
_SLICE = 0.005  # pyserial's own timeout. It is set once, since on rfc2217:// each change costs 100 ms
_STALL = 2.0  # seconds for which bytes may sit unsent; a write must not come out of a buffer minutes later
_CHUNK = 4096


class PortBusyError(PortDownError):
    """Another program is the master of this line."""


class Port(Protocol):
    """Every method raises PortDownError, with the cause and its remedy, and nothing else."""

    @property
    def carries_parity(self) -> bool: ...

    def change(self, line: LineSettings) -> None: ...

    def read(self, timeout: float) -> bytes:
        """What has arrived, as soon as anything has. Empty after the timeout."""

    def write(self, data: bytes) -> None: ...

    def recall(self) -> None:
        """Make sure that nothing which has been written can still come out on the line."""

    def close(self) -> None: ...


Opener = Callable[[str, LineSettings], Port]


def open_port(name: str, line: LineSettings) -> Port:
    return SerialPort(name, line)


class SerialPort:
    """Every method raises PortDownError, with the cause and its remedy, and nothing else."""

    def __init__(self, name: str, line: LineSettings) -> None:
        self.name = name
        self._fd: int | None = None
        with ExitStack() as stack, self._errors("cannot open"):
            if "://" in name:
                stack.enter_context(_claim(name))
            self._serial = serial.serial_for_url(_url(name), do_not_open=True, timeout=_SLICE, exclusive=True)
            self._set(line)
            self._serial.open()
            stack.callback(self._shut)
            self._tune()
            self._opened = stack.pop_all()

    @property
    def carries_parity(self) -> bool:
        return not (self.name.startswith("socket://") or os.path.realpath(self.name).startswith("/dev/pts/"))

    def change(self, line: LineSettings) -> None:
        with self._errors(f"cannot set {line} on"):
            self._set(line)

    def read(self, timeout: float) -> bytes:
        """What has arrived, as soon as anything has. Empty after the timeout."""
        try:
            if self._fd is None:
                return self._read_slowly(timeout)
            if not self._readable.poll(timeout * 1000):
                return b""
            if data := os.read(self._fd, _CHUNK):
                return data
        except BlockingIOError:
            return b""
        except Exception as error:
            raise self._down("lost", error) from None
        raise PortDownError(f"lost {self.name}: it was unplugged, or closed at the other end")

    def write(self, data: bytes) -> None:
        try:
            if self._fd is None:
                self._serial.write(data)
            elif os.write(self._fd, data) < len(data):
                raise BlockingIOError
        except BlockingIOError:
            raise PortDownError(f"lost {self.name}: it no longer sends what it is given") from None
        except Exception as error:
            raise self._down("lost", error) from None

    def recall(self) -> None:
        """Make sure that nothing which has been written can still come out on the line."""
        with suppress(Exception):
            if "://" not in self.name:
                self._serial.reset_output_buffer()

    def close(self) -> None:
        self._opened.close()

    def _set(self, line: LineSettings) -> None:
        # A pty drops parity, and then refuses to be opened with it again.
        parity = _PARITIES[line.parity] if self.carries_parity else serial.PARITY_NONE
        self._serial.apply_settings({"baudrate": line.baud, "parity": parity, "stopbits": line.stop_bits})

    def _tune(self) -> None:
        connection: socket.socket | None = getattr(self._serial, "_socket", None)
        if connection is not None:
            _tune_connection(connection)
        else:
            with suppress(Exception):  # only some USB adapters have it; it cuts 16 ms from each exchange
                self._serial.set_low_latency_mode(True)
        if hasattr(select, "poll") and (self.name.startswith("socket://") or "://" not in self.name):
            self._fd = self._serial.fileno()
            self._readable = select.poll()
            self._readable.register(self._fd, select.POLLIN)

    def _read_slowly(self, timeout: float) -> bytes:
        until = time.monotonic() + timeout
        data = b""
        while not (data or self._serial.in_waiting) and time.monotonic() < until:
            data = self._serial.read(1)
        while len(data) < _CHUNK and (waiting := self._serial.in_waiting):
            data += self._serial.read(waiting)
        return data

    def _shut(self) -> None:
        self._fd = None
        # Throw away what is unsent, or closing would wait for it.
        with suppress(Exception):
            if "://" not in self.name and self._serial.out_waiting:
                self._serial.reset_output_buffer()
        with suppress(Exception):
            self._serial.close()

    @contextmanager
    def _errors(self, doing: str) -> Iterator[None]:
        try:
            yield
        except PortDownError:
            raise
        except Exception as error:  # termios.error is no OSError, and pyserial also raises ValueError
            raise self._down(doing, error) from None

    def _down(self, doing: str, error: BaseException) -> PortDownError:
        cause = error.__context__ if isinstance(error.__context__, OSError) else error
        code = getattr(cause, "errno", None) or getattr(error, "errno", None)
        if code in (errno.EAGAIN, errno.EBUSY):
            return _busy(self.name)
        words = getattr(cause, "strerror", None) or str(cause)
        return PortDownError(f"{doing} {self.name}: {words}{_remedy(self.name, code, doing == 'lost')}")


def _url(name: str) -> str:
    # ser2net and many device servers do not acknowledge modem lines, which RS-485 has no use for.
    if name.startswith("rfc2217://") and "ign_set_control" not in name:
        return name + ("&" if "?" in name else "?") + "ign_set_control"
    return name


def _tune_connection(connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if sys.platform == "linux":
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(_STALL * 1000))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 10)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 1)


@contextmanager
def _claim(url: str) -> Iterator[None]:
    """A URL has no file to lock. An abstract socket name serves, and dies with the process."""
    if sys.platform != "linux":
        yield
        return
    server = url.partition("://")[2].partition("?")[0].lower().replace("localhost:", "127.0.0.1:")
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind("\0modbus-bridge-" + hashlib.sha256(server.encode()).hexdigest())
        except OSError:
            raise _busy(url) from None
        yield


def _busy(name: str) -> PortBusyError:
    return PortBusyError(
        f"{name} is held by another program. If that is a running bridge, stop it, "
        "or have `read` and `write` go through it with --via HOST:PORT"
    )


def _remedy(name: str, code: int | None, was_open: bool) -> str:
    if "://" in name:
        return ". Check that the device server is up, and that no other client holds its port"
    if code in (errno.EACCES, errno.EPERM):
        group = "dialout"
        with suppress(Exception):
            group = Path(name).group()
        return f". Add this user to the port's group (sudo usermod -aG {group} $USER) and log in again"
    if code == errno.ENOENT or was_open:
        return ". Check that the adapter is plugged in; /dev/serial/by-id/ has names that never change"
    return ". Check that it is a serial port"
