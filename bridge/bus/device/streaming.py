"""A device that sends without being asked. It has its bus to itself, and takes commands but no polls.

Each kind of frame has its own age limit, and the device is online while any kind keeps coming. An event, such
as a barcode, holds until the next one, and a device that sends only events is online while its port is open.
"""

import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from functools import partial

from bridge.bus.device.base import BusContext, BusDevice, too_late
from bridge.bus.device.life import Event, Phase
from bridge.bus.device.notices import Notices
from bridge.bus.line.retry import BUSY_PAUSES
from bridge.bus.line.stream import Stream
from bridge.bus.planning.load import age_limit
from bridge.bus.tasks.scheduler import Rank, Task, give_way
from bridge.bus.writing.vetting import FlashBudget, validate
from bridge.decisions import Decisions
from bridge.devices.framed.driver import FramedDriver
from bridge.errors import Code, ModbusError
from bridge.plant import Device, Interest
from bridge.protocols.base import (
    BadReplyError,
    BusyError,
    GarbledError,
    NoReplyError,
    PortDownError,
    RefusedError,
)
from bridge.protocols.framed.description import Message
from bridge.protocols.framed.field import ADDRESS
from bridge.protocols.framed.matcher import Piece
from bridge.protocols.framed.near_miss import near_miss
from bridge.values import NEVER, Change, Limits, Outcome, Ticket, Wanted
from bridge.words import Value

_LONGEST_WAIT = 3.0  # Seconds for which a read may wait for a frame, beyond the deadline of a write.
_COUNTS = 0xFFFF  # All ones is the sentinel, so a counter wraps just short of it.
_RESTART_EVERY = 1.0  # Seconds between tries to start a silent stream.


