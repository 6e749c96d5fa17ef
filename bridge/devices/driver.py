"""What a driver tells the bus: which request reads which points, and how each point is written."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bridge.model import Kind
from bridge.plant import Device
from bridge.protocols.base import Request
from bridge.words import Value

Values = dict[str, Value | None]  # None: the instrument has no good value, such as over range
Written = Mapping[str, Value]


@dataclass(frozen=True, slots=True, eq=False)
class Read:
    request: Request
    points: Collection[str]
    decode: Callable[[bytes], Values]  # raises BadReplyError for data that cannot be right
    optional: bool = False  # a device that refuses it is still healthy, and just lacks these points
    fallback: Sequence["Read"] = ()  # what takes its place for good once the device refuses it
    guarded: bool = False  # it is decoded by the driver's `basis`, so it counts only if `guard` then passes


class Ask(Protocol):
    def __call__(self, *requests: Request, owed: bool = False) -> bytes:
        """Send these with nothing between them, and give the last reply's data. A retry starts from the
        first. `owed` completes a write that has begun, so the write's deadline no longer applies."""


@dataclass(frozen=True, slots=True, eq=False)
class Setter:
    """Writes some of `points`. The bus reads them with `needs` before, and with `affects` after."""

    points: Collection[str]
    send: Callable[[Ask, Written], object]
    needs: Collection[str] = ()
    affects: Collection[str] = ()
    # Given what was written and what was known before. By default the points must read back as written.
    confirm: Callable[[Written, Values], bool] | None = None
    once: bool = False  # it may do harm to run twice, so a lost reply is no reason to send it again


class Sync(NamedTuple):
    """Sampling many devices at one instant. `read` gives no values for a sample that was read before."""

    trigger: Request
    read: Read


class Driver:
    """One for each device. A subclass fills in the attributes; the bus does all the talking."""

    probe: Read  # short, harmless, and with a reply that names the device
    guard: Read | None = None  # gives {"reset": 1} once after the device has restarted
    basis: Collection[str] = ()  # settings without which a measured value cannot be decoded
    seldom: Collection[str] = ()  # measured points that are read only as often as settings
    always: Collection[str] = ()  # read in each poll, mapped or not
    feed: Request | None = None  # keeps the device's watchdog from tripping
    sync: Sync | None = None

    def __init__(self, device: Device) -> None:
        self.device = device
        self.points = device.model.points
        self.known: Values = {}  # the latest that the instrument said; the bus keeps it up
        self.reads: list[Read] = []
        self.setters: list[Setter] = []  # in the order in which one request's points are written

    def pins(self) -> Written:
        """What the plant file wants the instrument to hold, given its state in `known`."""
        return self.device.settings

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        """Check what a point's own range cannot, and round as the instrument will. Raises BadValueError, or
        RefusedError for a state in which it takes no such write. What `known` lacks is not checked."""
        return values

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        if (
            isinstance(held, int | float)
            and isinstance(wanted, int | float)
            and self.points[name].type.is_float
        ):
            return abs(held - wanted) <= max((self.points[name].step or 0) / 2, 1e-7 * abs(wanted))
        return held == wanted

    def alarm(self) -> str:
        """What the log should tell of the state in `known`, if anything."""
        return ""

    def finish(self, ask: Ask) -> None:
        """Called after a group of writes, and after connecting in case the last group was cut short."""

    def succeed(self, old: Device) -> None:
        """This driver takes over a running instrument that the plant file described as `old` before."""

    def number(self, name: str) -> int:
        """A whole-numbered point that has been read."""
        value = self.known[name]
        assert isinstance(value, int), f"{name} is {value!r}"
        return value

    def of_kind(self, *kinds: Kind) -> set[str]:
        return {name for name, point in self.points.items() if point.kind in kinds}

    def polled(self, mapped: Collection[str]) -> set[str]:
        """The points that each poll reads."""
        changing = self.of_kind(Kind.MEASURED, Kind.OUTPUT)
        return changing.intersection(mapped).difference(self.seldom).union(self.always)

    def cover(self, points: Iterable[str]) -> list[Read]:
        """The fewest reads that give these points, and of those the shortest, in the driver's order."""
        wanted = set(points)
        useful = [(read, share) for read in self.reads if (share := wanted.intersection(read.points))]
        useful.sort(key=lambda pair: (-len(pair[1]), len(pair[0].request.frame) + pair[0].request.reply_size))
        chosen = set()
        for read, share in useful:
            if not wanted.isdisjoint(share):
                wanted -= share
                chosen.add(read)
        return [read for read in self.reads if read in chosen]
