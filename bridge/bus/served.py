"""What clients ask of a polled device: writes, and reads on demand."""

import threading
from collections.abc import Collection, Generator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic

from bridge.bus import writer
from bridge.bus.desk import begin
from bridge.bus.polled import Polled
from bridge.bus.reader import Changed
from bridge.bus.scheduler import Rank, Steps
from bridge.bus.station import Site, too_late
from bridge.errors import Code, ModbusError
from bridge.model import Kind
from bridge.plant import Device
from bridge.protocols.base import ExchangeError, PortDownError, RefusedError, TooLateError
from bridge.values import Change, Wanted

_LOOK_AGAIN = 0.005  # while a request waits for its device to connect
_KNOWN_DEAD = 2  # failed attempts to connect, after which a request is not kept waiting for the next


class Served(Polled):
    def __init__(self, device: Device, site: Site, mapped: Collection[str]) -> None:
        super().__init__(device, site, mapped)
        self._lock = threading.Lock()
        self._gathering: tuple[set[str], Future[None]] | None = None  # a demand that has not begun
        self._fetching: tuple[set[str], Future[None]] | None = None

    def vet(self, values: Mapping[str, Wanted]) -> None:
        snapshot, now = self.snapshot, monotonic()
        known = {name: value for name, value in snapshot.values.items() if now < snapshot.expiry(name)}
        plain = {name: value for name, value in values.items() if not callable(value)}
        try:
            with suppress(RefusedError):  # the device's state is judged when it has just been read
                writer.vet(self.driver, self.budget, plain, known)
        except ModbusError as failure:
            # A spent budget does not matter if the value turns out to be unchanged.
            if failure.code is not Code.SERVER_DEVICE_BUSY or plain.keys() <= known.keys():
                raise
        self.site.desk.check()

    def write(self, values: Mapping[str, Wanted], received: float) -> Future[list[Change]]:
        deadline = received + self.site.line.bus.write_deadline
        return self.site.desk.submit(Rank.WRITE, partial(self._write, values, deadline))

    def demand(self, points: Collection[str]) -> Future[None]:
        with self._lock:
            if self._fetching and self._fetching[0].issuperset(points) and not self._fetching[1].done():
                return self._fetching[1]
            if self._gathering is None or self._gathering[1].done():
                deadline = monotonic() + self.site.line.bus.write_deadline
                self._gathering = (set(), self.site.desk.submit(Rank.ASKED, partial(self._fetch, deadline)))
            self._gathering[0].update(points)
            return self._gathering[1]

    def _await_connection(self, deadline: float) -> Steps:
        failures = self.failures
        while not self.connected:
            self.hurry()
            if self.failures > failures or self.failures >= _KNOWN_DEAD or monotonic() > deadline:
                raise ModbusError(
                    Code.GATEWAY_TARGET_FAILED, self.snapshot.problem or "it is still being connected"
                )
            yield monotonic() + _LOOK_AGAIN

    def _write(
        self, values: Mapping[str, Wanted], deadline: float, future: Future[list[Change]]
    ) -> Generator[float, None, list[Change]]:
        while True:
            yield from self._await_connection(deadline)
            begin(future)
            write, sending = writer.Write(self.reader, self.budget, values, deadline), False
            try:
                write.prepare()
                sending = True
                changes = write.send()
            except (ModbusError, PortDownError):
                raise
            except TooLateError:
                raise too_late(self.site) from None
            except RefusedError as refusal:
                raise ModbusError(
                    Code.SERVER_DEVICE_FAILURE, f"{self.device.name} did not take it: {refusal}"
                ) from None
            except Exception as error:
                problem = self.lose(error)
                if isinstance(error, Changed) and not sending:
                    continue
                code = (
                    Code.GATEWAY_TARGET_FAILED
                    if isinstance(error, ExchangeError)
                    else Code.SERVER_DEVICE_FAILURE
                )
                raise ModbusError(
                    code, problem + ("; the write may have been carried out" if sending else "")
                ) from None
            finally:
                self.reader.publish()
            return changes

    def _fetch(self, deadline: float, future: Future[None]) -> Steps:
        try:
            for _ in range(2):  # the first may find that the device has been replaced or restarted
                yield from self._await_connection(deadline)
                yield 0.0
                with self._lock:
                    if self._gathering and self._gathering[1] is future:
                        self._fetching, self._gathering = self._gathering, None
                        points = self._fetching[0]
                yield from self.guarded(partial(self._read, points))
                if self.connected:
                    return
        except ModbusError:
            return  # the points are stale, and the client's policy for that decides

    def _read(self, points: set[str]) -> Steps:
        driver, reader, sampled = self.driver, self.reader, monotonic()
        reads = driver.cover((points - driver.of_kind(Kind.IDENTITY)).union(driver.always)) or [driver.probe]
        if not points.isdisjoint(driver.of_kind(Kind.SETTING)):
            yield from reader.assure()
        yield from reader.take(reads)
        yield from reader.guard()
        if self.connected:
            reader.publish(sampled)
