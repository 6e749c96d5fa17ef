"""One client's requests: what answers each, and in which order."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

from bridge.errors import Code, ModbusError
from bridge.registers.map import RegisterMap, Writes
from bridge.registers.reading import Reading
from bridge.server import audit, requests
from bridge.server.activity import (
    DEVICE_EXCEPTION,
    EXCEPTION_OUTCOMES,
    FUNCTIONS,
    OK,
    OTHER_FUNCTION,
    Activity,
    Client,
)
from bridge.server.identity import identify
from bridge.values import LiveDevice

log = logging.getLogger(__name__)

CACHED_READS = 4096  # distinct requests; several for each device of the largest plant

_GOOD_READS = {function: (FUNCTIONS[function], OK) for function in requests.READS}

T = TypeVar("T")
Reply = bytes | asyncio.Task[bytes]


class Shared:
    """What all the sessions of a server work on."""

    def __init__(self, register_map: RegisterMap) -> None:
        self.activity = Activity()
        self.last_reader: Client | None = None
        self.serve(register_map)

    def serve(self, register_map: RegisterMap) -> None:
        self.map = register_map
        self.readings: dict[tuple[int, bytes], Reading] = {}  # by unit id and request

    def add_reading(self, unit_id: int, pdu: bytes) -> Reading:
        self.map.check_unit(unit_id)
        reading = self.map.reading(unit_id, requests.parse_read(pdu))
        if len(self.readings) >= CACHED_READS:
            self.readings.clear()
        self.readings[unit_id, pdu] = reading
        return reading


class Session:
    """Writes run one at a time in the order sent. A read waits only for writes to the devices it reads."""

    def __init__(self, client: Client, shared: Shared) -> None:
        self._client = client
        self._shared = shared
        self._counts = shared.activity.requests
        self._reads: set[asyncio.Task[bytes]] = set()
        self._writes: dict[asyncio.Task[bytes], Collection[str]] = {}  # with their devices, oldest first
        self._on_the_bus: Future[Any] | None = None
        self._lost = False

    def answer(self, unit_id: int, pdu: bytes, received: float, now: float) -> Reply:
        """The reply PDU, or a task that gives it."""
        try:
            reading = self._shared.readings.get((unit_id, pdu))
            if reading is None:
                if unit_id in self._shared.map.forwarded or pdu[0] not in requests.READS:
                    return self._dispatch(unit_id, pdu, received)
                reading = self._shared.add_reading(unit_id, pdu)
            if reading.demands or (self._writes and self._writes_to(reading.devices)):
                return self._start_read(pdu, reading.devices, lambda: self._read(pdu, reading))
            return self._counted(pdu, requests.read_reply(pdu[0], reading.take(now)))
        except Exception as error:
            return self._refused(pdu, error)

    def repeat(self, unit_id: int, pdu: bytes, now: float) -> bytes | None:
        """The data for a read seen before, with no write under way. None leaves the request to `answer`."""
        reading = self._shared.readings.get((unit_id, pdu))
        if reading is None or reading.demands or self._writes:
            return None
        try:
            data = reading.take(now)
        except Exception:
            return None
        self._counts[_GOOD_READS[pdu[0]]] += 1
        return data

    def close(self) -> None:
        """The connection is lost. A write that has reached the wire runs on, so that its end is logged."""
        self._lost = True
        if self._on_the_bus:
            self._on_the_bus.cancel()
        for task in self._reads:
            task.cancel()

    def _dispatch(self, unit_id: int, pdu: bytes, received: float) -> Reply:
        function, device = pdu[0], self._shared.map.forwarded.get(unit_id)
        if device is not None:
            if 0 < function < requests.EXCEPTION_FLAG:
                return self._accept_forward(device, pdu, received)
        elif function in requests.WRITES:
            return self._accept_write(unit_id, pdu, received)
        else:
            self._shared.map.check_unit(unit_id)
            if function == requests.IDENTIFY:
                return self._counted(pdu, identify(pdu, self._shared.map.fingerprint))
        raise ModbusError(Code.ILLEGAL_FUNCTION, "this function is not served")

    async def _read(self, pdu: bytes, reading: Reading) -> bytes:
        await asyncio.gather(*(_demand(device, points) for device, points in reading.demands))
        return requests.read_reply(pdu[0], reading.take(time.monotonic()))

    def _accept_write(self, unit_id: int, pdu: bytes, received: float) -> Reply:
        register_map = self._shared.map
        items: list[audit.Item] = [(f"unit {unit_id}", None, pdu.hex(" "))]
        try:
            try:
                register_map.check_unit(unit_id)
                request = requests.parse_write(pdu)
                if request.masks:
                    writes = register_map.decode_mask(unit_id, request.span, *request.masks)
                else:
                    writes = register_map.decode_write(unit_id, request.span, request.words)
                items = _intended(register_map, writes)
                reading = register_map.reading(unit_id, request.then_read) if request.then_read else None
            finally:
                # Decoding sends nothing, and lets the log name the points. This refusal outranks its errors.
                self._authorise()
        except ModbusError as failure:
            self._record(items, audit.explain(failure))
            raise

        async def work() -> bytes:
            await self._write(register_map, writes, received)
            return await self._read(pdu, reading) if reading else requests.write_reply(pdu)

        return self._start_write(pdu, writes.keys(), work)

    async def _write(self, register_map: RegisterMap, writes: Writes, received: float) -> None:
        """Vet all of it, then write device by device, and stop at the first that fails."""
        left = dict(writes)
        try:
            self._authorise()  # a reload may have come between
            for name, values in writes.items():
                register_map.devices[name].vet(values)
            for name, values in writes.items():
                changes = await self._send(register_map.devices[name].write, values, received)
                self._record([(f"{name}.{point}", old, new) for point, old, new in changes], audit.DONE)
                del left[name]
        except Exception as error:
            self._record(_intended(register_map, left), audit.explain(_as_failure(error)))
            raise

    def _accept_forward(self, device: LiveDevice, pdu: bytes, received: float) -> Reply:
        name = device.device.name
        if pdu[0] in requests.READS:
            return self._start_read(pdu, [name], lambda: asyncio.wrap_future(device.forward(pdu, received)))

        async def work() -> bytes:
            items = [(name, None, pdu.hex(" "))]
            try:
                self._authorise()
                reply = await self._send(device.forward, pdu, received)
            except Exception as error:
                self._record(items, audit.explain(_as_failure(error)))
                raise
            self._record(items, _device_exception(reply) or audit.DONE)
            return reply

        return self._start_write(pdu, [name], work)

    def _authorise(self) -> None:
        if not self._client.may_write:
            keys = "write_roles and allow_write" if self._client.tls else "allow_write"
            raise ModbusError(Code.ILLEGAL_FUNCTION, f"this client may not write; see {keys}")

    async def _send(self, submit: Callable[[Any, float], Future[T]], what: object, received: float) -> T:
        if not self._lost:
            self._on_the_bus = future = submit(what, received)
            try:
                return await asyncio.wrap_future(future)
            except asyncio.CancelledError:
                if not future.cancelled():
                    raise
        raise ModbusError(Code.GATEWAY_TARGET_FAILED, "not sent: the client's connection was lost")

    def _writes_to(self, devices: Collection[str]) -> list[asyncio.Task[bytes]]:
        return [task for task, written in self._writes.items() if any(name in devices for name in written)]

    def _start_read(
        self, pdu: bytes, devices: Collection[str], work: Callable[[], Awaitable[bytes]]
    ) -> Reply:
        task = asyncio.create_task(self._in_turn(pdu, self._writes_to(devices)[-1:], work))
        self._reads.add(task)
        task.add_done_callback(self._reads.remove)
        return task

    def _start_write(
        self, pdu: bytes, devices: Collection[str], work: Callable[[], Awaitable[bytes]]
    ) -> Reply:
        task = asyncio.create_task(self._in_turn(pdu, list(self._writes)[-1:], work))
        self._writes[task] = devices
        task.add_done_callback(self._writes.pop)
        return task

    async def _in_turn(
        self, pdu: bytes, after: list[asyncio.Task[bytes]], work: Callable[[], Awaitable[bytes]]
    ) -> bytes:
        try:
            if after:
                await asyncio.wait(after)
            reply = await work()
        except Exception as error:
            return self._refused(pdu, error)
        if words := _device_exception(reply):
            self._client.last_exception = f"function {pdu[0]}, {words}"
        return self._counted(pdu, reply, DEVICE_EXCEPTION if words else OK)

    def _refused(self, pdu: bytes, error: Exception) -> bytes:
        failure = _as_failure(error)
        if failure is not error:
            log.error("request %s from %s failed", pdu.hex(" "), self._client, exc_info=error)
        self._client.last_exception = f"function {pdu[0]}, {audit.explain(failure)}"
        return self._counted(
            pdu, requests.exception_reply(pdu[0], failure.code), EXCEPTION_OUTCOMES[failure.code]
        )

    def _counted(self, pdu: bytes, reply: bytes, outcome: str = OK) -> bytes:
        self._counts[FUNCTIONS.get(pdu[0], OTHER_FUNCTION), outcome] += 1
        return reply

    def _record(self, items: Sequence[audit.Item], outcome: str) -> None:
        audit.record(self._shared.activity, self._client, items, outcome)


async def _demand(device: LiveDevice, points: Collection[str]) -> None:
    try:
        # Other clients' reads may share this one, so it is never cancelled.
        await asyncio.shield(asyncio.wrap_future(device.demand(points)))
    except ModbusError as failure:
        if failure.code is not Code.GATEWAY_PATH_UNAVAILABLE:  # with the port down, the stale policy decides
            raise


def _as_failure(error: Exception) -> ModbusError:
    if isinstance(error, ModbusError):
        return error
    return ModbusError(Code.SERVER_DEVICE_FAILURE, "an error in the bridge; see its log")


def _intended(register_map: RegisterMap, writes: Writes) -> list[audit.Item]:
    return [item for name in writes for item in audit.intended(register_map.devices[name], writes[name])]


def _device_exception(reply: bytes) -> str:
    return f"exception {reply[1]:02X} from the device" if reply[0] & requests.EXCEPTION_FLAG else ""
