"""Keeps HTTP clients from using up the descriptors that Modbus clients and serial ports need."""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from bridge.server.http_policy import HttpPolicy

MOST_CONNECTIONS = 128
IDLE_TIMEOUT = 30.0  # A connection that has been given no reply for this many seconds is closed.


class Connections:
    """Only a reply counts as use, so a client cannot keep its place by sending a request byte by byte."""

    def __init__(self) -> None:
        self._timers: dict[asyncio.Transport, asyncio.TimerHandle] = {}  # The longest unused comes first.

    def add(self, transport: asyncio.Transport) -> None:
        if len(self._timers) >= MOST_CONNECTIONS:
            self._drop(next(iter(self._timers)))
        self._timers[transport] = asyncio.get_running_loop().call_later(IDLE_TIMEOUT, self._drop, transport)

    def use(self, transport: asyncio.Transport) -> None:
        if transport in self._timers:
            self.remove(transport)
            self.add(transport)

    def remove(self, transport: asyncio.Transport) -> None:
        if timer := self._timers.pop(transport, None):
            timer.cancel()

    def _drop(self, transport: asyncio.Transport) -> None:
        self.remove(transport)
        transport.abort()


class Counted(asyncio.Protocol):
    """Passes everything on to aiohttp's protocol, which has no hook for a connection's start and end.

    TLS is started here and not by the listener, so that `allow` and the cap also hold during a handshake.
    """

    def __init__(
        self, make_http: Callable[[], asyncio.Protocol], connections: Connections, policy: HttpPolicy
    ) -> None:
        self._make_http = make_http
        self._connections = connections
        self._policy = policy
        self._http = asyncio.Protocol()  # This does nothing, and stands in until the client is admitted.
        self._early: bytearray | None = bytearray()  # A request may arrive with the end of the handshake.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        peer, context = transport.get_extra_info("peername"), self._policy.context
        if not (peer and self._policy.admits(peer[0], encrypted=context is not None)):
            self._transport.abort()
            return
        self._connections.add(self._transport)
        if context:
            self._transport.pause_reading()
            self._handshake = asyncio.create_task(self._shake_hands(context))
        else:
            self._serve()

    async def _shake_hands(self, context: ssl.SSLContext) -> None:
        plain, encrypted = self._transport, None
        with suppress(OSError):
            if not plain.is_closing():
                loop = asyncio.get_running_loop()
                encrypted = await loop.start_tls(plain, self, context, server_side=True)
        self._connections.remove(plain)
        if encrypted and not plain.is_closing():
            self._transport = encrypted
            self._connections.add(encrypted)
            self._serve()

    def _serve(self) -> None:
        early, self._early, self._http = self._early, None, self._make_http()
        self._http.connection_made(self._transport)
        if early:
            self._http.data_received(bytes(early))

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.remove(self._transport)
        self._http.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._early is None:
            self._http.data_received(data)
        else:
            self._early += data

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()
