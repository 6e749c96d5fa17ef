"""The life of a polled device: connect, poll, refresh its settings, lose it, probe for it."""

import logging
import math
from collections.abc import Callable, Collection, Generator
from contextlib import suppress
from functools import partial
from itertools import count
from time import monotonic

from bridge.bus.load import REFRESH, Load
from bridge.bus.plan import plan, unreadable
from bridge.bus.reader import Changed, Reader
from bridge.bus.scheduler import Rank, Steps, Task
from bridge.bus.station import Site, Station
from bridge.bus.writer import FlashBudget, Write
from bridge.devices.catalog import driver_for
from bridge.devices.driver import Values
from bridge.errors import Code, ModbusError
from bridge.model import Kind
from bridge.plant import Device
from bridge.protocols.base import BadReplyError, NoReplyError, PortDownError, RefusedError
from bridge.values import Quality

# Probing for silent devices may take this share of a line that has living ones, but none waits longer than
# the longest interval. Most probes are short; every few wait out the timeout, for a device that is slow.
_PROBE_SHARE = 0.025
_PROBE_INTERVALS = (1.0, 8.0)
_SHORT_PROBE = 0.02  # a USB adapter's 16 ms, and the turnaround
_FULL_PROBE_EVERY = 4
_HURRY_GAP = 0.5  # between probes that clients ask for


