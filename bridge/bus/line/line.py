"""One exchange on a line that may echo, lag, chatter or carry other protocols.

An exchange has three steps. It waits until the request may be sent, empties the input and sends the request,
and then gathers bytes until a reply fits or the time is up. Six things can hold a request back:

- The silence that its protocol needs after the last byte on the line, or the bus's `gap`.
- A late reply. After a timeout the reply may still come, so for one more timeout the line holds back any
  request that this reply could be mistaken for.
- A change of protocol. The receivers get a moment, and sometimes a byte, to drop what was not meant for them.
- A deaf receiver, which has taken another protocol's bytes for the start of a frame and waits for the rest.
- A device that has lately missed a request right after its own reply.
- A line of text that somebody has begun, and whose rest would pass for the reply.

On a fast line, booking a reply takes a tenth as long as the exchange. So if it is certain which read comes
next, its request is sent ahead as soon as the reply is whole, and the next `exchange` finds it under way.
"""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

from bridge.bus.line.echo import Echo
from bridge.bus.line.link import Link
from bridge.bus.line.reply_buffer import ReplyBuffer
from bridge.bus.line.timing import Deafness, LateReplies, Rests, Turnaround, deaf_time, silence
from bridge.bus.line.traffic import OK, Exchange, Traffic
from bridge.bus.port import Opener, open_port
from bridge.clock import CLOCK, Clock
from bridge.model import LineSettings
from bridge.plant import Bus
from bridge.protocols import WIRES
from bridge.protocols.base import (
    BadReplyError,
    ExchangeError,
    NoReplyError,
    RecalledError,
    RefusedError,
    Request,
    TooLateError,
)
from bridge.protocols.envelopes import Envelope, envelope_for
from bridge.protocols.near_miss import why_no_reply

T = TypeVar("T")

_QUIET = 0.04  # This much silence ends a reply of unknown length. A USB adapter holds bytes for up to 16 ms.
_CHANGE_OVER = 0.01  # Seconds of silence at a change of protocol.
_SHORT = 0.02  # Only after an exchange of fewer seconds than this is the next request worth sending ahead.
_DRAINS = 16  # The most reads that are spent on emptying a line that never falls silent.


class Upcoming(NamedTuple):
    """The read that will follow the present exchange, if that succeeds."""

    request: Request
    device: str
    confirm: Callable[[], bool]  # It is asked just before the request is sent ahead, and may call that off.


class _Ahead(NamedTuple):
    """A request that has been sent, and that no exchange has taken up yet."""

    request: Request
    device: str
    sent_at: float


