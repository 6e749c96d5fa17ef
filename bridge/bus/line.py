"""One exchange on a line that may echo, lag, chatter or carry other protocols."""

import math
import time
from collections.abc import Callable, Hashable
from time import monotonic
from typing import TypeVar

from bridge.bus.listening import Listening
from bridge.bus.port import Port
from bridge.bus.traffic import OK, Exchange, Traffic
from bridge.plant import Bus
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import (
    BadReplyError,
    ExchangeError,
    NoReplyError,
    PortDownError,
    Request,
    TooLateError,
)

T = TypeVar("T")

_QUIET = 0.04  # ends a reply of unknown length. A USB adapter holds bytes back for up to 16 ms
_CHANGE_OVER = 0.01  # silence at a change of protocol, for receivers to drop what was not meant for them
_DRAINS = 16  # reads that may be spent on a line that never falls silent
_UNECHOED = 8  # answered requests in a row without an echo, before an echo once seen is no longer expected


class Line:
    def __init__(self, bus: Bus, traffic: Traffic | None = None) -> None:
        self.bus = bus
        self.traffic = traffic or Traffic()
        self.port: Port | None = None
        self.echo = bus.echo
        self.turnaround = 0.0  # how long the slower devices have lately taken to answer
        # Told how long the line is about to be held, so that it can broadcast first.
        self.before_exchange: Callable[[float], None] | None = None
        # While a reply is awaited, `foresee` may name the next request. If the reply is good and nothing
        # has `disturbed` the plan, that is sent at once, and the bookkeeping overlaps its wire time.
        self.foresee: Callable[[], Request | None] = lambda: None
        self.disturbed: Callable[[], bool] = lambda: False
        self.ahead: tuple[Request, float] | None = None  # sent then; it must be the next exchange
        self._unechoed = 0
        self._guards: dict[Hashable, float] = {}  # until when a late reply with this mark may still come
        self._busy_until = -math.inf
        self._wire = ""  # the protocol last spoken
        self._changed_over = -math.inf
        self._maybe_deaf: set[bytes] = set()  # requests that failed soon after another protocol's bytes
        self._deafness_proofs = 0
        self._on_stray: tuple[float, Callable[[], None]] | None = None

    def open(self) -> None:
        self.port = Port(self.bus.port, self.bus.line)
        self.echo, self._wire = self.bus.echo, ""  # it may be another adapter now

    def close(self) -> None:
        port, self.port, self.ahead = self.port, None, None
        if port:
            port.close()

    def clear_at(self, request: Request) -> float:
        """When no late reply can be taken for this request's any more."""
        if not self._guards:
            return 0.0
        now = monotonic()
        self._guards = {mark: until for mark, until in self._guards.items() if until > now}
        return max((until for mark, until in self._guards.items() if mark in request.marks), default=0.0)

    def expect_stray(self, notify: Callable[[], None]) -> None:
        """Tell, once, of bytes that answer nothing within the timeout: a reply that nobody waited for."""
        self._on_stray = (monotonic() + self.bus.timeout, notify)

    def drain(self) -> None:
        for _ in range(_DRAINS):
            if not (data := self._port.read(0)):
                return
            self.traffic.stray_bytes += len(data)
            self._busy_until = max(self._busy_until, monotonic())
            self._stray()

    def broadcast(self, request: Request) -> None:
        self._make_way(request, 0.0)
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
        timeout, byte_time = self.bus.timeout, self.bus.line.byte_time
        wire_time = (len(request.frame) + request.reply_size) * byte_time + request.work_time
        ahead, self.ahead = self.ahead, None
        assert not ahead or ahead[0] is request, "another request has been sent ahead"
        exposed = not ahead and self._await_turn(request, by, 0 if follows_on else wire_time + timeout)
        listening = Listening(request, self.echo)
        started, outcome = ahead[1] if ahead else monotonic(), ExchangeError.outcome
        try:
            if not ahead:
                self._send(request.frame)
            following = self._following()
            result = self._receive(listening, decode, started + wire_time + (patience or timeout))
            if following and not self.disturbed():
                self.drain()
                self.ahead = (following, self._send(following.frame))
            outcome = OK
        except ExchangeError as error:
            outcome, error.heard = error.outcome, listening.beyond_echo
            if not listening.reply:
                until = max(monotonic(), started + wire_time + timeout) + timeout
                self._guards.update(dict.fromkeys(request.marks, until))
                if exposed and patience is None:
                    self._maybe_deaf.add(request.frame)
            raise
        finally:
            self._busy_until = ended = self.ahead[1] if self.ahead else monotonic()
            self._learn_echo(listening)
            self._record(request, device, started, listening.buffer, listening.reply, outcome, ended)
            if self._maybe_deaf and not exposed and request.frame in self._maybe_deaf:
                self._maybe_deaf.remove(request.frame)
                self._deafness_proofs += bool(listening.reply)
        self.turnaround = max(ended - started - wire_time, 0.99 * self.turnaround)
        return result

    @property
    def _port(self) -> Port:
        if self.port is None:
            raise PortDownError(f"{self.bus.port} is not open")
        return self.port

    def _await_turn(self, request: Request, by: float, holds_for: float) -> bool:
        clear_at = self.clear_at(request)
        if clear_at > by:
            raise TooLateError
        if self.before_exchange and holds_for:
            if self._deafness_proofs >= 2 or request.frame in self._maybe_deaf:
                holds_for += PROTOCOLS[request.wire].timing.holds_fragments
            self.before_exchange(max(0.0, clear_at - monotonic()) + holds_for)
        exposed = self._make_way(request, clear_at)
        if monotonic() > by:
            raise TooLateError
        return exposed

    def _following(self) -> Request | None:
        """The next request, if it needs no wait of any kind."""
        manners = PROTOCOLS[self._wire].timing
        if self.bus.gap or manners.characters or monotonic() - self._changed_over < manners.holds_fragments:
            return None
        request = self.foresee()
        return request if request and request.wire == self._wire and not self.clear_at(request) else None

    def _make_way(self, request: Request, not_before: float) -> bool:
        """Keep the silence that is due, and start clean. True if the device may yet be deaf."""
        manners, byte_time = PROTOCOLS[request.wire].timing, self.bus.line.byte_time
        gap = max(self.bus.gap, manners.silence(self.bus.line.baud, byte_time))
        if self._wire != request.wire:
            if self._wire:
                gap, self._changed_over = max(gap, _CHANGE_OVER, 4 * byte_time), monotonic()
                if manners.opening:
                    _sleep_until(self._busy_until + gap)
                    self._send(manners.opening)
                    gap = max(self.bus.gap, 2 * byte_time)
            self._wire = request.wire
        exposed = monotonic() - self._changed_over < manners.holds_fragments
        # That wait is long, so it is kept only where it is suspected, or has twice been seen, to be needed.
        if exposed and (self._deafness_proofs >= 2 or request.frame in self._maybe_deaf):
            gap, exposed = max(gap, 1.05 * manners.holds_fragments), False
        if gap or not_before or self._busy_until > monotonic():
            _sleep_until(max(not_before, self._busy_until + gap))
        heard = self._busy_until
        self.drain()
        if gap and self._busy_until > heard:  # somebody spoke during the silence; once more, but not for ever
            _sleep_until(self._busy_until + min(gap, _QUIET))
            self.drain()
        return exposed

    def _send(self, frame: bytes) -> float:
        started = monotonic()
        self._port.write(frame)
        self._busy_until = started + len(frame) * self.bus.line.byte_time
        return started

    def _receive(self, listening: Listening, decode: Callable[[bytes], T], deadline: float) -> T:
        port, open_ended = self._port, listening.request.open_ended
        rejected: BadReplyError | None = None
        quiet = _QUIET + 4 * self.bus.line.byte_time
        while True:
            left = deadline - monotonic()
            wait = min(left, quiet) if open_ended and listening.beyond_echo else left
            data = port.read(max(0.0, wait))
            listening.add(data)
            settled = left <= 0 or (not data and (open_ended or monotonic() >= deadline))
            while reply := listening.next_reply(settled):
                try:
                    if reply.error:
                        listening.take(reply)
                        raise reply.error
                    result = decode(reply.data)
                except BadReplyError as error:
                    if listening.reply:
                        raise
                    rejected = error  # it may be somebody else's, and ours still to come
                    continue
                listening.take(reply)
                if listening.noise:
                    self._stray()
                return result
            if settled and monotonic() >= deadline:
                break
        if not listening.beyond_echo:
            raise NoReplyError("no reply")
        self._stray()
        raise rejected or BadReplyError(
            f"no valid reply in {PROTOCOLS[listening.request.wire].show(listening.beyond_echo[:48])}"
        )

    def _learn_echo(self, listening: Listening) -> None:
        if self.bus.echo is not None or listening.mirrors:
            return
        if listening.echoed:
            self.echo, self._unechoed = True, 0
        elif listening.reply:
            # Noise can spoil an echo, and expecting one too many is the safe mistake.
            self._unechoed += 1
            self.echo = bool(self.echo) and self._unechoed < _UNECHOED

    def _stray(self) -> None:
        if self._on_stray:
            (until, notify), self._on_stray = self._on_stray, None
            if monotonic() < until + self.bus.timeout:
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
        when = time.time() - (monotonic() - started)
        number = self.traffic.total + 1
        self.traffic.record(
            Exchange(
                number, when, device, request.wire, request.frame, heard, reply, ended - started, outcome
            )
        )


def _sleep_until(moment: float) -> None:
    if (left := moment - monotonic()) > 0:
        time.sleep(left)
