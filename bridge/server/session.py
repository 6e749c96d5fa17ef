"""One client's requests: what answers each, and in which order."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Collection
from functools import partial

from bridge.clock import CLOCK, Clock
from bridge.errors import Code, ModbusError
from bridge.registers.map import RegisterMap, Writes
from bridge.registers.reading import AddressRange, Reading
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
from bridge.server.steps import Save, Step, carry_out, steps
from bridge.values import LiveDevice, Ticket
from bridge.words import Table

log = logging.getLogger(__name__)

CACHED_READS = 4096  # distinct requests; several for each device of the largest plant

_GOOD_READS = {function: (FUNCTIONS[function], OK) for function in requests.READS}

# While a read waits for one device, a write or their age may spoil another's points. It then asks again.
_FETCH_ROUNDS = 3
_ANYWHERE = AddressRange(Table.HOLDING, 0, 1)  # Of a pass-through write, only the unit id counts.
_HEALTH_WAIT = 2.0  # Seconds.
_NOTHING_SENT = (
    Code.ILLEGAL_FUNCTION,
    Code.ILLEGAL_DATA_ADDRESS,
    Code.ILLEGAL_DATA_VALUE,
    Code.SERVER_DEVICE_BUSY,
)

Reply = bytes | asyncio.Task[bytes]


class Shared:
    """What all the sessions of a server work on."""

    def __init__(self, register_map: RegisterMap, clock: Clock = CLOCK) -> None:
        self.now = clock.now
        self.activity = Activity()
        self.write_log = audit.WriteLog(self.activity, clock.now)
        self.save: Save = _save_nothing
        self.serve(register_map)

    def serve(self, register_map: RegisterMap) -> None:
        self.map = register_map
        self.write_log.follow(register_map.plant)
        self.readings: dict[tuple[int, bytes], Reading] = {}  # by unit id and request

    def add_reading(self, unit_id: int, pdu: bytes) -> Reading:
        self.map.check_unit(unit_id)
        reading = self.map.reading(unit_id, requests.parse_read(pdu))
        if len(self.readings) >= CACHED_READS:
            self.readings.clear()
        self.readings[unit_id, pdu] = reading
        return reading


class ClientSession:
    """Writes run one at a time in the order sent. A read waits only for writes to the devices it reads."""

    deadline = math.inf  # When the client stops waiting, if it has said so.

    def __init__(self, client: Client, shared: Shared) -> None:
        self._client = client
        self._shared = shared
        self._record = partial(shared.write_log.record, client)
        self._record_changes = partial(shared.write_log.changes, client)
        self._counts = shared.activity.requests
        self._reads: set[asyncio.Task[bytes]] = set()
        self._writes: dict[asyncio.Task[bytes], Collection[str]] = {}  # with their devices, oldest first
        self._lost = False

    def answer(self, unit_id: int, pdu: bytes, received: float, now: float) -> Reply:
        """The reply PDU, or a task that gives it."""
        self._client.asks(unit_id, pdu)
        try:
            reading = self._shared.readings.get((unit_id, pdu))
            if reading is None:
                if unit_id in self._shared.map.forwarded or pdu[0] not in requests.READS:
                    return self._dispatch(unit_id, pdu, received)
                reading = self._shared.add_reading(unit_id, pdu)
            waits = self._writes and self._writes_to(reading.devices)
            if waits or (data := reading.take_if_ready(now)) is None:
                return self._start_read(pdu, reading.devices, lambda: self._read(pdu, reading))
            return self._counted(pdu, requests.read_reply(pdu[0], data))
        except Exception as error:
            return self._refused(pdu, error)

    def repeat(self, unit_id: int, pdu: bytes, now: float) -> bytes | None:
        """The data for a read seen before, with no write under way. None leaves the request to `answer`."""
        reading = self._shared.readings.get(request := (unit_id, pdu))
        if reading is None or self._writes:
            return None
        if request not in self._client.asked:
            self._client.asks(unit_id, pdu)
        try:
            data = reading.take_if_ready(now)
        except Exception:  # `answer` then meets the same failure, and replies with its exception.
            return None
        if data is not None:
            self._counts[_GOOD_READS[pdu[0]]] += 1
        return data

    def close(self) -> None:
        """The connection is lost. A write that has reached the wire runs on, so that its end is logged."""
        self._lost = True
        self._client.stop_waiting(self._shared.now())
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
        now = self._shared.now
        fetches = dict(reading.unchecked(now())) | dict(reading.demands) | dict(reading.overdue(now()))
        for _ in range(_FETCH_ROUNDS):
            await asyncio.gather(*(_fetch(device, points, now) for device, points in fetches.items()))
            if (data := reading.take_unless_overdue(now())) is not None:
                return requests.read_reply(pdu[0], data)
            fetches = dict(reading.overdue(now()))
        return requests.read_reply(pdu[0], reading.take(now()))

    def _accept_write(self, unit_id: int, pdu: bytes, received: float) -> Reply:
        register_map = self._shared.map
        as_bytes: list[audit.Item] = [(f"unit {unit_id}", None, pdu.hex(" "))]
        items = as_bytes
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
            self._record(items, audit.explain(failure), pdu[:3] * (items is as_bytes))
            raise
        self._shared.activity.note_write(self._client, unit_id, request.span, received)

        async def work() -> bytes:
            ticket = Ticket(received, self._may_send, expires=self.deadline)
            await self._write(register_map, writes, ticket)
            try:
                return await self._read(pdu, reading) if reading else requests.write_reply(pdu)
            except ModbusError as error:
                raise _truthful(error, ticket) from None

        return self._start_write(pdu, writes.keys(), work)

    async def _write(self, register_map: RegisterMap, writes: Writes, whole: Ticket) -> None:
        """Each device gets its part, and the client gets the first exception."""
        parts = steps(writes, register_map.devices, whole)
        try:
            self._may_send()  # A reload may have come while it waited behind the client's earlier writes.
            buses = (register_map.plant.buses.get(step.device.device.bus) for step in parts)
            deadline = min((bus.write_deadline for bus in buses if bus), default=math.inf)
            await carry_out(parts, self._shared.save, deadline)
        except Exception as error:
            self._record(_intended(register_map, writes), audit.explain(_as_failure(error)))
            raise
        for step in parts:
            self._log_step(step, whole)
        if first := next((step.failure for step in parts if step.failure), None):
            raise _truthful(first, whole) if isinstance(first, ModbusError) else first

    def _log_step(self, step: Step, whole: Ticket) -> None:
        changes, outcome = step.ticket.changes, ""
        if step.failure:
            failure = _truthful(_as_failure(step.failure), whole)
            outcome = unsent = audit.explain(failure)
            if audit.any_unconfirmed(changes):
                unsent = f"exception {failure.code:02X}: not sent, since the request had already failed"
        self._record_changes(step.name, changes, outcome)
        if step.failure and (rest := {name: v for name, v in step.values.items() if name not in changes}):
            self._record(audit.intended(step.device, rest), unsent)

    def _accept_forward(self, device: LiveDevice, pdu: bytes, received: float) -> Reply:
        name = device.device.name
        if pdu[0] in requests.READS:
            # Bytes behind a read, or in its count, could spell a write in another protocol of the same line.
            if pdu[3:] != bytes(2):  # A count of 0 spells nothing, and some devices give it a meaning.
                requests.parse_read(pdu)
            ticket = Ticket(received, self._still_connected, expires=self.deadline)
            return self._start_read(pdu, [name], lambda: asyncio.wrap_future(device.forward(pdu, ticket)))

        if self._client.may_write:
            self._shared.activity.note_write(self._client, device.device.unit_id or 0, _ANYWHERE, received)

        async def work() -> bytes:
            items = [(name, None, pdu.hex(" "))]
            try:
                self._may_send()
                reply = await asyncio.wrap_future(
                    device.forward(pdu, Ticket(received, self._may_send, expires=self.deadline))
                )
            except Exception as error:
                self._record(items, audit.explain(_as_failure(error)), pdu[:3])
                raise
            self._record(items, _device_exception(reply) or audit.DONE, pdu[:3])
            return reply

        return self._start_write(pdu, [name], work)

    def _authorise(self) -> None:
        if not self._client.may_write:
            keys = "write_roles and allow_write" if self._client.tls else "allow_write"
            raise ModbusError(Code.ILLEGAL_FUNCTION, f"this client may not write; see {keys}")

    def _still_connected(self) -> None:
        if self._lost:
            raise ModbusError(Code.GATEWAY_TARGET_FAILED, "not sent: the client's connection was lost")

    def _may_send(self) -> None:
        """The bus thread asks this too, just before it sends."""
        self._authorise()
        self._still_connected()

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
            with self._client.waiting(self._shared.now):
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


async def _save_nothing() -> None:
    """There is no state file."""


async def _fetch(device: LiveDevice, points: Collection[str], now: Callable[[], float]) -> None:
    fetched = asyncio.wrap_future(device.fetch(points))
    fetched.add_done_callback(lambda done: done.cancelled() or done.exception())  # Nobody may be left to ask.
    if not points:  # Only its health is asked for, and that can always be read.
        await asyncio.wait([fetched], timeout=_HEALTH_WAIT)
        return
    if device.device.poll is None:
        await asyncio.wait([fetched])
    # A polled device is not waited for once all its values have gone stale, as they do if its bus hangs.
    while not fetched.done() and (left := device.snapshot.fresh_until - now()) > 0:
        await asyncio.wait([fetched], timeout=min(left, 60))
    error = fetched.exception() if fetched.done() else None
    # With the port down, the stale policy decides.
    if error and not (isinstance(error, ModbusError) and error.code is Code.GATEWAY_PATH_UNAVAILABLE):
        raise error


def _truthful(error: ModbusError, ticket: Ticket) -> ModbusError:
    """Exceptions 01, 02, 03 and 06 promise that nothing was sent, so they give way once something was."""
    if not ticket.has_begun or error.code not in _NOTHING_SENT:
        return error
    late = error.code is Code.SERVER_DEVICE_BUSY
    return ModbusError(Code.GATEWAY_TARGET_FAILED if late else Code.SERVER_DEVICE_FAILURE, str(error))


def _as_failure(error: Exception) -> ModbusError:
    if isinstance(error, ModbusError):
        return error
    return ModbusError(Code.SERVER_DEVICE_FAILURE, "an error in the bridge; see its log")


def _intended(register_map: RegisterMap, writes: Writes) -> list[audit.Item]:
    return [item for name in writes for item in audit.intended(register_map.devices[name], writes[name])]


def _device_exception(reply: bytes) -> str:
    return f"exception {reply[1]:02X} from the device" if reply[0] & requests.EXCEPTION_FLAG else ""
