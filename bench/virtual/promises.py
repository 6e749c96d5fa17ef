"""Judges a virtual plant by the four promises of docs/failures.md, against what its instruments really held.

It knows the plant file and the instruments' histories. Of the bridge it takes only what clients and the
metrics can see, and the period that `check` would print.
"""

import logging
import math
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from bench.virtual.client import Request
from bench.virtual.plant import Document, VirtualPlant
from bench.virtual.unit import ANY, Unit
from bridge.bus.load import load_warnings
from bridge.bus.traffic import Exchange
from bridge.model import Kind
from bridge.plant import Device, Failsafe, Feed, ModbusMode, OnStale
from bridge.simulator import M7003
from bridge.simulator.t7.native import T7Framing
from bridge.values import Quality, Snapshot
from bridge.words import Value

_NOTHING_SENT = (1, 2, 3, 6)
_LONGEST_REFRESH = 300.0
_LONGEST_PROBE_INTERVAL = 8.0
_DEAF = 0.55  # For how long a binary T7 may miss requests after another protocol's.
_POLL_BYTES = 450  # More than it takes to read all that any of the instruments measures.
# A write to a point whose name has one of these parts may also change points with one of those.
_SIDE_EFFECTS = {
    ("_type", "data_format", "_limit"): ("_limit", "alarm_mode"),
    ("direction", "output_range", "preset", "zero"): ("offset", "zero_mode"),
    ("watchdog_reset",): ("watchdog_enabled", "watchdog_timeout"),
}


class BrokenPromise(AssertionError):
    pass


@dataclass
class _Watch:
    """What the judge keeps for each unit."""

    disturbed_until: float = -math.inf  # Until then, it need not be served.
    served: bool = False  # It has been seen online since.
    served_since: float = math.inf
    spoilt_at: float = -math.inf  # When it last ignored a write, which only a read-back can show.
    lacks: set[str] = field(default_factory=set)  # Points whose reads it does not answer.
    periods: deque[float] = field(
        default_factory=lambda: deque([0.0], maxlen=40)
    )  # Planned, or seen between polls.
    sampled: float | None = None
    sampling_time: float = 0.0  # The longest that was planned for its line since its last poll.
    snapshot: Snapshot | None = None
    compared: tuple[object, object] = (None, None)
    differing: list[str] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)  # Recent writes to it.
    pinned: dict[str, float] = field(default_factory=dict)  # Until when the bridge may write each unasked.
    expected: Mapping[str, Value] = field(default_factory=dict)  # What a scripted test writes as raw bytes.
    was_disabled: bool = False
    unsafe_since: float = math.inf  # From when its failsafe is overdue.
    files: list[tuple[float, Device]] = field(default_factory=list)  # Its descriptions, from when each held.


