"""The port that `listen://` names: a modem with no public address calls the bridge, and carries a line.

A thread takes the calls, so that strangers never cost the bus any time. A modem that has lost its connection
often cannot say so, and just calls again. So the newest caller that is let in always gets the line.
"""

import logging
import re
import selectors
import socket
import threading
import time
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

from bridge.bus.port.errors import ConnectionClosedError
from bridge.bus.port.tcp import TcpPort
from bridge.clock import now
from bridge.log_limit import LogLimit
from bridge.plant import Bus
from bridge.protocols.base import PortDownError

log = logging.getLogger("bridge.bus")

MOST_CALLERS = 32  # So many may be waiting to send their greeting. One more drops the oldest.
GREETING_TIME = 10.0  # Seconds.
_LOOK_EVERY = 0.1  # Seconds between looks for callers that are overdue, and for the end.
_TELLING_LENGTH = 4  # A greeting of fewer bytes is too often part of a good frame.
_REMEDY = "Check that the modem has power and coverage, and that it calls this address"


class _Caller(NamedTuple):
    """A connection that has yet to send all of the greeting."""

    host: str
    since: float
    said: bytes = b""


class Switchboard:
    """Listens for the modem of one bus, for as long as the bus has a use for it."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._greeting = bus.greeting.encode()
        self._callers: dict[socket.socket, _Caller] = {}  # The oldest comes first.
        self._newest: socket.socket | None = None
        self._has_called = threading.Condition()
        self._is_closed = False
        self._refusals = LogLimit[None](5, 600.0)
        url = urlsplit(bus.port)
        try:
            family, *_, address = socket.getaddrinfo(url.hostname, url.port, type=socket.SOCK_STREAM)[0]
            both = url.hostname == "::" and socket.has_dualstack_ipv6()
            self._listener = socket.create_server(address[:2], family=family, dualstack_ipv6=both)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise PortDownError(
                f"cannot listen at {bus.port}: {cause}. Check the address and the port"
            ) from None
        self._listener.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._run, name=f"calls for {bus.name}", daemon=True)
        self._thread.start()

    @property
    def has_new_call(self) -> bool:
        return self._newest is not None

    def answer(self, patience: float) -> "ModemPort":
        with self._has_called:
            self._has_called.wait_for(lambda: self._newest, patience)
            connection, self._newest = self._newest, None
        if connection is None:
            raise PortDownError(f"no modem is connected to {self._bus.port}. {_REMEDY}")
        return ModemPort(self._bus.port, connection, self, self._greeting)

    def close(self) -> None:
        self._is_closed = True
        self._thread.join()
        self._selector.close()
        for each in filter(None, (self._listener, self._newest, *self._callers)):
            each.close()

    def _run(self) -> None:
        while not self._is_closed:
            for key, _ in self._selector.select(_LOOK_EVERY):
                if key.fileobj is self._listener:
                    self._accept()
                elif isinstance(key.fileobj, socket.socket) and key.fileobj in self._callers:
                    self._hear(key.fileobj)
            for connection, caller in list(self._callers.items()):
                if now() - caller.since > GREETING_TIME or len(self._callers) > MOST_CALLERS:
                    self._refuse(connection, caller.host, "has not sent the greeting")

    def _accept(self) -> None:
        try:
            connection, (host, *_) = self._listener.accept()
        except OSError:  # The caller has gone again, or the process has no descriptor left.
            time.sleep(_LOOK_EVERY / 10)
            return
        address = ip_address(host.removeprefix("::ffff:") if "." in host else host)
        if self._bus.allow is not None and not any(address in network for network in self._bus.allow):
            self._refuse(connection, str(address), "is not in allow")
        elif self._greeting:
            connection.setblocking(False)
            self._callers[connection] = _Caller(str(address), now())
            self._selector.register(connection, selectors.EVENT_READ)
        else:
            self._let_in(connection)

    def _hear(self, connection: socket.socket) -> None:
        caller, data = self._callers[connection], b""
        with suppress(OSError):
            data = connection.recv(len(self._greeting) - len(caller.said))
        if not (data and self._greeting.startswith(said := caller.said + data)):
            self._refuse(connection, caller.host, "has not sent the greeting")
        elif said == self._greeting:
            self._forget(connection)
            self._let_in(connection)
        else:
            self._callers[connection] = caller._replace(said=said)

    def _let_in(self, connection: socket.socket) -> None:
        with self._has_called:
            older, self._newest = self._newest, connection
            self._has_called.notify()
        if older:
            older.close()

    def _refuse(self, connection: socket.socket, host: str, reason: str) -> None:
        self._forget(connection)
        connection.close()
        for left_out in self._refusals.close_windows(now()).values():
            log.warning("bus %s: %d more callers were refused", self._bus.name, left_out)
        if self._refusals.count(None, now()) >= 0:
            log.warning("bus %s: %s %s, and is disconnected", self._bus.name, host, reason)

    def _forget(self, connection: socket.socket) -> None:
        if self._callers.pop(connection, None):
            self._selector.unregister(connection)


class ModemPort(TcpPort):
    """One connection of a modem."""

    remedy = _REMEDY

    def __init__(
        self, name: str, connection: socket.socket, switchboard: Switchboard, greeting: bytes
    ) -> None:
        super().__init__(name, 0, connection)
        self._switchboard = switchboard
        self._greeting = greeting.strip()
        # It is looked for only where a frame can begin or end, since a device's name may be the same text.
        self._touching = re.compile(rb"(?:^|(?<=[ -~\r][\r\n]))%s|%s\Z" % (2 * (re.escape(self._greeting),)))

    def read(self, timeout: float) -> bytes:
        """Many modems repeat their greeting as a heartbeat. Any other heartbeat is passed over as noise."""
        until = now() + timeout
        while (
            (data := super().read(max(0.0, until - now())))
            and self._greeting
            and data.strip() == self._greeting
        ):
            if now() > until:
                return b""
        if not data and self._switchboard.has_new_call:
            raise ConnectionClosedError(f"lost {self.name}: the modem has called again")
        # A heartbeat that touches a frame could pass for its digits. It may also be its digits, and cutting
        # those out would change the value too. So it becomes a byte that no number can have.
        return self._touching.sub(b"\0", data) if len(self._greeting) >= _TELLING_LENGTH else data
