"""A line for one job at a time, without a thread: ask, try again, change the baud rate."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self

from bridge.bus.line import Line
from bridge.bus.port import Port
from bridge.bus.traffic import Exchange, Traffic
from bridge.model import LineSettings
from bridge.plant import Bus, Device
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError, Request

Listener = Callable[[Exchange], None] | None

_ECHO_TIME = 0.03  # for one byte to come back through a USB adapter, at 1200 baud


class Engineer(Protocol):
    """The person who is doing the job."""

    def tell(self, words: str) -> None: ...

    def agrees(self, question: str) -> bool:
        """To the job as a whole, which they may have done beforehand."""

    def insists(self, question: str) -> bool:
        """On something doubtful that has come up."""

    def has_done(self, task: str) -> bool:
        """Waits for it. False: they want to stop."""


class Talk:
    """Every method may raise PortDownError."""

    def __init__(self, bus: Bus, listener: Listener = None) -> None:
        self.line = Line(bus, Traffic(listener))
        self._wire = ""

    def __enter__(self) -> Self:
        self.line.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.line.close()

    @property
    def bus(self) -> Bus:
        return self.line.bus

    @property
    def port(self) -> Port:
        assert self.line.port is not None
        return self.line.port

    @property
    def tunable(self) -> bool:
        """Under raw TCP the line's settings are the device server's."""
        return not self.bus.port.startswith("socket://")

    def tune(self, settings: LineSettings, wire: str) -> None:
        """Change over, and let this protocol's receivers drop what they made of the traffic so far."""
        if (settings, wire) == (self.bus.line, self._wire):
            return
        self.port.change(settings)
        self.line.bus, manners = replace(self.bus, line=settings), PROTOCOLS[wire].timing
        if self._wire:
            time.sleep(1.05 * manners.holds_fragments)
        if manners.opening:
            self.port.write(manners.opening)
            time.sleep(_ECHO_TIME)
        self.line.drain()
        self._wire = wire

    def ask(self, request: Request, tries: int | None = None) -> bytes:
        """The reply's data. Raises NoReplyError, BadReplyError or RefusedError."""
        for _ in range((tries or max(2, 1 + self.bus.retries)) - 1):
            try:
                return self.line.exchange(request, "device", bytes)
            except (NoReplyError, BadReplyError):
                pass
        return self.line.exchange(request, "device", bytes)

    def maybe(self, request: Request) -> bytes | None:
        """For a request that the device need not know."""
        try:
            return self.ask(request)
        except (NoReplyError, BadReplyError, RefusedError):
            return None


def unpinned(device: Device) -> Device:
    """The device without what a running bridge would impose on it."""
    return replace(device, settings={}, watchdog=None)