class JudgedPlant(VirtualPlant):
    """`run` raises BrokenPromise as soon as one is broken."""

    def __init__(
        self, document: Document, files: Mapping[str, Document] | None = None, seed: int = 0
    ) -> None:
        super().__init__(document, files, seed)
        self.counts: Counter[str] = Counter()
        self.broken: list[str] = []
        self.started = self.now
        self._watches: dict[Unit, _Watch] = {}
        self._reached: set[Request] = set()  # Something that only this request asked for has been done.
        self._rights_lost: dict[str, float] = {}  # By host.
        self._starved_until: dict[object, float] = {}  # By line: until then its watchdogs may go unfed.
        self._fault_began: dict[object, float] = {}  # By line.
        self._targets: WeakKeyDictionary[Request, dict[Unit, dict[str, Value]]] = WeakKeyDictionary()
        self._ever: dict[str, Unit] = {}  # By name, with those that the file has dropped.
        self._requests: dict[str, deque[float]] = {}  # By host, the times of its latest requests.
        self._longest_deadline = 0.0  # Of any file that the plant has had.
        self._stopping = False
        self._recent_limits: dict[tuple[Unit, str, bool], float] = {}  # They take long to work out.
        self.world.on_wait = self._check_new_snapshots

    def run(self, seconds, until=lambda: False):
        came_true = self.world.run(seconds, lambda: self.broken or until())
        if self.broken:
            raise BrokenPromise(self.broken[0])
        return came_true

    def stop(self) -> None:
        self._stopping = True
        super().stop()

    # What the history tells the judge

    def disturb(self, unit: Unit, seconds: float) -> None:
        """The unit, or the way to it, is out of order for this long."""
        watch = self._watches[unit]
        watch.disturbed_until, watch.served = max(watch.disturbed_until, self.now + seconds), False

    def fault_begins(self, line: object) -> None:
        """Each device outlasts one fault on its line at a time, its own lost reply or a neighbour's death."""
        units = [unit for unit in self._watches if unit.line is line]
        lately = self.now - 4 * self._hold(units[0]) - self._poll_time(units[0])
        # Writes on a line that is overloaded already take the reserve that a fault would need.
        writes = (request for unit in units for request in self._watches[unit].requests)
        crowded = self._load(units[0]).overload and any(request.answered > self.now for request in writes)
        if crowded or self._fault_began.get(line, -math.inf) > lately:
            for unit in units:
                self.disturb(unit, 0)
        self._fault_began[line] = self.now

    def disturb_line(self, line: object, seconds: float) -> None:
        for unit in self._watches:
            if unit.line is line:
                self.disturb(unit, seconds)
        self._starved_until[line] = max(self._starved_until.get(line, -math.inf), self.now + seconds)

    def lacks(self, unit: Unit, points: set[str]) -> None:
        self._watches[unit].lacks |= points

    def expect(self, unit: Unit, values: Mapping[str, Value]) -> None:
        self._watches[unit].expected = values

    def freeze(self, seconds: float) -> None:
        super().freeze(seconds)
        for line in self._by_port.values():
            self.disturb_line(line, self.world.frozen_until - self.now)

    def may_write(self, hosts: Mapping[str, bool]) -> None:
        """The plant file in force gives these hosts these rights."""
        for host, allowed in hosts.items():
            self._rights_lost[host] = (
                math.inf if allowed else min(self._rights_lost.get(host, self.now), self.now)
            )

    # What happens

    def on_unit(self, unit: Unit) -> None:
        self._watches[unit] = _Watch(disturbed_until=max(self.now, self._starved_until.get(unit.line, 0)))
        unit.on_write, unit.on_event = self._judge_change, self._judge_event

    def _on_exchange(self, bus: str, exchange: Exchange) -> None:
        super()._on_exchange(bus, exchange)
        if exchange.device in self.service.devices and self.quality(exchange.device) is Quality.DISABLED:
            self._break(f"3: {exchange.device} is disabled, and is sent {exchange.sent!r}")

    def on_log(self, record: logging.LogRecord) -> None:
        super().on_log(record)
        if record.exc_info:
            self._break(f"an error in the bridge:\n{logging.Formatter().formatException(record.exc_info)}")

    def on_tick(self) -> None:
        super().on_tick()
        if self.now % 2 < 0.1:
            self._recent_limits.clear()
        for name, unit in self._live():
            self._check_values(name, unit)
            self._check_served(name, unit)
            self._check_failsafe(name, unit)

    def on_request(self, request: Request) -> None:
        super().on_request(request)
        if request.client.closed_at == math.inf:
            self._requests.setdefault(request.client.client.peer.host, deque(maxlen=500)).append(self.now)
        for unit in self._written(request):
            watch = self._watches[unit]
            watch.requests = [*(r for r in watch.requests if r.answered > self.now - 60), request]

    def on_reply(self, request: Request) -> None:
        super().on_reply(request)
        if request.writes:
            self.counts[
                f"writes refused with {request.code:02X}" if request.code else "writes acknowledged"
            ] += 1
            self._judge_write(request)
        elif request.places:
            self.counts["reads refused" if request.code else "reads compared"] += 1
            self._judge_read(request)

    def _wire(self, plant):
        before = {unit: (unit.line.settings, unit.device) for unit in self.units.values()}
        super()._wire(plant)
        self._ever |= self.units
        self._longest_deadline = max(
            self._longest_deadline, *(bus.write_deadline for bus in plant.buses.values())
        )
        for unit in self.units.values():
            watch, device = self._watches[unit], unit.device
            watch.files.append((self.now, device))
            pins = {
                *device.settings,
                *(("watchdog_enabled", "watchdog_timeout", "safe_relays") * bool(device.watchdog)),
            }
            # A watchdog that the file has dropped is disarmed whenever the module is next reached.
            ends = {name: math.inf if name == "watchdog_enabled" else self.now + 60 for name in watch.pinned}
            watch.pinned = {name: min(until, ends[name]) for name, until in watch.pinned.items()}
            watch.pinned |= dict.fromkeys(pins, math.inf)
            if unit not in before:
                self.disturb(unit, 0)
            elif before[unit][0] != unit.line.settings:
                self.disturb_line(unit.line, 1)
        return plant

    # 1. A value served as good is one that the instrument held, and no older than its limit.

    def _live(self) -> list[tuple[str, Unit]]:
        devices = self.service.devices
        return [
            (name, unit)
            for name, unit in self.units.items()
            if name in devices and devices[name].device.address == unit.device.address and unit.held
        ]

    def _check_new_snapshots(self) -> None:
        if hasattr(self, "service"):
            devices = self.service.devices
            for name, unit in self.units.items():
                if (
                    name in devices
                    and devices[name].snapshot is not self._watches[unit].snapshot
                    and unit.held
                ):
                    self._check_values(name, unit)

    def _check_values(self, name: str, unit: Unit) -> None:
        watch, snapshot, now = self._watches[unit], self.snapshot(name), self.now
        watch.snapshot = snapshot
        if snapshot.fault is Quality.DISABLED:
            self._check_disabled(unit)
        watch.periods[-1] = max(watch.periods[-1], self._planned(unit, unit.device.poll))
        watch.sampling_time = max(watch.sampling_time, self._load(unit).sampling_time)
        if snapshot.sampled != watch.sampled:
            watch.sampling_time = self._load(unit).sampling_time
            if watch.sampled is not None and snapshot.sampled is not None:
                watch.periods.append(snapshot.sampled - watch.sampled)
            watch.sampled = snapshot.sampled
        if watch.compared[0] is not snapshot.values or watch.compared[1] is not unit.held:
            watch.compared = snapshot.values, unit.held
            watch.differing = [
                point for point, _ in sorted(snapshot.values.items() - unit.held.items(), key=_name)
            ]
        for point in watch.differing:
            if now < snapshot.expiry(point):
                self._check_value(unit, point, snapshot.values[point], "is served")

    def _check_value(self, unit: Unit, point: str, value: Value | None, how: str) -> None:
        if value is None or _alike(unit, point, value, unit.held.get(point, ANY)):
            return
        past = next(
            (each for each in reversed(unit.past.get(point, ())) if _alike(unit, point, value, each.value)),
            None,
        )
        served = f"{unit.device.name}.{point} {how} as {value!r}"
        if self._unconfirmable(unit, point):
            return
        if past is None:
            self._break(f"1: {served}, which it has never held. It holds {unit.held[point]!r}")
        elif (age := self.now - past.until) > self._recent_limits.get(key := (unit, point, past.written), 1):
            self._recent_limits[key] = limit = self._limit(*key)
            # A process that stands still cannot see what its last frame has done.
            if age > limit and not (past.written and self.now <= self.world.frozen_until):
                self._break(f"1: {served}, {age:.2f} s after it changed. The limit is {limit:.2f} s")

    def _limit(self, unit: Unit, point: str, written: bool) -> float:
        kind = unit.device.model.points[point].kind
        source = getattr(unit.device.model, "sources", {}).get(point)
        seldom = point == "devices" or (source and source.seldom)
        limits = []
        for device in self._recent_files(unit):
            limit = device.stale_after or self._default_limit(unit, device.poll)
            if device.stale_after is None and point in device.poll_points:
                limit = max(limit, self._default_limit(unit, device.poll_points[point]))
            # The bridge must soon notice what its own write has changed. Anything else waits for the refresh.
            if kind is Kind.IDENTITY and (source or device.poll is None):
                limit = math.inf
            elif (kind in (Kind.SETTING, Kind.IDENTITY) and not written) or (
                seldom and not device.stale_after
            ):
                limit = max(
                    limit, 30 * _LONGEST_REFRESH if self._load(unit).full else 3 * (device.refresh or 30)
                )
            limits.append(limit)
        return max(limits) + 0.15  # A timer in an instrument is seen to have run out only at the next tick.

    def _default_limit(self, unit: Unit, poll: float | None) -> float:
        """Three periods, but long enough to outlast a neighbour's lost reply and a check of its settings."""
        setback = self._hold(unit) + max(self._hold(unit), 2 * self._poll_time(unit))
        period = (
            self._poll_time(unit)
            if poll is None
            else max([self._planned(unit, poll), *self._watches[unit].periods])
        )
        return max(1, 3 * period, period + setback) + self._watches[unit].sampling_time

    def _poll_time(self, unit: Unit) -> float:
        overhead = (
            max(unit.line.turnaround, self._load(unit).turnaround)
            + 0.005
            + self._bus(unit).for_device(unit.device).gap
        )
        return _POLL_BYTES * _byte_time(unit) + 16 * overhead

    def _hold(self, unit: Unit) -> float:
        """The longest that one exchange can keep the line."""
        mixed = len({each.framing for each in unit.line.instruments}) > 1
        return 2 * self._poller(unit)._line.longest_timeout + 90 * _byte_time(unit) + 0.1 + _DEAF * mixed

    def _planned(self, unit: Unit, poll: float | None) -> float:
        load, synchronized = self._load(unit), self._bus(unit).sync_sampling
        return (
            0
            if poll is None
            else max(load.kept_period(poll), load.kept_period(load.sampling_poll) * synchronized)
        )

    def _poller(self, unit: Unit):
        pollers = self.service.pollers
        return pollers.get(unit.device.bus) or next(iter(pollers.values()))

    def _load(self, unit: Unit):
        return self._poller(unit).load

    def _bus(self, unit: Unit):
        return self._poller(unit).bus

    def _recent_files(self, unit: Unit, seconds: float = 30) -> list[Device]:
        files = self._watches[unit].files
        ends = [*(since for since, _ in files[1:]), math.inf]
        return [device for (_, device), end in zip(files, ends, strict=True) if end > self.now - seconds]

    def _unconfirmable(self, unit: Unit, point: str) -> bool:
        """Where a setting cannot be read, nothing shows that an acknowledged write was ignored."""
        unreadable = (point, unit.device.protocol) == ("relay_polarity", "modbus") or point in self._watches[
            unit
        ].lacks
        return unreadable and self._watches[unit].spoilt_at > -math.inf

    def _judge_read(self, request: Request) -> None:
        units = {place.device: self.units.get(place.device) for place in request.places}
        if None in units.values() or request.sent < max(
            self._watches[u].files[-1][0] + 0.1 for u in units.values()
        ):
            return  # The map has changed under it.
        for name, unit in units.items():
            self._check_values(name, unit)
        healthy = all(self._is_served(unit, request.sent) for unit in units.values())
        if request.code:
            if healthy:
                self._break(f"4: {request} gets exception {request.code:02X}, although all is well")
            return
        values = request.values()
        for place in request.places:
            unit, point, value = units[place.device], place.point.name, values[place.name]
            if place.point.kind in (Kind.STATUS, Kind.COMMAND) or point in unit.device.dialect.lacks:
                continue
            if place.on_stale is not OnStale.HOLD or self.quality(place.device) is Quality.GOOD:
                self._check_value(unit, point, value, "is read")
            has_none = unit.held.get(point) in (None, ANY) or any(
                each.value in (None, ANY) for each in unit.past.get(point, ()) if each.until > self.now - 60
            )
            may_lack = point in self._watches[unit].lacks or point == "relay_polarity" or value == ""
            if value is None and healthy and not has_none and not may_lack:
                self._break(f"4: {place.name} reads as the sentinel, although all is well")

    # 2. A write is acknowledged only if the instrument holds it, and an exception tells the truth.

    def _written(self, request: Request) -> dict[Unit, dict[str, Value]]:
        """By the map in force when it was sent."""
        if request not in self._targets:
            self._targets[request] = written = {}
            for place in request.places if request.writes else ():
                if unit := self._ever.get(place.device):
                    written.setdefault(unit, {})[place.point.name] = request.writes[place.name]
        return self._targets[request]

    def _judge_write(self, request: Request) -> None:
        if request.code in _NOTHING_SENT and request in self._reached:
            self._break(
                f"2: {request} gets exception {request.code:02X}, but some of it has been carried out"
            )
        self._reached.discard(request)
        for unit, values in self._written(request).items() if not request.code else ():
            for point, value in values.items():
                if point in unit.held and not self._unconfirmable(unit, point):
                    since = [each.value for each in unit.past.get(point, ()) if each.until >= request.sent]
                    if not any(_alike(unit, point, value, held) for held in (unit.held[point], *since)):
                        self._break(f"2: {request} is acknowledged, but {point} is {unit.held[point]!r}")
                    if lag := getattr(unit.instrument, "lag", 0):
                        self.world.after(
                            lag + 0.01, lambda u=unit, p=point, v=value: self._check_kept(request, u, p, v)
                        )

    def _check_kept(self, request: Request, unit: Unit, point: str, value: Value) -> None:
        """A slow instrument must end at the last value that was acknowledged."""
        watch = self._watches[unit]
        rivals = [r for r in watch.requests if r is not request and r.answered >= request.sent]
        undisturbed = max(unit.restarted_at, watch.spoilt_at) < request.sent - 1 and point not in watch.pinned
        if undisturbed and not rivals and not _alike(unit, point, value, unit.held[point]):
            self._break(f"2: {request} was acknowledged, but {point} has ended at {unit.held[point]!r}")

    def judge_passed_through(self, unit: Unit, request: Request) -> None:
        pdu, watch = request.pdu, self._watches[unit]
        if unit.device.name in self.service.devices and self.quality(unit.device.name) is Quality.DISABLED:
            self._check_disabled(unit)
        if pdu[0] in (3, 4) and len(pdu) != 5:
            if request.code != 3:
                self._break(f"3: {request} is no proper read, and gets {request.reply!r}")
        elif request.code:
            calm = (
                request.sent > watch.disturbed_until + 5 + 2 * self._hold(unit)
                and unit in self.units.values()
                and not any(device.disabled for device in self._recent_files(unit))
            )
            single_fault = self._fault_began.get(unit.line, -math.inf) > request.sent - 5
            if request.code == 0x0B and pdu[0] != 6 and calm and not single_fault and not self._stopping:
                self._break(f"4: {request} gets exception 0B, although the device answers it")
        elif pdu[0] == 4 and request.reply[2:] != pdu[1:3]:  # An input register holds its own address.
            self._break(f"1: {request} gets {request.reply.hex(' ')}")
        elif pdu[0] == 6 and request.sent > self._rights_lost.get(request.client.client.peer.host, math.inf):
            self._break(f"3: {request} is carried out for a client that may not write")

    # 3. No output moves unless a client that may write asked for it in time, or the plant file says so.

    def _judge_change(self, unit: Unit, changes: Mapping[str, Value | None]) -> None:
        watch, points = self._watches[unit], unit.device.model.points
        lag = getattr(unit.instrument, "lag", 0)
        sent_at = self.now - lag
        live = [r for r in watch.requests if r.sent <= sent_at <= r.answered + 1e-3]
        for point, value in changes.items():
            is_output = points[point].kind is Kind.OUTPUT
            if not points[point].writable or any(_may_change(name, point) for name in watch.expected):
                continue
            if is_output and self._is_failsafe(unit, point, value, sent_at):
                self.counts["failsafe writes"] += 1
                continue
            askers = [
                r
                for r in live
                if self._asks_for(r, unit, point, value) and self._in_time(r, unit, is_output, sent_at)
            ]
            pins = [name for name, until in watch.pinned.items() if until > self.now]
            if not is_output and (point == "alarm_mode" or any(_may_change(pin, point) for pin in pins)):
                self._check_alarms(unit, point, askers)
            elif len(askers) == 1:
                self._reached.add(askers[0])
                self._check_alarms(unit, point, askers)
            elif not askers and sent_at - unit.restarted_at > 2 + self._poll_time(unit):
                # Only a restart between the read of the relays and their write cannot be seen.
                self._break(
                    f"3: {unit.device.name}.{point} becomes {value!r}, which nobody has asked for in time"
                )
            if is_output and askers:
                self._check_pins_came_first(unit, point)

    def _silent_for(self, failsafe: Failsafe, at: float) -> float:
        """A failsafe of the simulation names single hosts, or none."""
        named = [str(network.network_address) for network in failsafe.client or ()]
        hosts = named or [host for host in self._requests if self._rights_lost.get(host, 0) == math.inf]
        times = [time for host in hosts for time in self._requests.get(host, ()) if time <= at]
        return at - max(times, default=self.started)

    def _is_failsafe(self, unit: Unit, point: str, value: Value | None, sent_at: float) -> bool:
        # A request may come while the line is held, and a stopped process hears none.
        was_frozen = self.world.frozen_until >= sent_at - 20
        lately = [sent_at - self._hold(unit) * n / 50 for n in range(51)]
        for failsafe in (device.failsafe for device in self._recent_files(unit, 5) if device.failsafe):
            if _sets(unit, failsafe.outputs, point, value) and (
                was_frozen or any(self._silent_for(failsafe, at) >= failsafe.after for at in lately)
            ):
                return True
        return False

    def _check_failsafe(self, name: str, unit: Unit) -> None:
        watch, failsafe = self._watches[unit], unit.device.failsafe
        if failsafe is None or failsafe.client is None or self._stopping:
            return
        since = max(watch.files[-1][0], self.world.frozen_until, watch.disturbed_until)
        overdue = min(self._silent_for(failsafe, self.now), self.now - since) - failsafe.after
        if (
            overdue > 0.2 + 2 * self._hold(unit) + self._poll_time(unit)
            and not self.snapshot(name).failsafe_active
        ):
            self._break(f"3: the failsafe of {name} is not active, {overdue:.2f} s after it was due")
        # An alarm or a tripped watchdog owns a relay, and a client may move one by hand.
        free = not (unit.held.get("alarm_mode") or unit.held.get("watchdog_tripped"))
        by_hand = any(r.answered > self.now - self._silent_for(failsafe, self.now) for r in watch.requests)
        unsafe = any(
            not _alike(unit, point, value, unit.held[point]) for point, value in failsafe.outputs.items()
        )
        if not (overdue > 0 and unsafe and free and not by_hand and self._is_served(unit, self.now)):
            watch.unsafe_since = math.inf
        elif self.now - (unsafe_since := min(self.now, watch.unsafe_since)) > 8 + 4 * self._poll_time(unit):
            self._break(f"3: {name} does not get its failsafe outputs")
        else:
            watch.unsafe_since = unsafe_since

    def _check_disabled(self, unit: Unit) -> None:
        watch = self._watches[unit]
        asked = any(self._written(r)[unit].get("disabled") for r in watch.requests) or watch.was_disabled
        if not (asked or any(device.disabled for _, device in watch.files)):
            self._break(f"4: {unit.device.name} is disabled, which nobody has asked for")
        watch.was_disabled = True
        self.disturb(unit, 0)

    def _asks_for(self, request: Request, unit: Unit, point: str, value: Value | None) -> bool:
        values = self._written(request).get(unit, {})
        if unit.device.model.points[point].kind is not Kind.OUTPUT:
            return any(_may_change(name, point) for name in values)
        return _sets(unit, values, point, value)

    def _in_time(self, request: Request, unit: Unit, is_output: bool, sent_at: float) -> bool:
        lost = min(self._rights_lost.get(request.client.client.peer.host, math.inf), request.client.closed_at)
        if lost < request.sent:
            return False
        if not is_output:  # Settings that have begun are finished.
            return True
        deadline = request.sent + self._longest_deadline
        waited = (
            self._hold(unit) + 0.4 + max(0, self.world.frozen_until - lost)
        )  # For the line, or a busy device.
        return sent_at <= deadline + 0.01 + self._poll_time(unit) / 8 and sent_at <= lost + waited

    def _check_pins_came_first(self, unit: Unit, output: str) -> None:
        watch = self._watches[unit]
        for point, value in unit.device.settings.items():
            pinned_throughout = all(d.settings.get(point) == value for d in self._recent_files(unit, 5))
            late = unit.held[point] != value and pinned_throughout and point == "relay_polarity"
            if late and watch.spoilt_at < unit.fitted_at:
                self._break(
                    f"3: {unit.device.name}.{output} is written before {point} is as the plant file says"
                )

    def _check_alarms(self, unit: Unit, point: str, askers: list[Request]) -> None:
        if point.endswith("_type") and isinstance(unit.instrument, M7003) and unit.instrument.alarms_on:
            files = self._recent_files(unit, 60)
            asked = [self._written(r)[unit] for r in askers if point not in unit.device.settings]
            asked = asked or [files[0].settings] * (len(files) == 1)
            if asked and all(
                any(n.startswith(point[:3]) and n.endswith("_limit") for n in each) for each in asked
            ):
                self._break(
                    f"3: {unit.device.name}.{point} changes while alarms are on and its limit has not"
                )

    def _judge_event(self, unit: Unit, event: str) -> None:
        self.note(f"instrument {unit.device.name}", event)
        watch = self._watches[unit]
        if event == "ignores a write":
            watch.spoilt_at = self.now
            self.disturb(unit, 0)
            return
        if self._stopping or unit not in self.units.values():
            return
        unfed = max(watch.disturbed_until, self._starved_until.get(unit.line, -math.inf))
        if event == "trips its watchdog":
            timeout = unit.instrument.watchdog_timeout / 10
            neighbours, warned = [u for u in self._watches if u.line is unit.line], self._is_warned_of(unit)
            by_client = any(
                d.watchdog and d.watchdog.feed is Feed.CLIENT
                for u in neighbours
                for d in self._recent_files(u, 40)
            )
            if not (warned or by_client or unfed > self.now - timeout - 1):
                self._break(f"3: {unit.device.name} trips its watchdog of {timeout} s")
        elif not self._is_served(unit, self.now - unit.instrument.reset_time - 1):
            self.disturb(unit, 0)
        elif unit.instrument.reset_time > 4 * self._hold(unit) * self._load(unit).stretch:
            self._break(f"3: {unit.device.name} {event}")
        else:
            self.disturb(unit, 0)

    def _is_warned_of(self, unit: Unit) -> bool:
        """Whether the bridge calls its watchdog too short for its line, or would if it were enabled."""
        files = [replace(device, disabled=False) for device in self._recent_files(unit, 40)]
        return any("watchdog" in text for text in load_warnings("", files, self._load(unit)))

    # 4. A healthy device stays served, whatever the bridge or a neighbour is doing.

    def _is_served(self, unit: Unit, since: float) -> bool:
        watch = self._watches[unit]
        # A plant file may ask for more than its line can give.
        tight = any(
            d.stale_after and d.stale_after < self._default_limit(unit, d.poll)
            for d in self._recent_files(unit)
        )
        # So does one that puts other protocols beside a binary T7, which then misses requests for a while.
        framings = {instrument.framing for instrument in unit.line.instruments}
        tight = tight or (T7Framing in framings and len(framings) > 1)
        # On a very slow line, feeding a short watchdog leaves little time for anything else.
        tight = tight or any(
            each.line is unit.line and each.device.watchdog.timeout < 300 * _byte_time(unit)
            for each in self.units.values()
            if each.device.watchdog
        )
        return watch.served and watch.served_since <= since and not tight and not self._stopping

    def _check_served(self, name: str, unit: Unit) -> None:
        watch, good = self._watches[unit], self.quality(name) is Quality.GOOD
        if "flash_writes_per_hour" in str(self.snapshot(name).problem):
            self.disturb(unit, 0)  # Clients have used up the writes that its pinned settings need.
        elif watch.served:
            if not good and self._is_served(unit, self.now):
                self._break(
                    f"4: {name} has quality {self.quality(name).words!r}: {self.snapshot(name).problem}"
                )
        else:
            self._check_back(name, unit, good)

    def _check_back(self, name: str, unit: Unit, good: bool) -> None:
        watch = self._watches[unit]
        # It may take a poll to notice a swap, and the bridge may then be between two probes.
        noticed = (
            watch.disturbed_until + 2 * self._default_limit(unit, unit.device.poll) + _LONGEST_PROBE_INTERVAL
        )
        sampled = self.snapshot(name).sampled or -math.inf
        if good and sampled > noticed - _LONGEST_PROBE_INTERVAL + 2:
            watch.served, watch.served_since = True, self.now
            self.counts["recoveries"] += 1
        elif not good and not self._stopping and not unit.device.stale_after:
            set_up = 4 * len(unit.line.instruments) * (self._poll_time(unit) + 4 * self._hold(unit))
            if self.now > noticed + 30 + set_up:
                self._break(f"4: {name} is not back: {self.snapshot(name).problem}")

    def _break(self, words: str) -> None:
        self.note("BROKEN", words)
        self.broken.append(f"promise {words}" if words[0].isdigit() else words)


def _byte_time(unit: Unit) -> float:
    return unit.line.settings.byte_time * (2.2 if unit.line.modbus_mode is ModbusMode.ASCII else 1)


def _name(item: tuple[str, object]) -> str:
    return item[0]


def _may_change(written: str, point: str) -> bool:
    return written == point or any(
        any(part in written for part in causes) and any(part in point for part in effects)
        for causes, effects in _SIDE_EFFECTS.items()
    )


def _sets(unit: Unit, values: Mapping[str, Value], output: str, value: Value | None) -> bool:
    if "relays" in values and output.startswith("relay"):
        return int(values["relays"]) >> int(output[-1]) & 1 == value
    return output in values and _alike(unit, output, values[output], value)


def _alike(unit: Unit, point: str, one: Value | None, held: Value | None) -> bool:
    if held is ANY or one == held:
        return True
    if not isinstance(one, int | float) or not isinstance(held, int | float):
        return False
    if point.startswith("offset"):
        return abs((one - held + 180) % 360 - 180) < 0.001
    # An M-7003's formats carry an input less exactly than it is held.
    slack = 0.051 if "|" in unit.device.model.points[point].units else 1e-4
    return isinstance(one, float) and abs(one - held) <= slack