class Line:
    """A port, and all that must be remembered between two exchanges on it."""

    def __init__(
        self, bus: Bus, traffic: Traffic | None = None, clock: Clock = CLOCK, opener: Opener = open_port
    ) -> None:
        self.bus = bus
        # The bus as it is for each device that has its own timeout or gap.
        self.own_timing: Mapping[str, Bus] = {}
        self.traffic = traffic or Traffic()
        self.clock = clock
        self.link = Link(clock, opener)
        self.echo = Echo(bus.echo)
        self.sent_at = -math.inf  # When the latest request began to leave.
        self.heard_at = -math.inf  # Its reply had come by then, even if the process stood still meanwhile.
        self.stray_at = -math.inf  # When bytes last came that were no reply to the request before them.
        self.turnaround = Turnaround()
        # It is told for how long the line is about to be held, so that it can feed the watchdogs first.
        self.before_holding: Callable[[float], object] | None = None
        # It is told the request that is under way, and gives the next one if that is certain.
        self.look_ahead: Callable[[Request], Upcoming | None] | None = None
        self._ahead: _Ahead | None = None
        self._envelope: Envelope | None = None  # Modbus requests go into it, unless they are sent as RTU.
        self._late = LateReplies()
        self._deafness = Deafness()
        self.rests = Rests()
        self._busy_until = -math.inf
        self._tail = b""  # The latest bytes, unless they were the end of a reply.
        self._wire = ""  # The protocol last spoken.
        self._changed_over = -math.inf
        self._on_stray: tuple[float, Callable[[], None]] | None = None

    def open(self, only_when_used: bool = False) -> None:
        self.link.open(self.bus, only_when_used)
        self.echo, self._wire = Echo(self.bus.echo), ""  # It may be another adapter now.
        self._envelope = envelope_for(self.bus.modbus_mode)
        self.turnaround.start_afresh()

    def close(self, for_good: bool = True) -> None:
        self._ahead = None
        self.link.close()
        if for_good:
            self.link.release()

    def change_over(self, settings: LineSettings, wire: str) -> None:
        """Go to these settings and this protocol, and wait until its receivers have started afresh."""
        if (settings, wire) == (self.bus.line, self._wire):
            return
        self.link.port.change(settings)
        # The caller may have written to the port by itself, so nothing is assumed of what the receivers hold.
        used, self._wire, self._busy_until = bool(self._wire), "unknown", self.clock.now()
        self.bus = replace(self.bus, line=settings)
        self.link.follow(self.bus)
        self._make_way(wire, self.bus, 0.0, wait_out_deafness=used)
        if WIRES[wire].timing.opening:  # Its echo must be gone before the caller listens to the port.
            self.clock.sleep_until(self._busy_until + _QUIET)
            self.drain()

    def bus_for(self, device: str) -> Bus:
        return self.own_timing.get(device, self.bus)

    @property
    def longest_timeout(self) -> float:
        return max(bus.timeout for bus in (self.bus, *self.own_timing.values()))

    def clear_at(self, request: Request) -> float:
        """When a late reply to an earlier request can no longer be mistaken for the reply to this one."""
        return self._late.clear_at(request, self.clock.now()) if self._late.until else -math.inf

    def expect_late(self, request: Request, until: float) -> None:
        self._late.expect(request, until)

    def expect_stray(self, notify: Callable[[], None]) -> None:
        """Tell, once, of bytes that soon arrive unasked. They may be the reply that nobody waited for."""
        self._on_stray = (self.clock.now() + 2 * self.longest_timeout, notify)

    def drain(self) -> None:
        self._see_out()
        for _ in range(_DRAINS):
            if not (data := self.link.read(0)):
                return
            self._drop(data)

    def broadcast(self, request: Request) -> None:
        self._see_out()
        slowest = max((self.bus, *self.own_timing.values()), key=lambda bus: bus.gap)
        self._make_way(request.wire, slowest, 0.0, wait_out_deafness=False)
        started = self._send(request.frame)
        # Nobody answers, so nothing else shows that it has left. Its echo is drained with the next request.
        self._busy_until += 2 * self.bus.line.byte_time
        self._record(request, "", started, b"", b"", OK, self._busy_until)

    def exchange(
        self,
        request: Request,
        device: str,
        decode: Callable[[bytes], T],
        *,
        by: float = math.inf,
        patience: float | None = None,
        follows_on: bool = False,
    ) -> T:
        """Send the request before `by` or never, and wait for a reply that `decode` accepts.

        `patience` cuts the bus's timeout short. With `follows_on`, no broadcast comes before this request.
        """
        now, bus = self.clock.now, self.own_timing.get(device, self.bus)
        timeout, size = bus.timeout, len(request.frame) + request.reply_size
        wire_time = size * bus.byte_time(request.wire) + request.work_time
        open_ended, frame = request.open_ended, request.frame
        if envelope := self._envelope_of(request):
            request = envelope.wrap(request)
        if ahead := self._take_up(request, device):
            entered, started, exposed = ahead.sent_at, ahead.sent_at, False
        else:
            entered = now()
            exposed = self._await_turn(
                request,
                device,
                self.rests.until(device, frame),
                by,
                0 if follows_on else wire_time + timeout,
            )
            started = now()
        buffer, outcome, self.sent_at = (
            ReplyBuffer(request, self.echo.expected),
            ExchangeError.outcome,
            started,
        )
        try:
            if not ahead:
                self._send(request.frame, awaits_reply=True)
            upcoming = self._upcoming(request) if wire_time < _SHORT and not exposed else None
            deadline = started + wire_time + min(patience or timeout, request.silent_for or math.inf)
            result = self._receive(
                buffer, decode, deadline, min(by, deadline) if request.writes else math.inf
            )
            if upcoming and upcoming.confirm():
                self.drain()
                sent_at = self._send(upcoming.request.frame, awaits_reply=True)
                self._ahead = _Ahead(upcoming.request, upcoming.device, sent_at)
            outcome = OK
        except ExchangeError as error:
            outcome, error.heard = error.outcome, buffer.beyond_echo
            raise
        finally:
            self._busy_until = ended = self._ahead.sent_at if self._ahead else now()
            self.heard_at = min(ended, started + wire_time + timeout)
            self.echo.learn(buffer)
            self.link.note_exchange(bool(buffer.reply), bool(buffer.data))
            if request.silent_for and outcome == OK:
                self.link.note_unanswerable()
            self.rests.note(device, frame, started, ended if buffer.beyond_echo else None)
            self._record(request, device, started, buffer.data, buffer.reply, outcome, ended)
            self._tail = b"" if buffer.reply and buffer.data.endswith(buffer.reply) else buffer.beyond_echo
            if not buffer.reply and not (request.silent_for and outcome == OK):
                self._late.expect(request, max(ended, started + wire_time + timeout) + timeout)
                if exposed and patience is None:
                    self._deafness.suspects.add(device)
            if self._deafness.suspects and not exposed:
                self._deafness.note_waited(device, answered=bool(buffer.reply))
        # An exchange that far outlasts its timeout has met a stall, which must not stretch the age limits.
        if not (request.writes or open_ended) and ended - started - wire_time < 2 * timeout:
            self.turnaround.measure(
                min(timeout, ended - started - wire_time), started - entered - silence(bus, request.wire)
            )
        return result

    def _upcoming(self, request: Request) -> Upcoming | None:
        """The next read, if nothing would hold it back."""
        if self._late.until or self._deafness.suspects or not self.look_ahead or self._envelope_of(request):
            return None
        upcoming = self.look_ahead(request) if self.link.is_steady else None
        if upcoming is None or upcoming.request.wire != request.wire or upcoming.device in self.rests.missed:
            return None
        return None if silence(self.bus_for(upcoming.device), request.wire) else upcoming

    def _take_up(self, request: Request, device: str) -> _Ahead | None:
        ahead = self._ahead
        if ahead and ahead.request is request and ahead.device == device:
            self._ahead = None
            return ahead
        self._see_out()
        return None

    def _see_out(self) -> None:
        """A read that was sent ahead is no longer wanted. Its reply must be over before the line is used."""
        if self._ahead:
            look_ahead, self.look_ahead = self.look_ahead, None
            try:
                with suppress(NoReplyError, BadReplyError, RefusedError):
                    self.exchange(self._ahead.request, self._ahead.device, bytes)
            finally:
                self.look_ahead = look_ahead

    def _await_turn(
        self, request: Request, device: str, rested_at: float, by: float, holds_for: float
    ) -> bool:
        """True if the device may still be waiting for the rest of what it took for a frame, and miss this."""
        clear_at = max(self.clear_at(request), rested_at)
        if clear_at > by:
            raise TooLateError
        deaf = self._deafness.must_wait_for(device)
        if self.before_holding and holds_for:
            waits = max(0.0, clear_at - self.clock.now()) + (deaf_time(request.wire) if deaf else 0)
            self.before_holding(waits + holds_for)
        exposed = self._make_way(request.wire, self.bus_for(device), clear_at, deaf)
        is_at_line_start = not request.line_end or self._let_line_end(request.line_end, device)
        if not (is_at_line_start or request.writes):
            raise BadReplyError("it sends without being asked. Switch that off, or describe it as a stream")
        if request.writes:
            self.link.check_name()
        if self.clock.now() > by:
            raise TooLateError
        return exposed

    def _make_way(self, wire: str, bus: Bus, not_before: float, wait_out_deafness: bool) -> bool:
        """Keep the silence that is due, and empty the input. Gives what `_await_turn` gives."""
        clock, timing, byte_time = self.clock, WIRES[wire].timing, self.bus.line.byte_time
        gap = silence(bus, wire)
        if self._wire != wire:
            if self._wire:
                gap, self._changed_over = max(gap, _CHANGE_OVER, 4 * byte_time), clock.now()
                if timing.opening:
                    clock.sleep_until(self._busy_until + gap)
                    self._send(timing.opening)
                    gap = max(bus.gap, 2 * byte_time)
            self._wire = wire
        exposed = clock.now() - self._changed_over < timing.holds_fragments
        if exposed and wait_out_deafness:
            gap, exposed = max(gap, deaf_time(wire)), False
        clock.sleep_until(max(not_before, self._busy_until + gap))
        heard = self._busy_until
        self.drain()
        if gap and self._busy_until > heard:  # Somebody spoke during the silence, so it is kept once more.
            clock.sleep_until(self._busy_until + min(gap, _QUIET))
            self.drain()
        self.link.get_ready()
        return exposed

    def _let_line_end(self, end: bytes, device: str) -> bool:
        """The rest of a line whose start was dropped would pass for a reply, as 3.4 for 123.4."""
        latest = self.clock.now() + self.bus_for(device).timeout
        while self._tail and not self._tail.endswith(end):
            if self.clock.now() > latest:
                return False
            if not (data := self.link.read(_QUIET + 4 * self.bus.line.byte_time)):
                break
            self._drop(data)
        return True

    def _drop(self, data: bytes) -> None:
        self.traffic.stray_bytes += len(data)
        self._tail, self._busy_until = self._tail[-8:] + data, max(self._busy_until, self.clock.now())
        self._stray()

    def _send(self, frame: bytes, awaits_reply: bool = False) -> float:
        started = self.clock.now()
        self.link.write(frame, awaits_reply)
        self._busy_until = started + len(frame) * self.bus.line.byte_time
        return started

    def _receive(
        self, buffer: ReplyBuffer, decode: Callable[[bytes], T], deadline: float, recall_at: float
    ) -> T:
        """A network may still be trying to deliver the request at `recall_at`, and is then told not to."""
        port, now, request = self.link, self.clock.now, buffer.request
        rejected: BadReplyError | None = None
        quiet = _QUIET + 4 * self.bus.line.byte_time
        latest = deadline + request.longest * self.bus.line.byte_time
        while True:
            left = deadline - (entered := now())
            wait = min(left, quiet) if request.open_ended and buffer.beyond_echo else left
            if data := port.read(max(0.0, min(wait, recall_at - now()))):
                buffer.add(data)
                if request.longest:  # A reply that is still arriving is not cut off.
                    deadline = min(latest, max(deadline, now() + quiet))
                    left = deadline - now()
            settled = left <= 0 or (
                not data and now() >= (entered + wait if request.open_ended else deadline)
            )
            while reply := buffer.next_reply(settled):
                if rejected and reply.start == reply.end:  # What is left after a garbled reply is no silence.
                    raise rejected
                try:
                    if reply.error:
                        buffer.take(reply)
                        raise reply.error
                    result = decode(reply.data)
                except BadReplyError as error:
                    if buffer.reply or reply.start == reply.end:
                        raise
                    rejected = error  # It may be somebody else's, with ours still to come.
                    continue
                buffer.take(reply)
                if buffer.noise:
                    self._stray()
                return result
            if now() >= recall_at:
                recall_at = math.inf
                if port.recall():
                    raise RecalledError("the network did not deliver it in time")
            if settled and now() >= deadline:
                break
        if not buffer.beyond_echo:
            raise NoReplyError("no reply")
        self._stray()
        protocol = self._envelope_of(request) or WIRES[request.wire]
        raise rejected or why_no_reply(protocol, request, buffer.beyond_echo)

    def _envelope_of(self, request: Request) -> Envelope | None:
        return self._envelope if request.wire == "modbus" else None

    def _stray(self) -> None:
        self.stray_at = self.clock.now()
        if self._on_stray:
            (until, notify), self._on_stray = self._on_stray, None
            if self.clock.now() < until:
                notify()

    def _record(
        self,
        request: Request,
        device: str,
        started: float,
        heard: bytes,
        reply: bytes,
        outcome: str,
        ended: float,
    ) -> None:
        when = time.time() - (ended - started if device else 0)  # A broadcast has yet to end.
        number = self.traffic.total + 1
        frames, envelope = (request.frame, heard, reply), self._envelope_of(request)
        self.traffic.record(
            Exchange(
                number,
                when,
                device,
                request.wire,
                *frames,
                ended - started,
                outcome,
                envelope,
                request.explain,
            )
        )
