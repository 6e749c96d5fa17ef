"""What is said to all devices of a bus at once: the watchdog's feed, and the order to sample."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from time import monotonic

from bridge.bus.line import Line
from bridge.bus.polled import Polled
from bridge.bus.scheduler import Rank, Steps, Task
from bridge.devices.driver import Values
from bridge.plant import Feed
from bridge.protocols.base import RefusedError, Request


def _distinct(requests: Iterable[Request]) -> list[Request]:
    """Modules with and without a checksum each need their own."""
    return list({request.frame: request for request in requests}.values())


def _basis(station: Polled) -> Values:
    return {name: station.driver.known.get(name) for name in station.driver.basis}


class Feeder:
    """Not a task, since a task waits its turn: the line calls it before every exchange."""

    def __init__(self, line: Line, stations: Iterable[Polled], client_seen: Callable[[], float]) -> None:
        guarded = [
            (s.driver.feed, s.device.watchdog) for s in stations if s.driver.feed and s.device.watchdog
        ]
        self._line = line
        self._requests = _distinct(request for request, _ in guarded)
        self.has_work = bool(self._requests)
        self._timeout = min((watchdog.timeout for _, watchdog in guarded), default=math.inf)
        self._needs_client = any(watchdog.feed is Feed.CLIENT for _, watchdog in guarded)
        self._client_seen = client_seen
        self._fed = -math.inf

    def feed(self, busy_for: float = 0.0) -> float:
        """Feed if that is due, or would fall overdue while the line is busy. Gives when to come again."""
        if not self.has_work:
            return math.inf
        now, interval = monotonic(), self._timeout / 3
        if now >= self._fed + interval or now + busy_for >= self._fed + 2 * interval:
            if self._needs_client and now - self._client_seen() > self._timeout:
                return now + interval / 4
            for request in self._requests:
                self._line.broadcast(request)
            self._fed = now
        return self._fed + interval


class Sampler:
    """Has all modules sample at one instant, and shows their values together.

    A module says whether its sample has been read, but not which order it obeyed. So an order counts only
    for modules that had no unread sample when it was given.
    """

    def __init__(self, line: Line, stations: Iterable[Polled]) -> None:
        self._line = line
        self._stations = [station for station in stations if station.plan.synced]
        self._emptied: dict[Polled, int] = {}  # with the device's error count then
        period = min((station.device.poll or 0.0 for station in self._stations), default=None)
        self.task = Task(self._round, Rank.TIMED if period else Rank.FILL, period)
        self.restart()

    def restart(self) -> None:
        self._emptied.clear()
        self.task.rest()
        if self._stations:
            self.task.due = monotonic()

    def _round(self) -> Steps:
        stations = [station for station in self._stations if station.connected]
        if not stations:
            yield monotonic() + 0.05
            return
        for station in stations:
            if self._emptied.pop(station, None) != station.snapshot.errors:
                yield from station.guarded(partial(self._read, station, {}))
        yield 0.0
        stations = [station for station in stations if station.connected]
        self._emptied.clear()
        taken, ranges = monotonic(), {station: _basis(station) for station in stations}
        for trigger in _distinct(station.driver.sync.trigger for station in stations if station.driver.sync):
            self._line.broadcast(trigger)
        samples: dict[Polled, Values] = {}
        for station in stations:
            yield from station.guarded(partial(self._read, station, samples))
        for station, values in samples.items():
            if station.connected and _basis(station) == ranges[station]:  # a write may have come between
                station.board.publish(values, taken=taken)

    def _read(self, station: Polled, samples: dict[Polled, Values]) -> Steps:
        if not (station.connected and station.driver.sync):
            return
        try:
            values = yield from station.reader.ask(station.driver.sync.read)
        except RefusedError:  # it has never been told to sample
            values = {}
        yield from station.reader.guard()
        samples[station] = values
        self._emptied[station] = station.snapshot.errors
