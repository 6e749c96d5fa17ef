"""A Modbus RTU device whose requests are a client's own."""

import math
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic

from bridge.bus.desk import begin
from bridge.bus.listening import mirrors
from bridge.bus.scheduler import Rank
from bridge.bus.station import Site, Station, too_late
from bridge.errors import Code, ModbusError
from bridge.plant import Device
from bridge.protocols import rtu
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError, Request, TooLateError
from bridge.words import Table

# After this many failures in a row, requests are refused unsent for some timeouts after each further one,
# so that a client polling a dead device does not take the line from the living.
_FAILURES = 3
_HOLD = 10


class Passthrough(Station):
    def __init__(self, device: Device, site: Site) -> None:
        super().__init__(device, site)
        self.tried = True  # the bridge never speaks to it unasked
        self._failures = 0
        self._held_until = -math.inf

    def forward(self, pdu: bytes, received: float) -> Future[bytes]:
        request, head = rtu.forward(self.device.address, pdu)
        deadline = received + self.site.line.bus.write_deadline
        rank = Rank.WRITE if request.writes else Rank.ASKED
        return self.site.desk.submit(rank, partial(self._forward, request, head, deadline))

    def _forward(
        self, request: Request, head: bytes, deadline: float, future: Future[bytes]
    ) -> Generator[float, None, bytes]:
        line = self.site.line
        if monotonic() < self._held_until:
            raise ModbusError(Code.GATEWAY_TARGET_FAILED, f"not sent: {self.snapshot.problem}")
        try:
            if line.echo is None and mirrors(request):
                yield from self._learn_echo(deadline)
            # A write may not be safe to repeat, and only the client knows.
            for retries_left in reversed(range(1 if request.writes else 1 + line.bus.retries)):
                yield min(deadline, line.clear_at(request))
                begin(future)
                try:
                    reply = head + line.exchange(request, self.device.name, bytes, by=deadline)
                    break
                except (NoReplyError, BadReplyError):
                    self.board.count_error()
                    if not retries_left or self._failures >= _FAILURES:
                        raise
                    line.traffic.retries[self.device.name] += 1
        except RefusedError as refusal:
            reply = bytes([head[0] | 0x80, refusal.code])
        except TooLateError:
            raise too_late(self.site) from None
        except (NoReplyError, BadReplyError) as error:
            self._failures += 1
            if self._failures >= _FAILURES:
                self._held_until = monotonic() + min(2.0, _HOLD * line.bus.timeout)
            raise ModbusError(Code.GATEWAY_TARGET_FAILED, self.report_failure(error)) from None
        self._failures = 0
        self.board.publish({}, monotonic())
        self.report_online()
        return reply

    def _learn_echo(self, deadline: float) -> Generator[float, None, None]:
        """Any answer to any read shows whether the adapter echoes."""
        line, read = self.site.line, rtu.read(self.device.address, Table.HOLDING, 0, 1)
        yield min(deadline, line.clear_at(read))
        try:
            with suppress(RefusedError):
                line.exchange(read, self.device.name, bytes, by=deadline)
        except (NoReplyError, BadReplyError):
            self.board.count_error()
            if line.echo is None:
                raise
