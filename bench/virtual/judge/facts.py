"""All that the judge knows: the plant files, the instruments, the faults, and what clients have asked."""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.virtual.judge.address_map import AddressMap
from bench.virtual.judge.client_request import Request
from bench.virtual.judge.codec import Value
from bench.virtual.judge.ledger import Breach, Ledger
from bench.virtual.judge.meaning import NOT_ALLOWED, NOTHING_SENT, Meaning
from bench.virtual.judge.plant_file import Device, PlantFile
from bench.virtual.judge.timing import PROBE_INTERVAL, REOPEN_INTERVAL, Pace
from bench.virtual.line import VirtualLine
from bench.virtual.unit import ANY, Unit
from bench.virtual.world import World
from bridge.simulator import M7003
from bridge.simulator.m7003.inputs import RANGES

NEVER = -math.inf
REFUSES = "a device that refuses a pinned setting"
REMOVED = "a reload has removed its device"


@dataclass
class Version:
    """One plant file. During a reload, both the old and the new one may be in force."""

    addresses: AddressMap
    since: float
    until: float = math.inf


@dataclass
class Outage:
    """A time in which a device need not be served."""

    cause: str
    began: float
    ends: float  # When the cause is gone. The bridge then needs time to notice.
    noticed_by: float
    back: float = math.inf  # When the device was seen to be served again.
    found: float = (
        math.inf
    )  # When it first refused a write afterwards, which shows that the bridge has found it.


@dataclass(eq=False)
class Asked:
    """A request, and what it means by each file that may have been in force when it arrived."""

    request: Request
    is_behind_others: bool  # Its connection had other requests under way.
    meanings: list[Meaning] = field(default_factory=list)
    may_write: set[bool] = field(default_factory=set)
    waited_until: float = NEVER  # Until then, an earlier write of its connection was under way.
    reached: bool = False  # An instrument has done something that only this request asked for.
    runs: dict[str, "Run"] = field(default_factory=dict)  # Of its commands, or of its pass-through frame.

    @property
    def meaning(self) -> Meaning | None:
        """None if a reload leaves that in doubt."""
        first, *others = self.meanings
        return first if all(other == first for other in others) else None

    @property
    def is_write(self) -> bool:
        return any(each.needs_rights for each in self.meanings)

    @property
    def refusals(self) -> set[int]:
        """It must get one of these, if there are any."""
        meaning = self.meanings[0]
        return meaning.refusals | (
            {NOT_ALLOWED} if meaning.needs_rights and True not in self.may_write else set()
        )

    @property
    def ended(self) -> float:
        """A write whose client has gone may run on, for nobody knows how long."""
        return min(self.request.answered, self.request.client.closed_at + 20)


class Run(NamedTuple):
    """Something that must happen at most once for each request that asks for it."""

    what: str
    at: float
    askers: list[Asked]  # It may have been for any of these.

    def book(self, tried: Collection[Asked] = ()) -> bool:
        """Gives it to an asker, if need be to one whose earlier run may have been another's."""
        askers = [each for each in self.askers if each not in tried and each.request.code not in NOTHING_SENT]
        for asker in sorted(askers, key=lambda each: self.what in each.runs):
            if self.what not in asker.runs or asker.runs[self.what].book([*tried, *askers]):
                asker.runs[self.what] = self
                return True
        return False


@dataclass(eq=False)
class LineWatch:
    line: VirtualLine
    watches: list["Watch"] = field(default_factory=list)
    # When each struck, and which instrument's habit it was, if it was one.
    faults: deque[tuple[float, Unit | None]] = field(default_factory=lambda: deque(maxlen=50))
    held_at: float = NEVER  # The last time that a request went unanswered, or a fault struck.
    unplugged_at: float = NEVER
    port_down_until: float = NEVER
    stalled_until: float = NEVER  # Until then, nothing that the bridge sends gets through.
    delay: float = 0.0  # The most that an instrument has added to the turnaround.
    busy_with_clients_at: float = NEVER  # When a client's write last had the line.
    fetched_at: float = NEVER  # When a client's read last had to wait for it.

    def faults_since(self, moment: float, besides: Unit | None = None) -> int:
        return sum(at >= moment and (unit is None or unit is not besides) for at, unit in self.faults)


