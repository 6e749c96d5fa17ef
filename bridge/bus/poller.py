"""The thread of one bus: keeps its port open, its plans up to date, and the scheduler running."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from bridge.back_off import BackOff
from bridge.bus.device.base import BusContext, BusDevice, Reports
from bridge.bus.device.failsafe import FailsafeWatch
from bridge.bus.device.life import Phase
from bridge.bus.device.look_ahead import look_ahead
from bridge.bus.device.passthrough import PassthroughDevice
from bridge.bus.device.polled import PolledDevice
from bridge.bus.device.sampler import Sampler
from bridge.bus.device.streaming import StreamingDevice
from bridge.bus.line.echo import Echo
from bridge.bus.line.line import Line
from bridge.bus.line.traffic import Exchange, Traffic
from bridge.bus.planning.load import TURNAROUND, share_out
from bridge.bus.port import Opener, open_port
from bridge.bus.port.errors import UnfitPeerError
from bridge.bus.state.log import StateLog
from bridge.bus.tasks.request_queue import RequestQueue
from bridge.bus.tasks.scheduler import Scheduler
from bridge.bus.watchdog import Feeder
from bridge.clock import CLOCK, Clock, Event, Thread
from bridge.decisions import Decisions, carry_over
from bridge.history import History
from bridge.plant import Bus, Controller, Device, Interest
from bridge.protocols.base import PortDownError
from bridge.values import NEVER

Interests = Mapping[str, Interest]

_IDLE = 0.5  # The longest rest, so that a port is noticed when it is pulled out and when it is back.
_REOPEN = BackOff(0.05, _IDLE)
_REOPEN_UNFIT = BackOff(5.0, 3600.0)
_STEADY = 10.0  # A port that fails after being open for this many seconds starts its back-off afresh.
_STUCK = 30.0  # Seconds without an exchange or a rest, beyond what the bus's timeouts explain.
_TIDY_EVERY = 1.0
_STOP_TIME = 10.0  # For a write that has begun to be finished, on top of its deadline.
# The plans are made anew once the measured turnaround is off by both this many seconds and this factor.
_TURNAROUND_SLACK = (0.0005, 1.25)
_SOONEST_FOLLOW, _LONGEST_FOLLOW = 4.0, 60.0  # Seconds between such plans.


class _PortOpen(NamedTuple):
    """The port is open. It may fail again at once, so the failures before it are remembered."""

    since: float
    failures: int


class _PortDown(NamedTuple):
    """The port is closed, and is tried again at this time. At the start there is no cause."""

    retry_at: float = 0.0
    cause: PortDownError | None = None
    failures: int = 0


class Poller:
    """Runs one bus. Its public methods are for any thread."""

    def __init__(
        self,
        bus: Bus,
        devices: Sequence[Device],
        interests: Interests,
        client_seen: Callable[[Controller], float] = lambda _: NEVER,
        on_exchange: Callable[[Exchange], None] | None = None,
        clock: Clock = CLOCK,
        opener: Opener = open_port,
        history: History | None = None,
        decisions: Mapping[str, Decisions] | None = None,
        reports: Reports | None = None,
    ) -> None:
        """`decisions` are by the name of the device. Without them, the poller keeps its own."""
        self.traffic = Traffic(on_exchange)
        self._clock = clock
        self._line = Line(bus, self.traffic, clock, opener)
        self._scheduler = Scheduler(clock.now)
        self._queue = RequestQueue(self._scheduler, clock)
        self._context = BusContext(
            self._line, self._scheduler, self._queue, client_seen, history, reports or Reports()
        )
        self._feeder = Feeder(self._line, client_seen)
        self._sampler = Sampler(self._context)
        self._log = StateLog(f"bus {bus.name}", clock.now, history)
        self._polled: list[PolledDevice] = []
        self._failsafes: list[FailsafeWatch] = []
        self._thread: Thread | None = None
        self._stopping = False
        self._is_unused = False  # Every device is disabled.
        self._port: _PortOpen | _PortDown = _PortDown()
        self._alive = self._tidied = clock.now()
        self._followed_at, self._follow_after = -math.inf, _SOONEST_FOLLOW
        self._line.before_holding = self._before_holding
        self._line.look_ahead = partial(look_ahead, self._context, self._may_send_ahead)
        self._arrange(bus, devices, interests, decisions)

    @property
    def bus(self) -> Bus:
        return self._line.bus

    @property
    def devices(self) -> Mapping[str, BusDevice]:
        return self._context.devices

    @property
    def port_open(self) -> bool:
        return self._line.link.is_open

    @property
    def port_error(self) -> PortDownError | None:
        port = self._port
        return port.cause if isinstance(port, _PortDown) else None

    @property
    def echo(self) -> bool | None:
        return self._line.echo.expected

    @property
    def queue_depth(self) -> int:
        return len(self._queue)

    @property
    def stuck(self) -> bool:
        if self._stopping:
            return False
        died = self._thread is not None and not self._thread.is_alive()
        return died or self._clock.now() - self._alive > _STUCK + 3 * self._line.longest_timeout

    def start(self, go: Event | None = None) -> None:
        """With `go`, the thread does nothing until that is set."""
        self._thread = self._clock.start_thread(partial(self._run, go), f"bus {self.bus.name}")

    def update(
        self,
        bus: Bus,
        devices: Sequence[Device],
        interests: Interests,
        decisions: Mapping[str, Decisions] | None = None,
    ) -> Future[None]:
        """Follow a new plant file. Instruments that it still names carry on without a gap."""
        return self._queue.call(lambda: self._update(bus, devices, interests, decisions))

    def expect_silence(self) -> None:
        """From now on no failsafe fires, since the bridge itself is disconnecting the clients."""
        self._context.is_closing = True

    def request_stop(self) -> None:
        self._stopping = True
        self._queue.wake.set()

    def stop(self) -> None:
        """Let the exchange in flight and any write that has begun finish, and close the port."""
        self.request_stop()
        if self._thread:
            self._thread.join(self.bus.write_deadline + 10 * self._line.longest_timeout + _STOP_TIME)

    def _run(self, go: Event | None) -> None:
        if go:
            go.wait(_STUCK)
        while not (self._stopping and self._may_stop()):
            self._alive = now = self._clock.now()
            try:
                wake = self._turn(now)
            except PortDownError as error:
                self._lose_port(error)
                continue
            except Exception as error:
                self._lose_port(PortDownError(self._log.bug(error)))
                continue
            if wake > now and self._queue.wake.wait(min(_IDLE, wake - self._clock.now())):
                self._queue.wake.clear()
        self._close("the bus has been stopped")
        self._queue.ended = True
        self._queue.do_chores()

    def _may_stop(self) -> bool:
        self._queue.closed = "the bus has been stopped"
        self._queue.turn_away(spare_begun=True)
        if isinstance(self._port, _PortDown):  # A failsafe's write may be waiting, but cannot be finished.
            return True
        midway: list[BusDevice] = [device for device in self._polled if device.writer.midway]
        for device in self.devices.values() if midway else ():
            if device not in midway and device.life.phase is not Phase.NO_PORT:
                device.port_down(self._queue.closed)  # Its polls would keep those writes from the line.
        return not midway

    def _turn(self, now: float) -> float:
        """Do one thing. Gives the time of the next."""
        if self._queue.chores:
            self._queue.do_chores()
        if now - self._tidied > _TIDY_EVERY:
            self._tidy(now)
        if self._context.needs_plan:
            self._plan()
        if self._queue.arrivals:
            self._queue.admit()
        look_again = min([each.look(now) for each in self._failsafes]) if self._failsafes else math.inf
        self._feeder.is_held = bool(self._failsafes) and self._feeder.has_watchdogs and self._is_cut_off()
        if isinstance(self._port, _PortDown):
            if now < self._port.retry_at:
                return min(self._port.retry_at, look_again)
            self._open(now)
        wake = min(self._scheduler.step(), look_again)
        if wake > now:  # The line is idle, so no reply is on its way.
            self._line.drain()
            self._line.link.check_peer()
            if self._is_unused:  # A vendor's tool may want it.
                self._line.link.release()
            wake = min(wake, self._feeder.feed())
        return wake

    def _is_cut_off(self) -> bool:
        """Whether a failsafe is due and no device answers. Then only the watchdogs can drop the outputs."""
        if not any(device.failsafe.is_due and device.is_silent for device in self._polled):
            return False
        others = [device for device in self._polled if not (device.disabled or device.is_silent)]
        for device in others:  # One that is seldom asked may have fallen silent unseen.
            device.check_presence()
        return not others

    def _tidy(self, now: float) -> None:
        self._tidied = now
        self._log.sum_up()
        for device in self.devices.values():
            device.log.sum_up()
            # During a reload, a client may have switched it through the object that this one has replaced.
            if device.disabled != device.decisions.disabled:
                device.take_out_of_service(device.decisions.disabled)
        for polled in self._polled:
            polled.review()
            if self._line.link.doubts_modem:
                polled.check_presence()
        self._follow_turnaround(now)
        self._line.link.check_name()

    def _follow_turnaround(self, now: float) -> None:
        """A busy processor makes every turnaround look longer, and new plans would make it busier still.

        So each new plan waits longer than the last, and on a line with plenty of room it waits the longest.
        """
        low, high = sorted((self._turnaround, self.load.turnaround))
        if high - low > _TURNAROUND_SLACK[0] and high > low * _TURNAROUND_SLACK[1]:
            may_fill_the_line = self.load.busy * high > 0.5 * max(low, TURNAROUND)
            waited = now - self._followed_at
            if waited > (self._follow_after if may_fill_the_line else _LONGEST_FOLLOW):
                calm = waited > 4 * _LONGEST_FOLLOW
                self._follow_after = _SOONEST_FOLLOW if calm else min(_LONGEST_FOLLOW, 4 * self._follow_after)
                self._followed_at, self._context.needs_plan = now, True

    @property
    def _turnaround(self) -> float:
        measured = self._line.turnaround.mean
        return TURNAROUND if measured is None else max(0.0, measured)

    def _plan(self) -> None:
        self._context.needs_plan = False
        in_service = [device for device in self.devices.values() if not device.disabled]
        twins = (each.twin if isinstance(each, PassthroughDevice) else None for each in in_service)
        self._is_unused = bool(self.devices) and all(twin and twin.disabled for twin in twins)
        self.load = share_out(
            self.bus,
            lambda full: [(device.device, device.plan_for(full)) for device in in_service],
            self._turnaround,
        )
        for device in self._polled:
            device.apply_plan(self.load)
        self._feeder.apply_plan(device.driver for device in self._polled if not device.disabled)
        self._failsafes = [device.failsafe for device in self._polled if device.device.failsafe]
        self._sampler.apply_plan(self._polled, self.load)

    def _open(self, now: float) -> None:
        self._line.open(only_when_used=self._is_unused)
        self._port, self._queue.closed = _PortOpen(now, self._port.failures), ""
        if not self._is_unused:
            self._log.state(logging.INFO, f"opened {self.bus.port} at {self.bus.settings}")
        for device in self.devices.values():
            device.port_up()

    def _lose_port(self, error: PortDownError) -> None:
        now, before = self._clock.now(), self._port
        failures = 0 if isinstance(before, _PortOpen) and now - before.since > _STEADY else before.failures
        back_off = _REOPEN_UNFIT if isinstance(error, UnfitPeerError) else _REOPEN
        self._port = _PortDown(now + back_off.pause(failures), error, failures + 1)
        self._log.state(logging.ERROR, "port down", f"{error}. Trying again until it is back")
        self._close(str(error), for_good=False)

    def _close(self, reason: str, for_good: bool = True) -> None:
        self._queue.closed = reason
        # This comes first, so that nothing is sent after a client has been told no.
        self._line.close(for_good)
        for device in self.devices.values():
            device.port_down(reason)
        self._sampler.stop()
        self._queue.turn_away()

    def _update(
        self,
        bus: Bus,
        devices: Sequence[Device],
        interests: Interests,
        decisions: Mapping[str, Decisions] | None,
    ) -> None:
        if _port_settings(bus) != _port_settings(self.bus) or isinstance(self.port_error, UnfitPeerError):
            self._close("the line's settings are being changed")
            self._port = _PortDown(cause=self.port_error)
        elif bus.echo != self.bus.echo:
            self._line.echo = Echo(bus.echo)
        self._tidied = -math.inf  # That includes a look at where the port's name leads now.
        self._arrange(bus, devices, interests, decisions)

    def _arrange(
        self,
        bus: Bus,
        devices: Sequence[Device],
        interests: Interests,
        decisions: Mapping[str, Decisions] | None,
    ) -> None:
        if decisions is None:
            before = (device.decisions for device in self.devices.values())
            decisions = carry_over(before, devices, {device.bus: bus for device in devices})
        self._line.bus, self._log.subject = bus, f"bus {bus.name}"
        timings = ((device.name, bus.for_device(device)) for device in devices)
        self._line.own_timing = {name: own for name, own in timings if own is not bus}
        running = {instrument_key(each.device): each for each in self.devices.values()}
        arranged: dict[str, BusDevice] = {}
        for device in devices:
            kept = running.get(instrument_key(device))
            if kept and kept.device.model == device.model:
                arranged[device.name] = running.pop(instrument_key(device))
                kept.reconfigure(device, interests[device.name])
                kept.adopt(decisions[device.name])
            else:
                arranged[device.name] = self._new_device(
                    device, interests[device.name], decisions[device.name]
                )
        for dropped in running.values():
            dropped.port_down("it has been removed from the plant file, or replaced there")
        self._context.devices = arranged
        self._polled = [each for each in arranged.values() if isinstance(each, PolledDevice)]
        modelled = {
            each.device.address: each for each in self._polled if each.device.dialect.wire == "modbus"
        }
        for each in arranged.values():
            if isinstance(each, PassthroughDevice):
                each.twin = modelled.get(each.device.address)
        twins = [each.twin for each in arranged.values() if isinstance(each, PassthroughDevice)]
        for polled in self._polled:
            polled.requests.has_twin = polled in twins
        self._plan()

    def _new_device(self, device: Device, interest: Interest, decisions: Decisions) -> BusDevice:
        if device.dialect.passes_through:
            new: BusDevice = PassthroughDevice(device, self._context, decisions)
        elif device.dialect.streams:
            new = StreamingDevice(device, self._context, interest, decisions)
        else:
            new = PolledDevice(device, self._context, interest, decisions)
        new.adopt(decisions)
        if self._line.link.is_open:
            new.port_up()
        elif self.port_error:
            new.port_down(str(self.port_error))
        return new

    def _may_send_ahead(self) -> bool:
        """A watchdog's feed, a failsafe and a stop may each need the line before the next read."""
        return not (self._feeder.has_watchdogs or self._failsafes or self._stopping)

    def _before_holding(self, seconds: float) -> None:
        self._alive = self._clock.now()
        self._feeder.feed(seconds)


def _port_settings(bus: Bus) -> tuple[object, ...]:
    return bus.port, bus.line, bus.modbus_mode, bus.rs485, bus.allow, bus.greeting


def instrument_key(device: Device) -> tuple[object, ...]:
    """Equal for two descriptions that reach the same instrument of a line in the same way."""
    return device.dialect.name, device.address, device.checksum, device.header