class Polled(Station):
    def __init__(self, device: Device, site: Site, mapped: Collection[str]) -> None:
        super().__init__(device, site)
        self.budget = FlashBudget()
        self.failures = 0  # attempts to connect, in a row
        self._connecting = Task(partial(self.guarded, self._connect), Rank.CONNECT)
        self._polling = Task(partial(self.guarded, self._poll), Rank.TIMED)
        self._refreshing = Task(partial(self.guarded, self._refresh), Rank.TIMED)
        self.tasks = [self._connecting, self._polling, self._refreshing]
        self._turn = count()
        self._familiar = False  # what `driver.known` says can be trusted, once the essentials are checked
        self._probed_at = -math.inf
        self._probe_fully = False
        self._refresh_period = REFRESH
        self._alarm = ""
        self._take_driver(mapped)

    def retarget(self, device: Device, mapped: Collection[str]) -> None:
        old, known = self.device, self.driver.known
        if (device, mapped) == (old, self._mapped) and self.plan == plan(
            self.driver, self.site.line.bus, mapped
        ):
            return
        super().retarget(device, mapped)
        self._take_driver(mapped)
        self.driver.known.update(known)
        self.driver.succeed(old)
        if self.site.line.port:
            self._reconnect(0.0)  # what is shown stays, while new settings are applied and new points read

    def pace(self, load: Load) -> None:
        super().pace(load)
        self._refresh_period = load.refresh
        self._replan()

    def port_up(self) -> None:
        super().port_up()
        self.failures = 0
        self._reconnect(0.0)

    def port_down(self, problem: str) -> None:
        super().port_down(problem)
        self._reconnect(math.inf)
        self._familiar = False

    def hurry(self) -> None:
        """Somebody is waiting for this device, or it may have been heard."""
        if not self.connected and self.site.line.port:
            task = self._connecting
            task.due = min(task.due, max(monotonic(), self._probed_at + _HURRY_GAP * bool(self.failures)))
            if not self.failures or task.steps:
                task.rank = Rank.ASKED

    def guarded(self, work: Callable[[], Steps]) -> Steps:
        """Whatever goes wrong in here is this device's trouble alone."""
        try:
            yield from work()
        except PortDownError:
            raise
        except Exception as error:
            self.lose(error)

    def lose(self, error: Exception) -> str:
        was_connected = self.connected
        if isinstance(error, Changed):
            problem = f"{error}, so it is being read afresh"
            self.journal.event(logging.WARNING, problem)
            self.board.fail(Quality.NOT_READ_YET, problem, at_once=True)
            self._familiar = False
        else:
            problem = self.report_failure(error)
        self.failures = 0 if was_connected else self.failures + 1
        self._reconnect(self._probe_interval() if self.failures > isinstance(error, Changed) else 0.0)
        return problem

    def _take_driver(self, mapped: Collection[str]) -> None:
        self.driver = driver_for(self.device)
        self.reader = Reader(self.driver, self.site.line, self.board)
        self._mapped = mapped
        self._replan()

    def _replan(self) -> None:
        self.plan = plan(self.driver, self.site.line.bus, self._mapped)
        self.board.keep(self.plan.kept)
        self.reader.reads_changed = False
        self._polling.period = self.device.poll
        self._polling.rank = Rank.TIMED if self.device.poll else Rank.FILL
        lone = len(self.plan.poll) == 1 and not self.driver.guard
        self._polling.only = self.plan.poll[0].request if lone else None
        self._refreshing.period = (self.device.refresh or self._refresh_period) / max(1, len(self.plan.slow))

    def _reconnect(self, after: float) -> None:
        self.connected = self.reader.checks_pins = False
        self.reader.drop()
        for task in self.tasks:
            task.rest()
        self._connecting.rank, self._connecting.due = Rank.CONNECT, monotonic() + after

    def _poll(self) -> Steps:
        reader = self.reader
        yield self.site.line.clear_at(self.plan.poll[0].request)
        sampled = monotonic()
        steps = reader.take(self.plan.poll)
        next(steps)  # the first read waits for just what was waited for above
        yield from steps
        yield from reader.guard()
        reader.publish(sampled)
        if (alarm := self.driver.alarm()) != self._alarm:
            self._alarm = alarm
            if alarm:
                self.journal.event(logging.WARNING, alarm)
        if reader.reads_changed:
            self._replan()

    def _refresh(self) -> Steps:
        read = self.plan.slow[next(self._turn) % len(self.plan.slow)]
        yield from self.reader.assure()
        yield from self.reader.take([read])
        if not read.guarded:  # else the next poll's guard lets it through
            self.reader.publish()

    def _connect(self) -> Steps:
        """Nothing is shown until all of it has been read, and the plant file's settings are in place."""
        driver, reader = self.driver, self.reader
        probed = yield from self._probe()
        if self.snapshot.quality(monotonic()) is not Quality.GOOD or not self._familiar:
            self._familiar = False
            driver.known.clear()
            reader.learn(dict.fromkeys(unreadable(driver)))
        reader.learn(probed, driver.probe.guarded)
        try:
            yield from reader.guard()
        except Changed:
            if self._familiar:
                raise
        essential = driver.of_kind(Kind.IDENTITY).union(driver.basis, driver.pins(), driver.always)
        yield from reader.take(driver.cover(essential - reader.staged), lenient=False)
        self._apply_pins()
        reader.watch_pins()
        self._replan()
        # After a mere glitch, settings that are still shown are left to the refresh.
        lapsed = {
            name for name in self.plan.kept if not self._familiar or self.snapshot.expiry(name) <= monotonic()
        }
        missing = lapsed - reader.staged
        yield from reader.take([read for read in self.plan.slow if not missing.isdisjoint(read.points)])
        sampled = monotonic()
        yield from reader.take(self.plan.poll + driver.cover(self.plan.synced))
        yield from reader.guard()
        self._replan()
        reader.publish(sampled)
        self._familiar, self.failures = True, 0
        self.report_online()
        if self.plan.poll:
            self._polling.due = sampled + (self.device.poll or 0)
        if self.plan.slow:
            self._refreshing.due = sampled + (self._refreshing.period or 0)

    def _probe(self) -> Generator[float, None, Values]:
        line, probe = self.site.line, self.driver.probe
        patience = None
        if self.failures % _FULL_PROBE_EVERY and not self._probe_fully and self._others_online():
            patience = min(line.bus.timeout, max(_SHORT_PROBE, 3 * line.turnaround))
        self._probe_fully = False
        try:
            return (yield from self.reader.ask(probe, 1 if self.tried else None, patience))
        except RefusedError:
            return {}  # an answer all the same
        except (NoReplyError, BadReplyError):
            if patience:
                line.expect_stray(self._heard_late)
            raise
        finally:
            self._probed_at = monotonic()

    def _heard_late(self) -> None:
        self._probe_fully = True
        self.hurry()

    def _others_online(self) -> bool:
        return any(station.connected for station in self.site.stations.values())

    def _probe_interval(self) -> float:
        shortest, longest = _PROBE_INTERVALS
        interval = shortest
        if self._others_online():
            silent = sum(not station.connected for station in self.site.stations.values())
            timeout = self.site.line.bus.timeout
            cost = _SHORT_PROBE + timeout / _FULL_PROBE_EVERY
            interval = min(longest, max(shortest, silent * cost / _PROBE_SHARE))
        return min(interval, 0.125 * 2.0 ** min(self.failures, 10))

    def _apply_pins(self) -> None:
        driver = self.driver
        pins = dict(driver.pins())
        for name in unreadable(driver).intersection(pins):  # these are written at every connection
            try:
                self.budget.check(driver, name)
            except ModbusError:
                del pins[name]  # so a spent budget is no reason to stay offline
        differing = {
            name for name, value in pins.items() if not driver.same(name, driver.known.get(name), value)
        }
        write = Write(self.reader, self.budget, pins, math.inf)
        try:
            if differing:
                write.prepare()
                for change in write.send():
                    if change.point in differing:
                        self.journal.event(
                            logging.INFO, f"set {change.point} from {change.old!r} to {change.new!r}"
                        )
            else:
                with suppress(RefusedError):
                    driver.finish(write.ask)
        except (RefusedError, ModbusError) as error:
            raise ModbusError(
                Code.SERVER_DEVICE_FAILURE, f"the plant file's settings cannot be applied: {error}"
            ) from None
