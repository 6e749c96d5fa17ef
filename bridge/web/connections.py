"""Keeps HTTP clients from using up the descriptors that Modbus clients and serial ports need."""

import asyncio
from typing import cast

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
    """Passes everything on to aiohttp's protocol, which has no hook for a connection's start and end."""

    def __init__(self, http: asyncio.Protocol, connections: Connections) -> None:
        self._http = http
        self._connections = connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._connections.add(self._transport)
        self._http.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.remove(self._transport)
        self._http.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._http.data_received(data)

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()
