"""A virtual plant with the judge watching it."""

import asyncio
import logging
from collections.abc import Mapping

from bench.virtual.judge.address_map import AddressMap
from bench.virtual.judge.client_request import Request
from bench.virtual.judge.court import Judge
from bench.virtual.judge.ledger import Breach
from bench.virtual.judge.plant_file import Document, PlantFile
from bench.virtual.line import VirtualLine
from bench.virtual.plant import VirtualPlant
from bench.virtual.rtu_master import RtuMaster
from bench.virtual.unit import Unit


class BrokenPromise(AssertionError):
    def __init__(self, breach: Breach) -> None:
        super().__init__(str(breach))
        self.breach = breach


class JudgedPlant(VirtualPlant):
    """`run` raises BrokenPromise as soon as one is broken. Tell the judge of each fault that lasts."""

    def __init__(
        self, document: Document, files: Mapping[str, Document] | None = None, seed: int = 0
    ) -> None:
        super().__init__(document, files, seed)
        self.judge = Judge(self.world, self.note)
        self.facts = self.judge.facts

    def run(self, seconds, until=lambda: False):
        breaches = self.facts.breaches
        came_true = self.world.run(seconds, lambda: breaches or until())
        if breaches:
            raise BrokenPromise(breaches[0])
        return came_true

    def reload(self, document: Document) -> None:
        self.wait_for(self.start_reload(document).done)
        if problems := self.service.reloads.problems:
            raise BrokenPromise(Breach(4, "reload refused", problems[0]))

    def stop(self) -> None:
        self.facts.stopping = True
        super().stop()

    def rtu_master(self, host: str) -> RtuMaster:
        master = RtuMaster(self, host, next(self._ports), self.judge.requests.on_stray_reply)
        master.on_timeout = self.judge.requests.on_timeout
        return master

    def disturb(self, unit: Unit, seconds: float, cause: str = "a silent device") -> None:
        self.facts.disturb(self.facts.watches_of(unit), cause, seconds)

    def disturb_line(
        self, line: VirtualLine, seconds: float, cause: str = "a line that is out of order"
    ) -> None:
        self.judge.service.stall(self.facts.lines[line], cause, seconds)

    def lacks(self, unit: Unit, points: set[str]) -> None:
        """The instrument does not answer the requests for these points."""
        for watch in self.facts.watches_of(unit):
            watch.lacks |= points

    def freeze(self, seconds: float) -> None:
        self._stand_still()
        super().freeze(seconds)
        for line in self.facts.lines.values():
            service = self.judge.service
            # A peer that closes an idle connection on which nothing has answered counts as refusing.
            hangs_up = line.line.closes_when_idle_for <= seconds and any(w.unanswered for w in line.watches)
            interrupt = service.port_lost if hangs_up else service.stall
            interrupt(line, "a pause of the process", self.world.frozen_until - self.now)

    def hang(self, line: VirtualLine, seconds: float) -> None:
        self.note("the driver of a port", f"hangs for {seconds:.2f} s")
        self._stand_still()
        line.hangs_until = max(line.hangs_until, self.now + seconds)
        self.disturb_line(line, seconds, "a bus that hangs")

    def _stand_still(self) -> None:
        if all(self.facts.stood_still(line) < self.now - 1 for line in self.facts.lines.values()):
            self.facts.paused_at = self.now

    def start_reload(self, document: Document) -> "asyncio.Task[None]":
        self.facts.saved = [PlantFile({**document, "devices": {}}, {})]
        return super().start_reload(document)

    def on_file(self, addresses: AddressMap) -> None:
        self.judge.on_file(addresses, self.units)

    def on_reloaded(self) -> None:
        super().on_reloaded()
        self.judge.reloads.end()

    def on_event(self, unit: Unit, event: str) -> None:
        super().on_event(unit, event)
        self.judge.on_event(unit, event)

    def on_request(self, request: Request) -> None:
        super().on_request(request)
        self.judge.requests.on_request(request)

    def on_reply(self, request: Request) -> None:
        super().on_reply(request)
        self.judge.requests.on_reply(request)

    def on_log(self, record: logging.LogRecord) -> None:
        super().on_log(record)
        if record.exc_info:
            self.facts.breach(None, "an error", logging.Formatter().formatException(record.exc_info))

    def on_tick(self) -> None:
        super().on_tick()
        self.judge.tick()
