"""The two ways to reach a master: a serial port, and a TCP connection."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Protocol

from bridge.bus.port import Port
from bridge.bus.port.local import LocalPort
from bridge.model import LineSettings

MOST_BYTES = 1024  # Four of the longest frames. A master waits for each reply, so it never sends this many.


class MisbehavedError(Exception):
    """The peer must be disconnected. The message says what it has done."""


class Link(Protocol):
    byte_time: float
    silence: float  # This much lies between two frames.
    patience: float  # The longest gap that an adapter or a network may put into a frame.

    async def read(self, timeout: float) -> bytes:
        """What has arrived, as soon as anything has. Empty after the timeout."""

    async def write(self, frame: bytes, latest: float) -> bytes | None:
        """None once it is sent. Otherwise it is too late, or somebody has sent the bytes that this gives."""


class SerialLink:
    """It raises PortDownError. A port blocks, so it is used from a thread."""

    def __init__(self, port: Port, line: LineSettings, thread: Executor, now: Callable[[], float]) -> None:
        self.byte_time = line.byte_time
        self.silence = max(3.5 * line.byte_time, 0.00175)  # Modbus fixes it above 19200 baud.
        self.patience = 0.05 + 16 * line.byte_time  # A UART hands its bytes over 16 at a time.
        self._port = port
        self._thread = thread
        self._now = now

    async def read(self, timeout: float) -> bytes:
        def read_if_still_ours() -> bytes:
            # A bus may be waiting for an adapter that has lost this port's name.
            if isinstance(self._port, LocalPort):
                self._port.check_name()
            return self._port.read(timeout)

        return await asyncio.wrap_future(self._thread.submit(read_if_still_ours))

    async def write(self, frame: bytes, latest: float) -> bytes | None:
        def write_if_free() -> bytes | None:
            if (data := self._port.read(0)) or self._now() > latest:
                return data
            self._port.write(frame)
            return None

        return await asyncio.wrap_future(self._thread.submit(write_if_free))


class TcpLink:
    """It raises OSError, EOFError and MisbehavedError."""

    byte_time = 0.0
    silence = 0.0
    patience = 0.25

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, now: Callable[[], float]
    ) -> None:
        self._reader = reader
        self._writer = writer
        self._now = now

    async def read(self, timeout: float) -> bytes:
        # A busy loop takes bytes in and times the read out in one turn, which must not pass for a silence.
        return await self._read(timeout) or await self._read(0)

    async def _read(self, timeout: float) -> bytes:
        try:
            async with asyncio.timeout(timeout) as limit:
                data = await self._reader.read(MOST_BYTES + 1)
        except TimeoutError:
            if limit.expired():
                return b""
            raise  # TCP's keepalive has found the peer dead.
        if len(data) > MOST_BYTES:
            raise MisbehavedError(f"sent more than {MOST_BYTES} bytes without waiting for a reply")
        if not data:
            raise EOFError
        return data

    async def write(self, frame: bytes, latest: float) -> bytes | None:
        if self._writer.transport.get_write_buffer_size():
            raise MisbehavedError("does not read its replies")
        if self._now() > latest:
            return b""
        self._writer.write(frame)
        return None
