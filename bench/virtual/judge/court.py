"""The judge. It is told of all that happens, and hands each thing to the promise that it concerns."""

from collections.abc import Callable, Mapping
from functools import partial

from bench.virtual.judge.address_map import AddressMap
from bench.virtual.judge.codec import Value
from bench.virtual.judge.disabling import Disabling
from bench.virtual.judge.facts import Facts, Watch
from bench.virtual.judge.forwarded import Forwarded
from bench.virtual.judge.guards import Guards
from bench.virtual.judge.outputs import Outputs
from bench.virtual.judge.reloads import Reloads
from bench.virtual.judge.requests import Requests
from bench.virtual.judge.service import Service
from bench.virtual.judge.status import Status
from bench.virtual.judge.values import Values
from bench.virtual.judge.writes import Writes
from bench.virtual.unit import FEED, Unit
from bench.virtual.world import World

_REVIEW_EVERY = 0.5
_REFUSALS = (b"?", b"!\r", b"!21\r")  # Under DCON. The last is a bare `!` with its checksum.
_RESTARTS = ("has been swapped", "has been switched off and on", "restarts for want of a request")


class Judge:
    def __init__(self, world: World, note: Callable[..., None]) -> None:
        self.facts = facts = Facts(world, note)
        self.service, self._guards, self._disabling = Service(facts), Guards(facts), Disabling(facts)
        self.status = Status(facts, self.service, self._guards, self._disabling)
        self.values, self._writes = Values(facts, self.status), Writes(facts, self._guards)
        self._outputs = Outputs(facts, self._guards)
        self._forwarded = Forwarded(facts, self._outputs, self._guards)
        self.reloads = Reloads(facts, self.service, self._disabling)
        self.requests = Requests(
            facts, self.status, self.values, self._writes, self._forwarded, self._guards, self._disabling
        )
        self._ticked = self._reviewed = world.time

    def on_file(self, addresses: AddressMap, units: Mapping[str, Unit]) -> None:
        self.reloads.begin(addresses, units)
        for unit in units.values():
            unit.on_request, unit.on_write = partial(self._on_frame, unit), partial(self._on_write, unit)
            unit.on_streamed = partial(self._on_streamed, unit)

    def on_event(self, unit: Unit, event: str) -> None:
        for watch in self.facts.watches_of(unit):
            watch.events[event] = self.facts.now
            if event in _RESTARTS:
                self._on_restart(watch, event)
            elif event == "ignores a write":
                self.facts.disturb([watch], "an ignored write")
            elif event == "refuses a write":
                self.service.on_refusal(watch)
            elif event == "is changed by another master":
                self.service.on_meddling(watch)
            elif event == "trips its watchdog" and not watch.device.passes_through:
                self._guards.on_trip(watch)

    def tick(self) -> None:
        facts = self.facts
        if not facts.stopping:
            self.service.account(facts.now - self._ticked)
        self._ticked = facts.now
        self._guards.note_waiting(facts.open.values())
        if facts.now > self._reviewed + _REVIEW_EVERY:
            self._reviewed = facts.now
            self.requests.review()
            self.service.plan()
            for watch in facts.live():
                self.service.check_pins(watch)
                self._guards.check_failsafe(watch)

    def _on_restart(self, watch: Watch, event: str) -> None:
        if event == "has been switched off and on":
            self._writes.on_power_cycle(watch)
        elif event == "restarts for want of a request" and not watch.device.passes_through:
            self._guards.on_neglect(watch)
        self.service.on_restart(watch)

    def _on_streamed(self, unit: Unit) -> None:
        for watch in self.facts.watches_of(unit):
            self.service.on_request(watch, answered=True)

    def _on_frame(self, unit: Unit, frame: bytes, reply: bytes | None) -> None:
        now, watches, wire = self.facts.now, self.facts.watches_of(unit), unit.device.dialect.wire
        if wire == "dcon" and frame.startswith(FEED):
            self._guards.on_feed(watches[0])
        is_for_all = (
            frame[1:3] == b"**" if wire == "dcon" else wire == "t7" and frame[0] != unit.device.address
        )
        if is_for_all:
            return
        self._disabling.on_frame(watches, frame)
        for watch in watches:
            self.service.on_request(watch, reply is not None)
            if reply and (reply[1] & 0x80 if wire == "modbus" else reply.startswith(_REFUSALS)):
                watch.events["refuses a request"] = now
            if unit.wrote and unit.asked_at >= now - 1e-6:
                watch.written_at.append(now)
            if watch.device.passes_through:
                self._forwarded.on_frame(watch, frame, reply)

    def _on_write(self, unit: Unit, frame: bytes, changes: Mapping[str, Value | None]) -> None:
        modelled, *twins = sorted(self.facts.watches_of(unit), key=lambda each: each.device.passes_through)
        if not modelled.device.passes_through:
            passed_through = any(self._forwarded.askers(twin, frame[1:-2]) for twin in twins)
            self._outputs.on_write(modelled, changes, passed_through)
