"""The thread of one bus: keeps its port open, and gives the line to one task at a time."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from time import monotonic

from bridge.bus.broadcasts import Feeder, Sampler
from bridge.bus.journal import Journal
from bridge.bus.line import Line
from bridge.bus.load import predict
from bridge.bus.passthrough import Passthrough
from bridge.bus.polled import Polled
from bridge.bus.scheduler import Scheduler
from bridge.bus.served import Served
from bridge.bus.station import Site, Station
from bridge.bus.traffic import Exchange, Traffic
from bridge.plant import Bus, Device
from bridge.protocols.base import PortDownError

Mapped = Mapping[str, Collection[str]]

_IDLE = 0.5  # the longest rest: a port that was pulled out is noticed, and one that is back is opened
_FIRST_REOPEN = 0.05
_STUCK = 30.0  # seconds without an exchange or a rest, beyond what the bus's timeouts explain


class Poller:
    def __init__(
        self,
        bus: Bus,
        devices: Sequence[Device],
        mapped: Mapped,
        client_seen: Callable[[], float] = monotonic,
        on_exchange: Callable[[Exchange], None] | None = None,
    ) -> None:
        self.traffic = Traffic(on_exchange)
        self.port_error: PortDownError | None = None
        self._line = Line(bus, self.traffic)
        self._site = Site(self._line)
        self._desk = self._site.desk
        self._scheduler = Scheduler(monotonic)
        self._journal = Journal(f"bus {bus.name}")
        self._client_seen = client_seen
        self._updates: deque[tuple[Bus, Sequence[Device], Mapped, Future[None]]] = deque()
        self._thread = threading.Thread(target=self._run, name=f"bus {bus.name}", daemon=True)
        self._stopping = False
        self._reopen_at, self._reopen_wait = 0.0, _FIRST_REOPEN
        self._alive = self._summed_up = monotonic()
        self._line.before_exchange = self._before_exchange
        self._line.foresee = lambda: None if self._feeder.has_work else self._scheduler.foresee()
        self._line.disturbed = lambda: bool(self._desk.open or self._updates or self._stopping)
        self._arrange(bus, devices, mapped)

    @property
    def bus(self) -> Bus:
        return self._line.bus

    @property
    def stations(self) -> Mapping[str, Station]:
        return self._site.stations

    @property
    def port_open(self) -> bool:
        return self._line.port is not None

    @property
    def echo(self) -> bool | None:
        return self._line.echo

    @property
    def queue_depth(self) -> int:
        return len(self._desk.open)

    @property
    def stuck(self) -> bool:
        died = self._thread.ident is not None and not self._thread.is_alive()
        return died or monotonic() - self._alive > _STUCK + 3 * self.bus.timeout

    def start(self) -> None:
        self._thread.start()

    def update(self, bus: Bus, devices: Sequence[Device], mapped: Mapped) -> Future[None]:
        """Follow a new plant file. Instruments that it still names carry on without a gap."""
        done: Future[None] = Future()
        self._updates.append((bus, devices, mapped, done))
        self._desk.wake.set()
        return done

    def request_stop(self) -> None:
        self._stopping = True
        self._desk.wake.set()

    def stop(self) -> None:
        """Let the exchange or write in flight finish, and close the port."""
        self.request_stop()
        if self._thread.is_alive():
            self._thread.join(self.bus.write_deadline + 10 * self.bus.timeout + 1)

    def _run(self) -> None:
        while not self._stopping or self._line.ahead:
            self._alive = now = monotonic()
            try:
                wake = self._turn(now)
            except PortDownError as error:
                self._lose_port(error)
                continue
            except Exception as error:
                self._lose_port(PortDownError(self._journal.bug(error)))
                continue
            if wake > now and self._desk.wake.wait(min(_IDLE, wake - monotonic())):
                self._desk.wake.clear()
        self._close("the bus has been stopped")

    def _turn(self, now: float) -> float:
        """Do one thing. Gives the time of the next."""
        if now - self._summed_up > 10:
            self._summed_up = now
            for journal in (self._journal, *(station.journal for station in self.stations.values())):
                journal.sum_up(now)
        if self._line.ahead:
            return self._scheduler.step(as_foreseen=True)
        if self._updates:
            self._update(*self._updates.popleft())
            return now
        if self._desk.open:
            self._tend_desk()
        if self._line.port is None:
            if now < self._reopen_at:
                return self._reopen_at
            self._open()
        wake = self._scheduler.step()
        if wake > monotonic():  # idle, so no reply is on its way
            self._line.drain()
            wake = min(wake, self._feeder.feed())
        return wake

    def _tend_desk(self) -> None:
        desk, tasks = self._desk, self._scheduler.tasks
        while desk.arrivals:
            tasks.append(desk.arrivals.popleft())
        if desk.closed:
            desk.turn_away()
        for task, future in list(desk.open.items()):
            if future.done() and task in tasks:
                del desk.open[task]
                tasks.remove(task)

    def _open(self) -> None:
        self._line.open()
        self.port_error, self._desk.closed = None, ""
        self._journal.state(logging.INFO, f"opened {self.bus.port} at {self.bus.line}")
        for station in self.stations.values():
            station.port_up()

    def _lose_port(self, error: PortDownError) -> None:
        self.port_error = error
        self._journal.state(logging.ERROR, "port down", f"{error}. Trying again until it is back")
        self._close(str(error))
        now = monotonic()
        self._reopen_wait = _FIRST_REOPEN if now - self._reopen_at > 10 else min(_IDLE, 2 * self._reopen_wait)
        self._reopen_at = now + self._reopen_wait

    def _close(self, reason: str) -> None:
        self._desk.closed = reason
        for station in self.stations.values():
            station.port_down(reason)
        self._sampler.restart()
        self._desk.turn_away()
        self._line.close()

    def _update(self, bus: Bus, devices: Sequence[Device], mapped: Mapped, done: Future[None]) -> None:
        try:
            if (bus.port, bus.line) != (self.bus.port, self.bus.line):
                self._close("the line's settings are being changed")
                self._reopen_at = 0.0
            elif bus.echo != self.bus.echo:
                self._line.echo = bus.echo
            self._arrange(bus, devices, mapped)
        except Exception as error:
            done.set_exception(error)
            raise
        done.set_result(None)

    def _arrange(self, bus: Bus, devices: Sequence[Device], mapped: Mapped) -> None:
        self._line.bus, self._journal.subject = bus, f"bus {bus.name}"
        self.load = predict(bus, devices, mapped)
        running = {_instrument(station.device): station for station in self.stations.values()}
        stations: dict[str, Station] = {}
        for device in devices:
            station = running.pop(_instrument(device), None)
            if station and station.device.model == device.model:
                station.retarget(device, mapped[device.name])
            else:
                if station:
                    station.port_down("it has been replaced in the plant file")
                station = self._new_station(device, mapped[device.name])
            station.pace(self.load)
            stations[device.name] = station
        for station in running.values():
            station.port_down("it has been removed from the plant file")
        self._site.stations = stations
        polled = [station for station in stations.values() if isinstance(station, Polled)]
        self._feeder = Feeder(self._line, polled, self._client_seen)
        self._sampler = Sampler(self._line, polled)
        waiting = [task for task in self._scheduler.tasks if task in self._desk.open]
        self._scheduler.tasks = [
            *waiting,
            self._sampler.task,
            *(t for s in stations.values() for t in s.tasks),
        ]

    def _new_station(self, device: Device, mapped: Collection[str]) -> Station:
        passed_through = device.dialect.passes_through
        station = Passthrough(device, self._site) if passed_through else Served(device, self._site, mapped)
        if self._line.port:
            station.port_up()
        elif self.port_error:
            station.port_down(str(self.port_error))
        return station

    def _before_exchange(self, busy_for: float) -> None:
        self._alive = monotonic()
        self._feeder.feed(busy_for)


def _instrument(device: Device) -> tuple[object, ...]:
    return device.dialect.name, device.address, device.checksum, device.header