class StreamingDevice(BusDevice):
    """Serves what the frames say."""

    def __init__(self, device: Device, context: BusContext, interest: Interest, decisions: Decisions) -> None:
        self.driver = driver = FramedDriver(device)
        super().__init__(device, context, driver.known, decisions)
        self._model = model = driver.model
        self._interest = interest
        self._stream = Stream(context.line, model)
        self._notices = Notices(driver, self.record, self.log)
        self._budget = FlashBudget(driver, self.now)
        self._listening = Task(self._keep_listening, Rank.FILL)
        self._counts = dict.fromkeys(model.counters, 0)
        self._points = {
            name: [*model.points_of(each), *(point for point, kind in model.counters.items() if kind == name)]
            for name, each in model.stream.items()
        }
        self._events = {
            name for name, each in model.stream.items() if each.every is None and self._points[name]
        }
        self._awaited_since = self._heard_at = self._prodded_at = NEVER
        self._set_limits()

    def reconfigure(self, device: Device, interest: Interest) -> None:
        super().reconfigure(device, interest)
        self.driver.follow(device)
        self._interest = interest
        self._set_limits()

    def enter(self, event: Event) -> None:
        super().enter(event)
        if self.life.phase in (Phase.DISABLED, Phase.NO_PORT):
            self.context.scheduler.cancel(self._listening)
            self.record.invalidate(set(self.record.values))
        elif event is Event.PORT_UP:
            self._awaited_since = self._heard_at = self.now()
            self.context.scheduler.schedule(self._listening, self.now())

    def fetch(self, points: Collection[str]) -> Future[None]:
        return self.context.queue.submit(Rank.ASKED, partial(self._await_frames, points, self.now()))

    def validate(self, values: Mapping[str, Wanted]) -> None:
        validate(self.driver, values, {})

    def dry_run(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        return self.write({}, ticket)

    def write(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        return self.context.queue.submit(Rank.WRITE, partial(self._write, values, ticket), ticket)

    # Listening

    def _set_limits(self) -> None:
        own: dict[str, float] = {}
        for name, each in self._model.stream.items():
            limit = math.inf
            if each.every is not None:
                limit = self.device.stale_after or age_limit(each.every)
            own |= {point: min(limit, own.get(point, math.inf)) for point in self._points[name]}
        own |= dict.fromkeys(self._counts, math.inf)
        periods = [
            each.every for name, each in self._model.stream.items() if each.every and self._points[name]
        ]
        usual = self.device.stale_after or age_limit(max(periods, default=0))
        self._is_periodic = bool(periods)
        self.record.set_limits(Limits(usual, own), self._is_periodic, has_stale_after=True)

    async def _keep_listening(self) -> None:
        while True:
            try:
                self._listen()
                self._mind_silence()
            except PortDownError:
                raise
            except Exception as error:
                self.report_failure(error)
                await give_way(self.now() + _RESTART_EVERY)
            await give_way()

    def _listen(self) -> list[Piece]:
        """Takes in the stream's frames. Gives the others, which are replies to commands."""
        stream, traffic, address = self._stream, self.context.line.traffic, self.device.address
        stray, latest, replies = traffic.stray_bytes, dict[str, Piece](), []
        for piece in stream.listen(self.device.name):
            assert piece.found
            if piece.found.raws.get(ADDRESS, address) != address:
                stream.junk = piece.data
            elif (kind := piece.found.template.owner) not in self._points:
                replies.append(piece)
            elif self._points[kind]:
                latest.pop(kind, None)  # Frames of one look have one date, so their order must tell.
                latest[kind] = piece
                for point in self._counts:
                    self._counts[point] = (
                        self._counts[point] + (self._model.counters[point] == kind)
                    ) % _COUNTS
        if traffic.stray_bytes > stray and self.serving:
            self.record.errors += 1
            self.record.publish()
        if latest or not (self.serving or self._is_periodic):
            self._take_in(latest)
        return replies

    def _take_in(self, latest: Mapping[str, Piece]) -> None:
        record, now, sampled = self.record, self.now(), NEVER
        for kind, piece in sorted(latest.items(), key=lambda item: item[1].arrived):
            assert piece.found
            taken = now if kind in self._events else piece.arrived
            if taken + self.snapshot.limits.usual > now:
                record.learn(self.driver.take_in(kind, self._model.held(piece.found)), taken)
                sampled = taken if kind not in self._events else sampled
        self._heard_at = max(self._heard_at, sampled)
        if self._is_periodic and sampled == NEVER and not self.serving:
            return
        if not self.serving:
            self.enter(Event.ANSWERED)
            self.enter(Event.SET_UP)
            awaited = (point for kind in self._events for point in self._points[kind])
            record.learn(dict.fromkeys(point for point in awaited if point not in record.known), now)
        record.learn(dict(self._counts), now)
        self._notices.update(self._interest)
        if sampled > record.health.sampled or not self._is_periodic:
            self.polled(sampled if self._is_periodic else now)
        else:
            record.publish()

    def _mind_silence(self) -> None:
        now, limit, line = self.now(), self.snapshot.limits.usual, self.context.line
        is_silent = self._is_periodic and now > self._heard_at + limit
        if now < self._prodded_at + _RESTART_EVERY:
            return
        start = self._model.start_stream
        if start and (is_silent or self._prodded_at < self._awaited_since):
            self._stream.send(self._model.frame(start, {}, self.device.address), self.device.name)
            self._prodded_at = now
        if is_silent:
            self._prodded_at, junk, self._stream.junk = now, self._stream.junk, b""
            line.link.note_exchange(is_answered=False, heard_anything=bool(junk))
            words = near_miss(self._model.incoming, junk, self._model.show, self.device.address)
            cause = f"its frame {words}" if words else "it sends no frame of its model"
            kind = BadReplyError if words else GarbledError
            self.report_failure(kind(f"{cause} ({self._model.show(junk[:48])})") if junk else NoReplyError())
            self.enter(Event.FAILED)

    async def _await_frames(self, points: Collection[str], asked: float) -> None:
        """Only a frame that is due is waited for, as just after the start or after a command."""
        limits, record = self.snapshot.limits, self.record
        waits = {point: self._awaited_since + limits.own.get(point, 0) for point in points}
        latest = asked + self.context.line.bus.write_deadline + _LONGEST_WAIT
        while self.online and any(
            record.expiry(p) <= self.now() < min(until, latest) for p, until in waits.items()
        ):
            self._listen()
            await give_way()

    # Commands

    async def _write(self, wanted: Mapping[str, Wanted], ticket: Ticket) -> None:
        self.check_in_service()
        values = validate(self.driver, wanted, {})
        if not self.online:
            raise ModbusError(
                Code.GATEWAY_TARGET_FAILED, f"not sent: {self.snapshot.problem or 'no frame has come yet'}"
            )
        for name in wanted.keys() - values.keys():
            ticket.changes[name] = Change(None, 0, Outcome.IGNORED)
        for name, value in values.items():
            self._budget.check(name)
            try:
                self._command(name, value, ticket)
            except RefusedError as error:
                code = Code.SERVER_DEVICE_BUSY if isinstance(error, BusyError) else Code.SERVER_DEVICE_FAILURE
                raise ModbusError(code, f"{self.device.name} did not take it: {error}") from None
            ticket.changes[name] = Change(None, value, Outcome.DONE)

    def _command(self, name: str, value: Value, ticket: Ticket) -> None:
        """It keeps the line until it is over, so that no two commands can wait for the same reply."""
        line, message = self.context.line, self._model.requests[self._model.writes[name]]
        bus = line.bus_for(self.device.name)
        self._await_others(message, name, ticket.deadline(bus.write_deadline))
        request = self.driver.write_request(message, {name: value})
        for pause in (*BUSY_PAUSES, None):
            self._listen_until(line.clear_at(request))
            self._listen()  # A reply that is there already is not this command's.
            line.link.check_name()
            ticket.check()
            if self.now() > ticket.deadline(bus.write_deadline):
                raise too_late(bus)
            ticket.sent, ticket.changes[name] = True, Change(None, value, Outcome.UNCONFIRMED)
            if self.driver.points[name].wears_flash:
                self._budget.spend(name)
            self._stream.send(request.frame, self.device.name)
            if not message.good_forms and self._is_periodic:
                line.link.note_unanswerable()
            size = len(request.frame) + request.reply_size + self._model.incoming.likely_size
            overdue = self.now() + size * bus.line.byte_time + request.work_time + bus.timeout
            try:
                self._await_reply(message, request.frame, overdue)
                return
            except BusyError:
                if pause is None:
                    raise
                self._listen_until(self.now() + pause)
            except NoReplyError:
                line.expect_late(request, self.now() + bus.timeout)
                line.link.recall()
                self.record.errors += 1
                raise ModbusError(
                    Code.GATEWAY_TARGET_FAILED, "no reply; the write may have been carried out"
                ) from None
            finally:
                self._forget_readings()

    def _await_others(self, message: Message, name: str, deadline: float) -> None:
        """What else the command's frame carries must be fresh, or it would undo a change."""
        others = set(self.driver.others(message, [name]))
        for kind, each in self._model.stream.items():
            points = [point for point in self._points[kind] if point not in self._counts]
            if any(field.stands_for in others for field in each.fields):
                while any(self.record.expiry(point) <= self.now() for point in points):
                    if self.now() > deadline:
                        raise RefusedError(f"its frame {kind}, which this write needs, has not come")
                    self._listen()

    def _await_reply(self, message: Message, frame: bytes, overdue: float) -> None:
        sent = self.now()
        while self.now() < overdue:
            for piece in self._listen():
                if found := self._model.answer_to(message, piece.data):
                    if refusal := self._model.refusal(found, piece.data, frame):
                        raise refusal
                    return
        # Where it has no reply, a later frame shows at least that the instrument was there to hear it.
        if not message.good_forms and self._is_periodic:
            self._listen_until(self._heard_at + self.snapshot.limits.usual, lambda: self._heard_at > sent)
        if message.good_forms or (self._is_periodic and self._heard_at <= sent):
            raise NoReplyError

    def _listen_until(self, time: float, is_over: Callable[[], bool] = lambda: False) -> None:
        while self.now() < time and not is_over():
            self._listen()

    def _forget_readings(self) -> None:
        """Nothing tells what a command does to them, so the next frame is waited for."""
        kinds = self._points.keys() - self._events
        self.record.invalidate(
            {point for kind in kinds for point in self._points[kind]} - self._counts.keys()
        )
        self.record.publish()
        self._awaited_since = self._prodded_at = self.now()
