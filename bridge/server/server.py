"""The listeners, and which connections may stay. Use it from the event loop's thread."""

import asyncio
import errno
import logging
import math
import socket
import ssl
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from bridge.clock import CLOCK, Clock
from bridge.log_limit import LogLimit
from bridge.plant import Controller, Endpoint, Modbus
from bridge.registers.map import RegisterMap
from bridge.server import access, tls
from bridge.server.activity import Activity, Client
from bridge.server.presence import Presence
from bridge.server.session import Shared
from bridge.server.tcp import Connection, Listener

log = logging.getLogger(__name__)

MAX_HANDSHAKES = 64  # apart from max_clients, so that a peer without a certificate evicts no client
# On Windows the loop fails beyond 512 sockets, and handshakes, HTTP clients and RTU masters need their share.
MOST_CLIENTS = 256 if sys.platform == "win32" else math.inf
STOP_TIMEOUT = 3.0  # a write's deadline, and its exchanges
SWEEP_PERIOD = 1.0
MAX_COMPLAINTS = 10  # in each period
COMPLAINT_PERIOD = 60.0


class Server:
    def __init__(self, modbus: Modbus, register_map: RegisterMap, clock: Clock = CLOCK) -> None:
        self.endpoints: list[Endpoint] = []  # as bound: plain TCP first, then TLS
        self.shared = Shared(register_map, clock)
        self.tls_context: ssl.SSLContext | None = None
        self.presence = Presence(clock.now)
        self._modbus = modbus
        self._limits: list[Modbus] = []  # From a file that has been read, and is not in force.
        self._listeners: list[Listener] = []
        self._arriving: list[Connection] = []  # oldest first
        self._admitted: set[Connection] = set()
        self._empty = asyncio.Event()
        self._sweeper: asyncio.Task[None] | None = None
        self._stopping = False
        self._complaints = LogLimit[None](MAX_COMPLAINTS, COMPLAINT_PERIOD)

    @property
    def activity(self) -> Activity:
        return self.shared.activity

    def watch(self, controllers: Iterable[Controller]) -> None:
        """Keep the time of each one's latest request in `presence`."""
        self.presence.watch(controllers)
        self._apply_rights()

    async def start(self) -> None:
        """Raises OSError with one line that gives the remedy, and then leaves nothing open."""
        modbus = self._modbus
        try:
            if modbus.listen:
                await self._listen(modbus.listen, secure=False)
            if modbus.tls:
                self.tls_context = tls.server_context(modbus.tls)
                await self._listen(modbus.tls.listen, secure=True)
        except OSError:
            await self.stop()
            raise
        self._sweeper = asyncio.create_task(self._sweep())

    def update(self, modbus: Modbus, register_map: RegisterMap) -> None:
        """Apply a reloaded plant, all but the addresses listened on. Certificates are read again."""
        self.shared.serve(register_map)
        if modbus.tls and self.tls_context:
            try:
                self.tls_context = tls.server_context(modbus.tls)
            except OSError as error:
                log.error("%s; the certificates loaded before stay in use", error)
        self._modbus, self._limits = modbus, []
        self._apply_rights()

    def restrict(self, modbus: Modbus) -> None:
        """Until the next `update`, a client has only those rights that this grants it too."""
        self._limits = [modbus]
        self._apply_rights()

    def _apply_rights(self) -> None:
        for connection in list(self._admitted):
            if self._allowed(connection.client):
                self._give_rights(connection.client)
            else:
                connection.drop()

    def _give_rights(self, client: Client) -> None:
        client.may_write = all(access.may_write(modbus, client) for modbus in (self._modbus, *self._limits))
        self.presence.enrol(client)

    async def stop(self) -> None:
        self._stopping = True
        for listener in self._listeners:
            listener.close()
        if self._sweeper:
            self._sweeper.cancel()
        for connection in [*self._arriving, *self._admitted]:
            connection.finish()
        if self._admitted:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._empty.wait(), STOP_TIMEOUT)
        for connection in list(self._admitted):
            connection.drop()
        self.shared.write_log.sum_up(math.inf)

    def arrived(self, connection: Connection) -> bool:
        """A peer has connected, and has not been read from yet."""
        if self._stopping or not self._allowed(connection.client):
            return False
        if connection.client.tls:
            if len(self._arriving) >= MAX_HANDSHAKES:
                self._arriving[0].drop()
            self._arriving.append(connection)
        return True

    def admit(self, connection: Connection) -> bool:
        """The peer is ready to send requests: under TLS, it has shown its certificate."""
        client = connection.client
        self.left(connection)
        if not self._allowed(client):  # a reload may have come during the handshake
            return False
        while len(self._admitted) >= min(self._modbus.max_clients, MOST_CLIENTS):
            idlest = min(self._admitted, key=lambda other: (bool(other.pending), other.client.last_active))
            self.complain(idlest.client, f"was idle the longest, and gives way to {client} at max_clients")
            idlest.drop()
        self._give_rights(client)
        client.last_active = self.shared.now()
        self._admitted.add(connection)
        self.activity.clients.append(client)
        self._empty.clear()
        log.debug("%s connected", client)
        return True

    def left(self, connection: Connection) -> None:
        if connection in self._arriving:
            self._arriving.remove(connection)
        if connection in self._admitted:
            self._admitted.remove(connection)
            self.activity.clients.remove(connection.client)
            log.debug("%s disconnected", connection.client)
            if not self._admitted:
                self._empty.set()

    def complain(self, client: Client, problem: str) -> None:
        """A peer that reconnects in a loop must not fill the log."""
        self.activity.refuse(client, problem)
        lines_left = self._complaints.count(None, self.shared.now())
        if lines_left == MAX_COMPLAINTS - 1:  # This is the first of its period.
            asyncio.get_running_loop().call_later(COMPLAINT_PERIOD, self._sum_up_complaints)
        if lines_left >= 0:
            log.warning("%s %s", client, problem)

    def _sum_up_complaints(self) -> None:
        for left_out in self._complaints.close_windows(math.inf).values():
            log.warning("%d more messages about connections were left out", left_out)

    def _allowed(self, client: Client) -> bool:
        for modbus in (self._modbus, *self._limits):
            if refusal := access.refusal(modbus, client):
                self.complain(client, f"{refusal}, and is disconnected")
                return False
        return True

    async def _listen(self, endpoint: Endpoint, secure: bool) -> None:
        listener = Listener(endpoint, partial(Connection, owner=self, secure=secure), self.shared.now)
        try:
            self.endpoints += await listener.bind()
        except (OSError, UnicodeError) as error:  # the second is for a host name that cannot be one
            key = "modbus.tls.listen" if secure else "modbus.listen"
            raise cannot_listen(endpoint, key, error) from None
        self._listeners.append(listener)

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(min(SWEEP_PERIOD, self._modbus.idle_timeout / 2 or SWEEP_PERIOD))
            timeout, now = self._modbus.idle_timeout, self.shared.now()
            self.shared.write_log.sum_up(now)
            for connection in list(self._admitted):
                if 0 < timeout < now - connection.client.last_active and not connection.pending:
                    self.complain(connection.client, f"was idle for {timeout:g} s, and is disconnected")
                    connection.drop()


def cannot_listen(endpoint: Endpoint, key: str, error: OSError | UnicodeError) -> OSError:
    return OSError(f"cannot listen on {endpoint}: {_remedy(error, key)}")


def _remedy(error: OSError | UnicodeError, key: str) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return f"no such host; give {key} an address of this machine"
    remedies = {
        errno.EADDRINUSE: f"the port is in use; stop the program that holds it, or change {key}",
        errno.EACCES: f"a port below 1024 needs CAP_NET_BIND_SERVICE; grant that, or change {key}",
        errno.EADDRNOTAVAIL: f"this machine has no such address; change {key}",
    }
    if sys.platform == "win32":  # There any user may listen at any port.
        remedies[errno.EACCES] = f"the port is reserved, or another program holds it; change {key}"
    return remedies.get(error.errno or 0, f"{error}; check {key}")
