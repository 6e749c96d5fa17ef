"""A Modbus RTU device whose requests are a client's own.

A request that the device ignores costs a timeout, so a client that keeps sending it would take the line from
everybody else. Such a request is refused unsent for a while. Other requests still reach the device, since
silence to one of them does not show that it is dead.
"""

import math
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from bridge.bus.device.any_reply import AnyReply
from bridge.bus.device.base import BusContext, BusDevice, too_late
from bridge.bus.device.life import Event, Life, Memory
from bridge.bus.device.polled import PolledDevice
from bridge.bus.line.reply_buffer import mirrors
from bridge.bus.line.retry import LOST, ask
from bridge.bus.reading.attempt import ReconnectedError
from bridge.bus.tasks.scheduler import Job, Rank, give_way
from bridge.decisions import Decisions
from bridge.errors import Code, ModbusError
from bridge.plant import Device, Interest
from bridge.protocols import rtu
from bridge.protocols.base import ExchangeError, RefusedError, Request, TooLateError
from bridge.values import Ticket
from bridge.words import Table

_FAILURES = 3  # After this many in a row, the device is taken to be silent.
_HOLD, _LONGEST_HOLD = 10, 2.0  # In timeouts, and at most in seconds.
_OTHER_READS = (7, 11, 12, 17, 20, 24)  # The standard functions besides 1 to 4 that change nothing.
_REMEMBERED = 1024  # Distinct requests.
_LONGEST_SUSPICION = 10.0  # However often others fail, each request gets another try after this many seconds.


class _Ignored(NamedTuple):
    """How often a request has gone unanswered, and when that last happened."""

    times: int = 0  # In a row.
    last: float = -math.inf