@dataclass(eq=False)
class Watch:
    """What the judge keeps for one device. It outlives reloads."""

    unit: Unit
    line: LineWatch
    device: Device
    outage: Outage
    files: list[tuple[Version, Device]] = field(default_factory=list)
    in_file: bool = False  # The latest file has it.
    pace: Pace | None = None
    limit: float = 0.0  # The age limit of a measurement. An earlier, longer one lasts until `limit_until`.
    limit_until: float = NEVER
    standing_excuse: str | None = None  # A documented limit of the fourth promise that holds for it now.
    refuses_until: float = NEVER  # It has refused a pinned setting, and need not be served until then.
    latched_since: float = math.inf  # Its failsafe has surely been latched since then.
    reset_at: float = NEVER  # When the last request came that has released its latch.
    lacks: set[str] = field(default_factory=set)  # Points whose reads it does not answer.
    read_at: dict[frozenset[str], float] = field(default_factory=dict)  # When clients last read which points.
    writes: list[Asked] = field(default_factory=list)  # Recent ones.
    confirmed: dict[str, tuple[Value, float]] = field(default_factory=dict)  # The latest acknowledged writes.
    voided: dict[str, float] = field(default_factory=dict)  # When a write that moved each was acknowledged.
    stored: Counter[str] = field(default_factory=Counter)  # How often the bridge has changed each setting.
    sent: Counter[str] = field(default_factory=Counter)  # How many writes of each point may have been sent.
    written_at: deque[float] = field(default_factory=lambda: deque(maxlen=100))  # Of each frame that writes.
    disabled: set[bool] = field(default_factory=set)  # It has both while the judge cannot tell.
    switched_at: float = math.inf  # When that last changed. It is infinite while a change is under way.
    events: dict[str, float] = field(default_factory=dict)  # When the instrument last did each thing.
    answered_at: float = NEVER
    unanswered: list[float] = field(default_factory=list)  # The requests since then.
    restart_told_at: float = NEVER  # When the bridge read the flag of its latest restart.
    new_at: float = NEVER  # When the bridge last began to count its polls and its writes from nothing.

    @property
    def twin(self) -> "Watch | None":
        return next(
            (w for w in self.line.watches if w.unit is self.unit and w is not self and w.in_file), None
        )

    @property
    def lag(self) -> float:
        """Seconds until its instrument shows a value that has been written."""
        return getattr(self.unit.instrument, "lag", 0)

    def is_disabled_since(self, moment: float) -> bool:
        return self.disabled == {True} and self.switched_at < moment

    def was_written_since(self, moment: float) -> bool:
        return bool(self.written_at) and self.written_at[-1] >= moment

    def devices_since(self, moment: float) -> list[Device]:
        return [device for version, device in self.files if version.until >= moment]

    def happened(self, event: str, since: float) -> bool:
        return self.events.get(event, NEVER) >= since

    def excuse(self, since: float) -> str | None:
        """Why it need not have been served at some time since then, if there is a reason."""
        if self.outage.back > since:
            return self.outage.cause
        return REFUSES if self.refuses_until > since else self.standing_excuse

    def why_unreachable(self, since: float) -> str | None:
        """The same for its outputs, which must work even while it cannot be served."""
        return self.outage.cause if self.reachable_at > since else self.standing_excuse

    @property
    def reachable_at(self) -> float:
        outage, pace = self.outage, self.pace
        return min(outage.back, outage.found, outage.noticed_by + 1 + 4 * pace.set_up + 8 * pace.hold)

    def alike(self, point: str, value: Value | None, held: Value | None, error: float = 0.0) -> bool:
        """Whether a value is the one that is held, as far as the wire and `error` let anyone tell."""
        if held is ANY or value == held:
            return True
        if not isinstance(value, int | float) or not isinstance(held, int | float):
            return False
        apart, described = abs(value - held), self.device.points[point]
        if point.startswith("offset"):
            apart = abs((apart + 180) % 360 - 180)
        if not described.type.startswith("float"):
            return apart <= error + 1e-9
        if isinstance(self.unit.instrument, M7003) and "|" in described.units:
            # Its formats carry an input less exactly than it is held.
            codes = self.unit.held_since(f"{point[:3]}_type", self.unit.world.time - 60)
            error += 1.1e-4 * max(RANGES[code].high for code in codes)
        return apart <= error + 2e-7 * abs(held) + 1e-9


