"""What a driver tells the bus: which request reads which points, and how each point is written.

A driver does no I/O and reads no clock. The bus chooses among its reads, tries again, reads back after a
write, and keeps `known` up to date.
"""

import math
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bridge.model import Kind
from bridge.plant import Device
from bridge.protocols.base import Request
from bridge.values import Diagnosis
from bridge.words import Value

Values = dict[str, Value | None]  # None means that there is no good value, as when over range.
Written = Mapping[str, Value]

RESTARTED = "restarted"  # The name under which `Driver.restart_flag` gives its bit.


@dataclass(frozen=True, slots=True, eq=False)
class Read:
    request: Request
    points: Collection[str]
    decode: Callable[[bytes], Values]  # Raises BadReplyError for data that cannot be right.
    fallback: Sequence["Read"] = ()  # These take its place if the device turns out not to have it.
    vital: bool = False  # A device that refuses it is of another model, and is not served.
    # With its checksum, the request spells a write to a module that has the checksum off. So it is sent
    # only to a device that has just answered.
    risky: bool = False
    twice: bool = False  # A reply can lose a part unnoticed, so a new value counts only once it is repeated.
    first: tuple[Request, ...] = ()  # These are sent before `request`, and `decode` gets all the data joined.
    wider: "Read | None" = (
        None  # A device that answers this one is served, even if it refuses the vital read.
    )


# A request, or several that are sent with nothing between them. A retry then starts from the first.
Send = Request | tuple[Request, ...]
# For a write of several steps. Each yield gives the reply's data, or raises the exchange's error.
Sending = Generator[Send, bytes, None]


@dataclass(frozen=True, slots=True, eq=False)
class Setter:
    """Writes some of `points`. The bus reads them and `needs` before, and reads them back after."""

    points: Collection[str]
    send: Callable[[Written], Send | Sending]  # It must take what it needs of `known` before its first write.
    needs: Collection[str] = ()
    affects: Collection[str] = ()  # Other points that change with it, or are decoded by it.
    # Judges a command by what was written and what was known before, once `affects` has been read back.
    confirm: Callable[[Written, Values], bool] | None = None
    once: bool = False  # It may do harm to run twice, so a lost reply is no reason to send it again.
    is_plain: bool = False  # Its frame holds only the values that are written, and nothing that was read.
    members: Sequence["Setter"] = ()  # It sends these in one frame. They take its place if that fails.


class Sync(NamedTuple):
    """Sampling many devices at one instant. `read` gives no values for a sample that was read before."""

    trigger: Request
    read: Read
    ordered: Callable[[], None]  # It is told when `trigger` is sent.


