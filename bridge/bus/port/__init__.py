"""The bridge's end of a line: a serial port of this machine, or one behind a device server."""

from collections.abc import Callable
from typing import Protocol

from bridge.bus.port.errors import PortBusyError as PortBusyError
from bridge.bus.port.local import LocalPort
from bridge.bus.port.rfc2217 import Rfc2217Port
from bridge.bus.port.tcp import TcpPort
from bridge.model import LineSettings
from bridge.plant import Rs485
from bridge.port_names import is_modbus_tcp, is_raw_tcp, is_url


class Port(Protocol):
    """Every method raises PortDownError, with the cause and its remedy, and nothing else."""

    @property
    def carries_parity(self) -> bool: ...

    def change(self, line: LineSettings) -> None: ...

    def read(self, timeout: float) -> bytes:
        """What has arrived, as soon as anything has. Empty after the timeout."""

    def write(self, data: bytes) -> None: ...

    def recall(self) -> bool:
        """Make sure that nothing which has been written can still come out on the line.

        True if that has cost the port, whose next use then raises.
        """

    def close(self) -> None: ...


Opener = Callable[[str, LineSettings, Rs485], Port]


def open_port(name: str, line: LineSettings, rs485: Rs485 = Rs485.AUTO, lookup_time: float = 1.0) -> Port:
    """Waits `lookup_time` seconds for a host's address. A slower answer is kept for the next attempt."""
    if not is_url(name):
        return LocalPort(name, line, rs485)
    connection = TcpPort(name, lookup_time)
    return connection if is_raw_tcp(name) or is_modbus_tcp(name) else Rfc2217Port(connection, line)
