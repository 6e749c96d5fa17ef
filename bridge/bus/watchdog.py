"""Feeds the host watchdogs of a line. It is no task, since a task waits its turn."""

import math
from collections.abc import Callable, Iterable

from bridge.bus.line import Line
from bridge.devices.driver import Driver
from bridge.plant import Feed
from bridge.protocols.base import Request


def distinct(requests: Iterable[Request]) -> list[Request]:
    """Modules with and without a checksum each need a broadcast of their own."""
    return list({request.frame: request for request in requests}.values())


class Feeder:
    """The line calls `feed` before every exchange, and the bus whenever the line is idle."""

    def __init__(self, line: Line, client_seen: Callable[[], float]) -> None:
        self._line = line
        self._client_seen = client_seen
        self._requests: list[Request] = []
        self._timeout = math.inf
        self._client_timeout = math.inf
        self._fed = -math.inf

    def follow(self, drivers: Iterable[Driver]) -> None:
        """Each module is fed for the timeout that it may hold, until it has confirmed another."""
        guarded = [(driver, within) for driver in drivers if (within := driver.feed_within()) < math.inf]
        requests = distinct(driver.feed for driver, _ in guarded if driver.feed)
        if len(requests) > len(self._requests):
            self._fed = -math.inf
        self._requests = requests
        self._timeout = min((within for _, within in guarded), default=math.inf)
        watchdogs = [driver.device.watchdog for driver, _ in guarded if driver.device.watchdog]
        self._client_timeout = min((w.timeout for w in watchdogs if w.feed is Feed.CLIENT), default=math.inf)

    def feed(self, busy_for: float = 0.0) -> float:
        """Feed if that is due, or would fall overdue while the line is busy. Gives when to come again."""
        if not self._requests:
            return math.inf
        now, interval = self._line.clock.now(), self._timeout / 3
        if now >= self._fed + interval or now + busy_for >= self._fed + 2 * interval:
            if now - self._client_seen() > self._client_timeout:
                return now + interval / 4
            for request in self._requests:
                self._line.broadcast(request)
            self._fed = now
        return self._fed + interval
