"""What clients ask of a polled device: writes, and reads of points that are not fresh."""

import threading
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bridge.bus.device.base import too_late
from bridge.bus.device.life import Phase
from bridge.bus.device.lifecycle import ConnectedDevice
from bridge.bus.line.retry import LOST
from bridge.bus.planning.load import REFRESH
from bridge.bus.reading.attempt import ReconnectedError
from bridge.bus.reading.verify import ChangedError
from bridge.bus.tasks.scheduler import Rank
from bridge.bus.writing.sender import Progress
from bridge.bus.writing.vetting import validate
from bridge.errors import Code, ModbusError
from bridge.model import Kind
from bridge.protocols.base import BusyError, ExchangeError, PortDownError, RefusedError, TooLateError
from bridge.values import Ticket, Wanted

_ATTEMPTS = 3  # An attempt may find that the device has restarted or been replaced.


class _Fetch(NamedTuple):
    """One read for all the clients that want some of these points."""

    points: set[str]
    future: Future[None]


class Requests:
    """Turns what any thread asks into jobs of the bus, and their failures into Modbus exceptions."""

    def __init__(self, device: ConnectedDevice, on_write: Callable[[Ticket], None]) -> None:
        self.has_twin = False  # Clients also reach the instrument through a pass-through unit.
        self._device = device
        self._on_write = on_write
        self._queue = device.context.queue
        self._lock = threading.Lock()
        # All who ask before a fetch begins share it, and so does whoever then needs nothing else.
        self._gathering: _Fetch | None = None
        self._fetching: _Fetch | None = None

    def validate(self, values: Mapping[str, Wanted]) -> None:
        device = self._device
        snapshot, now = device.snapshot, device.now()
        fresh = {name: value for name, value in snapshot.values.items() if now < snapshot.expiry(name)}
        plain = {name: value for name, value in values.items() if not callable(value)}
        with suppress(RefusedError):  # The device's state is judged once it has just been read.
            validate(device.driver, plain, fresh)

    def write(self, values: Mapping[str, Wanted], ticket: Ticket, dry_run: bool) -> Future[None]:
        async def work() -> None:
            try:
                await self._for_client(values, ticket, dry_run)
            finally:
                if ticket.changes:
                    self._on_write(ticket)

        return self._queue.submit(Rank.WRITE, work, ticket)

    def fetch(self, points: Collection[str]) -> Future[None]:
        with self._lock:
            if (
                self._fetching
                and self._fetching.points.issuperset(points)
                and not self._fetching.future.done()
            ):
                return self._fetching.future
            if self._gathering is None or self._gathering.future.done():
                wanted: set[str] = set()
                work = partial(self._fetch, wanted, self._device.now())
                self._gathering = _Fetch(wanted, self._queue.submit(Rank.ASKED, work))
            self._gathering.points.update(points)
            return self._gathering.future

    async def _for_client(self, values: Mapping[str, Wanted], ticket: Ticket, dry_run: bool) -> None:
        device, allowed = self._device, self._device.context.line.bus.write_deadline
        progress = Progress(ticket, ticket.deadline(allowed))
        alone = {name: value for name, value in values.items() if device.driver.stands_alone(name)}
        if 0 < len(alone) < len(values) and not dry_run:
            await device.wait_until_serving(progress.deadline, or_in=[Phase.REFUSING])
            if not device.serving:
                problem = str(device.snapshot.problem)
                await self.carry_out(alone, progress)
                raise ModbusError(Code.GATEWAY_TARGET_FAILED, problem)
        await self.carry_out(values, progress, dry_run)

    async def carry_out(
        self, values: Mapping[str, Wanted], first_try: Progress, dry_run: bool = False
    ) -> None:
        device, bus = self._device, self._device.context.line.bus
        # A request that has begun on another device is finished, so it may wait longer for this one.
        may_wait = first_try.ticket.has_begun or first_try.is_failsafe
        ready_by = device.now() + bus.write_deadline if may_wait else first_try.deadline
        goes_early = device.driver.all_stand_alone(values)
        while True:
            device.check_in_service()
            await device.wait_until_serving(
                ready_by, (Phase.SETTING_UP, Phase.REFUSING) if goes_early else ()
            )
            if device.device.poll is None and device.driver.pins():
                device.reader.trust.suspect()  # Nothing has been watching it.
            progress = replace(first_try, invalidated=set())
            try:
                await device.writer.write(values, progress, dry_run=dry_run)
                return
            except (ModbusError, PortDownError):
                raise
            except TooLateError:
                raise too_late(bus) from None
            except BusyError as error:
                raise _busy(device, error) from None
            except RefusedError as error:
                reason = f"{device.device.name} did not take it: {error}"
                raise ModbusError(Code.SERVER_DEVICE_FAILURE, reason) from None
            except Exception as error:
                self._give_up_unless_unsent(error, progress)

    def _give_up_unless_unsent(self, error: Exception, progress: Progress) -> None:
        """Returns only if the write may start again, once the device has been set up afresh."""
        device = self._device
        if isinstance(error, ReconnectedError):
            problem = str(device.snapshot.problem or "it had to be connected again")
        elif progress.lost:  # The device may only have ignored this command, which a probe will show.
            problem = str(error)
        else:
            problem = str(device.lose(error))
        interrupted = isinstance(error, ChangedError | ReconnectedError)
        if interrupted and not progress.reached:
            progress.ticket.changes.clear()
            return
        if progress.reached:
            problem += "; the write may have been carried out"
        is_lost = interrupted or isinstance(error, LOST)
        raise ModbusError(Code.GATEWAY_TARGET_FAILED if is_lost else Code.SERVER_DEVICE_FAILURE, problem)

    async def _fetch(self, points: set[str], asked: float) -> None:
        device = self._device
        deadline = asked + device.context.line.bus.write_deadline + device.snapshot.limits.usual
        for _ in range(_ATTEMPTS):
            try:
                await device.wait_until_serving(deadline)
                with self._lock:
                    if self._gathering and self._gathering.points is points:
                        self._fetching, self._gathering = self._gathering, None
                await self._read(points, deadline)
                return
            except ModbusError as error:
                if error.code is Code.SERVER_DEVICE_BUSY:
                    raise
                return  # The points are stale, and the client's policy for that decides.
            except PortDownError:
                raise
            except BusyError as error:
                if device.device.poll is None:
                    device.record.invalidate(points)
                    device.record.publish()
                raise _busy(device, error) from None
            except ReconnectedError:
                pass
            except Exception as error:
                device.lose(error)
                if not isinstance(error, ChangedError | ExchangeError):
                    return

    async def _read(self, points: set[str], deadline: float) -> None:
        device, began = self._device, self._device.now()
        driver, reader, record = device.driver, device.reader, device.record
        on_demand, identity = device.device.poll is None, driver.of_kind(Kind.IDENTITY)
        if on_demand:
            wanted = points - identity.intersection(record.known)
            wanted.update(driver.of_kind(Kind.MEASURED).intersection(driver.always()))
            if reader.attempts.identity_read or driver.pins():
                reader.trust.suspect()  # Nothing has been watching it.
            # Another master may have changed a setting that the values depend on.
            settings = reader.attempts.essential - identity
            await reader.refresh(settings, began - (device.device.refresh or REFRESH))
        else:
            wanted = {name for name in points if record.expiry(name) <= began}
        # What changes is read last, so that it is still fresh when a long request is answered.
        changing = driver.of_kind(Kind.MEASURED, Kind.OUTPUT) & wanted
        stored = wanted.difference(changing, *(read.points for read in reader.supported.cover(changing)))
        if not self.has_twin:
            await reader.refresh(stored, began)
            if stored and changing:
                await reader.pause()
            await reader.refresh(wanted, began)
        if (
            self.has_twin or record.invalidated_at > began
        ):  # Writes in between could spoil it again and again.
            await device.writer.turns.take(partial(reader.refresh, wanted, began))
        if device.device.poll is None:  # A reload may have changed that meanwhile.
            if not any(record.read_since(name, began) for name in wanted):
                await reader.read(reader.supported.probe)
            if device.serving:
                device.polled(began)
        elif not wanted.isdisjoint(device.plan.synced):
            await device.wait_for_sample(wanted & device.plan.synced, deadline)


def _busy(device: ConnectedDevice, error: BusyError) -> ModbusError:
    return ModbusError(Code.SERVER_DEVICE_BUSY, f"{device.device.name} stays busy: {error}")