class Driver:
    """One for each device, for as long as it is in the plant. A subclass fills in the attributes."""

    probe: Read  # It is short and harmless, and its reply names the device.
    spare_probes: Sequence[Read] = ()  # For a device that answers, but not to `probe`.
    # Either of these shows cheaply that the instrument is still the one whose settings the bridge knows.
    restart_flag: Read | None = None  # It gives RESTARTED as 1, once, after each power-on.
    serial_number: str | None = None  # The name of the point.
    basis: Collection[
        str
    ] = ()  # The name that `decode_settings` has in drivers written for earlier releases.
    main: Collection[str] = ()  # What the instrument is there for. These keep their rate on a full line.
    seldom: Collection[str] = ()  # Measured points that by default are read only as often as settings.
    output_settings: Collection[str] = ()  # They change what an output means, so outputs wait for their pins.
    first_pins: Collection[str] = ()  # They guard the outputs, so no other pin may hold them back.
    feed: Request | None = None  # The broadcast that keeps the device's watchdog from tripping.
    sync: Sync | None = None
    unchecked = False  # Its replies have no checksum, so a reading that decides a write is taken twice.
    resends_outputs = False  # An output is sent even if the device holds that value already.
    falls_back_on_silence = True  # If False, only a refusal makes a read give way to its fallback.
    settle = 0.0  # Seconds that a written value may take to show in reads.

    def __init__(self, device: Device) -> None:
        self.device = device
        self.points = device.model.points
        # What the instrument is known to hold. An unverified point is left out, and one that the
        # instrument does not tell is None.
        self.known: Values = {}
        self.pending_settings: dict[str, Value] = {}  # The bridge has yet to write these once, unasked.
        self.unfinished = False  # `finish` has yet to be sent. The bus keeps this up.
        self.reads: list[Read] = []
        self.setters: list[Setter] = []  # In the order in which one request's points are written.

    @property
    def decode_settings(self) -> Collection[str]:
        """Without these, a measured value cannot be decoded. A subclass may set this as an attribute."""
        return self.basis

    @property
    def owed(self) -> dict[str, Value]:
        """The name that `pending_settings` has in drivers written for earlier releases."""
        return self.pending_settings

    def follow(self, device: Device) -> None:
        """A reload has given the same instrument this description."""
        self.device = device

    def reconnected(self) -> None:
        """Forget what the device has refused, since it may be another one now."""

    def always(self) -> Collection[str]:
        """Points that the bridge needs for itself, and so reads whether or not they are mapped."""
        return ()

    def pins(self) -> Written:
        """What the plant file wants the instrument to hold, given its state in `known`."""
        return self.device.settings

    def pins_need(self) -> Collection[str]:
        """The points that must be known before `pins` can be judged."""
        return self.device.settings

    def needs(self, setter: Setter) -> Collection[str]:
        """What must be read before this setter is used, given the state in `known`."""
        return setter.needs

    def stands_alone(self, name: str) -> bool:
        """Whether a write of this point may be a stop, which waits for no setting but `output_settings`."""
        return self.points[name].kind is Kind.OUTPUT

    def joined(self, setters: Sequence[Setter]) -> Sequence[Setter]:
        """These setters of outputs, with one in the place of each run of them that fits one frame."""
        return setters

    def single_outputs(self, name: str, value: Value) -> Written:
        """What a write of this point means, where the point stands for several outputs."""
        return {name: value}

    def undoes(self, name: str, value: Value, output: str, held: Value) -> bool:
        """Whether this write may move an output that holds this value."""
        if name in self.output_settings and not self.same(name, self.known.get(name), value):
            return True
        written, kept = self.single_outputs(name, value), self.single_outputs(output, held)
        return any(not self.same(each, written[each], kept[each]) for each in written.keys() & kept.keys())

    def only_reads(self, request: Request) -> bool:
        """Whether a request that a pass-through twin sends with a vendor's function changes nothing."""
        return any(read.request.frame == request.frame for read in self.reads)

    def takes_restart_flag(self, pdu: bytes, reply: bytes | None) -> bool:
        """Whether a twin's read has found the flag set, and so cleared it. With no reply, it may have."""
        return False

    def side_effects(self, setter: Setter) -> Collection[str]:
        """Points that this setter changes only in the state in `known`.

        If there are any, the write is sent even if the device holds the written values already.
        """
        return ()

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        """Check what a point's own range cannot, and round as the instrument will.

        Raises BadValueError, or RefusedError for a state in which the device takes no such write. What
        `known` lacks is not checked.
        """
        return values

    def stages(self, values: Written) -> Sequence[Written]:
        """The write in stages, where the instrument must not pass through the states between two settings."""
        return [values]

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        if (
            isinstance(held, int | float)
            and isinstance(wanted, int | float)
            and self.points[name].type.is_float
        ):
            return abs(held - wanted) <= max((self.points[name].step or 0) / 2, 1e-7 * abs(wanted))
        return held == wanted

    def needs_finishing(self, values: Written) -> bool:
        """Whether these, once written, would be lost at power-off without `finish`."""
        return False

    def finish(self) -> Send | Sending:
        """What is sent after a group of writes, or after connecting if the last group was cut short."""
        raise NotImplementedError

    def pinned(self, names: Collection[str]) -> None:
        """The bridge has just written these settings, because the instrument differed from the plant file."""

    def notices(self, last_said: Mapping[str, Value | None]) -> Sequence[Diagnosis]:
        """What the log and the page should tell of the instrument's state."""
        return ()

    def feed_within(self) -> float:
        """Seconds after which its watchdog may trip without `feed`."""
        return math.inf

    def ask_within(self) -> float:
        """Seconds after which it restarts if nobody has spoken to it."""
        return math.inf

    def number(self, name: str) -> int:
        """A whole-numbered point that has been read."""
        value = self.known[name]
        assert isinstance(value, int), f"{name} is {value!r}"
        return value

    def setters_of(self, names: Collection[str]) -> list[Setter]:
        return [setter for setter in self.setters if any(name in setter.points for name in names)]

    def all_stand_alone(self, names: Iterable[str]) -> bool:
        return all(map(self.stands_alone, names))

    def of_kind(self, *kinds: Kind) -> set[str]:
        return {name for name, point in self.points.items() if point.kind in kinds}


def cover(reads: Sequence[Read], points: Iterable[str]) -> list[Read]:
    """The fewest of these reads that give the points, and of those the shortest, in their own order."""
    wanted = set(points)
    useful = [(read, share) for read in reads if (share := wanted.intersection(read.points))]
    useful.sort(key=lambda pair: (-len(pair[1]), len(pair[0].request.frame) + pair[0].request.reply_size))
    chosen = set()
    for read, share in useful:
        if not wanted.isdisjoint(share):
            wanted -= share
            chosen.add(read)
    return [read for read in reads if read in chosen]