class PassthroughDevice(BusDevice):
    """Forwards the requests of clients, and says nothing to the instrument of its own accord."""

    def __init__(self, device: Device, context: BusContext, decisions: Decisions) -> None:
        super().__init__(device, context, {}, decisions)
        self.life = Life(memory=Memory.ANY_INSTRUMENT)  # There is no first try to wait for.
        self.twin: PolledDevice | None = None  # The same instrument, if a model polls it too.
        self._replies = AnyReply()
        self._failures = 0  # In a row.
        self._ignored: dict[bytes, _Ignored] = {}  # By the kind of request.
        self._answered: set[bytes] = set()
        self._held_until = -math.inf
        self._cache: dict[bytes, tuple[bytes, float]] = {}  # Replies to reads, with when they came.

    def reconfigure(self, device: Device, interest: Interest) -> None:
        super().reconfigure(device, interest)
        self._cache = {}

    def enter(self, event: Event) -> None:
        super().enter(event)
        self._cache = {}
        if event is Event.PORT_UP:
            self.life = self.life.after(Event.ANSWERED).after(Event.SET_UP)

    def check_in_service(self) -> None:
        super().check_in_service()
        if self.twin:
            self.twin.check_in_service()

    def forward(self, pdu: bytes, ticket: Ticket) -> Future[bytes]:
        self.check_in_service()
        if reply := self._cached(pdu):
            future: Future[bytes] = Future()
            future.set_result(reply)
            return future
        request = self._replies.request(self.device.address, pdu)
        rank = Rank.WRITE if request.writes else Rank.ASKED
        work = partial(self._forward, pdu, request, ticket)
        return self.context.queue.submit(
            rank, partial(self._in_turn, work) if self._twin_changed_by(request) else work, ticket
        )

    def _twin_changed_by(self, request: Request) -> PolledDevice | None:
        """The twin, unless the request is known to change nothing."""
        twin = self.twin
        if twin is None or not request.writes or request.frame[1] in _OTHER_READS:
            return None
        return None if twin.driver.only_reads(request) else twin

    async def _in_turn(self, work: Callable[[], Job[bytes]]) -> bytes:
        """A write must not come between the twin's read of a register and its write to part of it."""
        while self.twin:
            with suppress(ReconnectedError):  # Nothing has been sent while it only waited for its turn.
                return await self.twin.writer.turns.take(work)
        return await work()

    def _cached(self, pdu: bytes) -> bytes | None:
        reply, came = self._cache.get(pdu, (None, -math.inf))
        if self.twin and self.twin.record.invalidated_at >= came:
            return None
        return reply if self.now() - came < self.device.cache else None

    async def _forward(self, pdu: bytes, request: Request, ticket: Ticket) -> bytes:
        line = self.context.line
        deadline = ticket.deadline(line.bus.write_deadline)
        # A write's data changes from one request to the next, and its place does not.
        kind = pdu[:3] if request.writes else pdu
        try:
            self.check_in_service()
            if line.echo.expected is None and mirrors(request):
                self._refuse_if_held(kind, request)
                await self._learn_echo(deadline)
            while (clear_at := line.clear_at(request)) > self.now() and clear_at <= deadline:
                await give_way(clear_at)
            if reply := self._cached(pdu):  # Another client's request may have brought it meanwhile.
                return reply
            self._refuse_if_held(kind, request)
            reply = await self._ask(request, kind, deadline, ticket)
            self._replies.note(pdu, reply)
            self._mind_flag(pdu, reply)
            if self.device.cache and not request.writes:
                self._cache = self._cache if len(self._cache) < _REMEMBERED else {}
                self._cache[pdu] = reply, self.now()
        except RefusedError as refusal:
            reply = bytes([pdu[0] | 0x80, refusal.code])
        except TooLateError:
            raise too_late(line.bus) from None
        except LOST as error:
            raise ModbusError(Code.GATEWAY_TARGET_FAILED, self._failed(kind, error)) from None
        self._succeeded(kind)
        return reply

    def _ask(self, request: Request, kind: bytes, deadline: float, ticket: Ticket) -> Job[bytes]:
        def before_try() -> None:
            ticket.check()
            self.check_in_service()
            if (twin := self._twin_changed_by(request)) and twin.decisions.is_latched:
                reason = (
                    f"not sent: the failsafe of {twin.device.name} is latched; write 1 to its failsafe_reset"
                )
                raise ModbusError(Code.SERVER_DEVICE_FAILURE, reason)

        def after_try(error: ExchangeError | None) -> None:
            if request.writes:
                ticket.sent, self._cache = True, {}
                if twin := self._twin_changed_by(request):
                    twin.forget(ticket)
            elif isinstance(error, LOST):
                self._mind_flag(kind, None)
            self._count(error)

        # Only the client knows whether a write is safe to repeat, and what to do when the device is busy.
        once = request.writes or self._failures >= _FAILURES or kind in self._ignored
        if request.writes:
            self._cache = {}
        line, name, tries = self.context.line, self.device.name, 1 if once else None
        return ask(
            line,
            name,
            [request],
            bytes,
            tries=tries,
            busy_pauses=(),
            by=deadline,
            before_try=before_try,
            after_try=after_try,
        )

    def _mind_flag(self, pdu: bytes, reply: bytes | None) -> None:
        if self.twin and self.twin.driver.takes_restart_flag(pdu, reply):
            self.twin.reader.verifier.note_flag_taken()

    def _count(self, error: ExchangeError | None) -> None:
        if isinstance(error, LOST):
            self.record.errors += 1
            self.record.publish()

    async def _learn_echo(self, deadline: float) -> None:
        """Any answer to any read shows whether the adapter echoes."""
        line, read = self.context.line, rtu.read(self.device.address, Table.HOLDING, 0, 1)
        # If nothing answers, the first copy of the write is taken for an echo, which is the safe mistake.
        with suppress(RefusedError, *LOST):
            await ask(
                line,
                self.device.name,
                [read],
                bytes,
                tries=1,
                busy_pauses=(),
                by=deadline,
                after_try=self._count,
            )

    def _refuse_if_held(self, kind: bytes, request: Request) -> None:
        times, last = self._ignored.get(kind, _Ignored())
        if request.writes:  # It may be a stop, so only its own failures count against it.
            is_held = times >= _FAILURES and self.now() < last + self._hold
        else:
            suspect = times >= _FAILURES or self._failures >= _FAILURES
            is_held = suspect and self.now() < min(self._held_until, last + _LONGEST_SUSPICION)
        if is_held:
            raise ModbusError(
                Code.GATEWAY_TARGET_FAILED, "not sent: the device has just ignored this request"
            )

    @property
    def _hold(self) -> float:
        return min(_LONGEST_HOLD, _HOLD * self.context.line.bus_for(self.device.name).timeout)

    def _failed(self, kind: bytes, error: ExchangeError) -> str:
        if len(self._ignored) >= _REMEMBERED:
            self._ignored.clear()
        self._failures += 1
        self._ignored[kind] = _Ignored(self._ignored.get(kind, _Ignored()).times + 1, self.now())
        self._held_until = self.now() + self._hold
        if self._answered and kind not in self._answered and self._failures < _FAILURES:
            return f"{error}, although the device answers other requests"
        self._cache = {}
        return str(self.report_failure(error))

    def _succeeded(self, kind: bytes) -> None:
        self._ignored.pop(kind, None)
        if self._failures:  # If the device itself was silent, its usual requests get a new chance.
            self._ignored = {each: how for each, how in self._ignored.items() if each not in self._answered}
        if len(self._answered) >= _REMEMBERED:
            self._answered.clear()
        self._answered.add(kind)
        self._failures = 0
        self.polled(self.now())