class Facts:
    def __init__(self, world: World, note: Callable[..., None]) -> None:
        self.world = world
        self.ledger = Ledger()
        self.breaches: list[Breach] = []
        self.versions: list[Version] = []
        self.saved: list[PlantFile] = []  # The latest file. Rights that it withdraws go before all else.
        self.lines: dict[VirtualLine, LineWatch] = {}
        self.watches: dict[str, Watch] = {}  # By name, with those that the file has dropped.
        self.open: dict[Request, Asked] = {}
        self.started = world.time
        self.stopping = False
        self.paused_at = NEVER  # When the bridge's process was last stopped.
        self._note = note

    @property
    def now(self) -> float:
        return self.world.time

    def live(self) -> list[Watch]:
        return [self.watches[name] for name in self.versions[-1].addresses.file.devices]

    def watches_of(self, unit: Unit) -> list[Watch]:
        """A pass-through twin has a watch of its own."""
        return [watch for watch in self.lines[unit.line].watches if watch.unit is unit]

    def versions_since(self, moment: float) -> list[Version]:
        return [version for version in self.versions if version.until >= moment]

    @property
    def reloaded_at(self) -> float:
        """When the latest file had come into force. It is infinite during a reload."""
        return self.versions[-2].until if self.versions[1:] else self.started

    def may_lack_rights(self, request: Request) -> bool:
        files = [*(version.addresses.file for version in self.versions_since(request.sent)), *self.saved]
        return not all(file.may_write(request.client.host) for file in files)

    def stood_still(self, line: LineWatch) -> float:
        """Until when the process, or the thread of this line, last stood still."""
        return max(self.world.frozen_until, line.line.hangs_until)

    def why_no_path(self, watch: Watch, since: float) -> str | None:
        """Why the bridge may have had no port for this device at some time since then."""
        line = watch.line
        if self.stopping:
            return "the bridge stops"
        if not watch.in_file or watch.new_at >= since:
            return "a reload has removed or moved its device"
        # A bridge that stands still cannot open the port again.
        delayed = self.stood_still(line) + REOPEN_INTERVAL if line.port_down_until > self.paused_at else NEVER
        return "its port is down" if max(line.port_down_until, delayed) + 0.11 >= since else None

    def disturb(
        self, watches: Iterable[Watch], cause: str, seconds: float = 0, notice: float = PROBE_INTERVAL
    ) -> None:
        """These need not be served for so long, nor until the bridge has had `notice` to find them again."""
        ends = self.now + seconds
        for watch in watches:
            outage = watch.outage
            if outage.back < math.inf:
                watch.outage = Outage(cause, self.now, ends, ends + notice)
            else:
                outage.found = math.inf
                outage.cause = cause if ends >= outage.ends else outage.cause
                outage.ends, outage.noticed_by = max(outage.ends, ends), max(outage.noticed_by, ends + notice)

    def breach(self, promise: int | None, rule: str, words: str, *watches: Watch) -> None:
        breach = Breach(promise, rule, words)
        self._note("BROKEN", breach)
        self.breaches.append(breach)
