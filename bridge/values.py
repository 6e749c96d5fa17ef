"""The latest values of a device, and what the rest of the bridge may ask of a running device."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import NamedTuple, Protocol

from bridge.model import Kind, Point
from bridge.plant import Device
from bridge.words import Type, Value

NEVER = -math.inf


class Quality(IntEnum):
    GOOD = 0
    NOT_READ_YET = 1
    NO_REPLY = 2
    BAD_REPLY = 3
    PORT_DOWN = 4
    DISABLED = 5

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


STATUS_POINTS = (
    Point("online", Kind.STATUS, Type.BOOL, "1 while quality is good"),
    Point("quality", Kind.STATUS, Type.UINT16, "State of the device", choices={q: q.words for q in Quality}),
    Point("age", Kind.STATUS, Type.FLOAT32, "Time since the last good poll", "s"),
    Point("polls", Kind.STATUS, Type.UINT32, "Good polls; wraps to 0"),
    Point("errors", Kind.STATUS, Type.UINT32, "Failed exchanges; wraps to 0"),
    Point("test_float", Kind.STATUS, Type.FLOAT32, "Always 1234.5678: shows the client's word order"),
    Point("test_uint32", Kind.STATUS, Type.UINT32, "Always 305419896 (0x12345678)"),
)
DISABLED = Point("disabled", Kind.STATUS, Type.BOOL, "1 takes the device out of service", settable=True)
FAILSAFE_RESET = Point(
    "failsafe_reset", Kind.STATUS, Type.BOOL, "1 releases a latched failsafe; reads as 0", settable=True
)
# A model that has a point of its own under one of these names keeps it, and lacks this one.
SERVICE_POINTS = (
    DISABLED,
    Point("failsafe_active", Kind.STATUS, Type.BOOL, "1 while its failsafe is in force"),
    FAILSAFE_RESET,
)
_CONSTANTS = {"test_float": 1234.5678, "test_uint32": 0x12345678, "failsafe_reset": 0}


class Diagnosis(NamedTuple):
    """Something that is wrong, in parts, so that the log and the page can each word it their own way."""

    summary: str  # It follows the name of the device or bus, as "does not answer" does.
    cause: str
    remedy: str = ""
    fault: bool = True  # False makes it a warning.
    garbled: bool = False  # Bytes have come that are nothing like a reply.

    def __str__(self) -> str:
        return ". ".join(part for part in (self.cause, self.remedy) if part)


class Limits(NamedTuple):
    """How old a device's values may be, in seconds."""

    usual: float = 0.0  # This is the device's `stale_after`.
    own: Mapping[str, float] = {}  # Settings, identity and `poll_points` have limits of their own.
    # On a full line, the page and the metrics show a point that no client reads for this long.
    background: float = 0.0


class Snapshot(NamedTuple):
    """A device at one instant. The bus thread replaces it whole, so a reader never sees half a sample.

    Times are those of `bridge.clock`. A snapshot goes stale by itself, even if the bus thread hangs.
    """

    values: Mapping[str, Value | None] = {}  # None means that there is no good value, as when over range.
    read_at: Mapping[str, float] = {}
    limits: Limits = Limits()
    fresh_until: float = NEVER  # No value outlives this.
    good_until: float = NEVER  # After this, the quality is `fault`.
    fault: Quality = Quality.NOT_READ_YET
    problem: Diagnosis | None = None  # The last failure, until the next good poll.
    notices: tuple[Diagnosis, ...] = ()  # What is wrong although the device is served.
    sampled: float | None = None  # When the last good poll began.
    polls: int = 0
    errors: int = 0
    failsafe_active: bool = False

    def expiry(self, point: str) -> float:
        """When a point becomes too old for a Modbus client."""
        if (read_at := self.read_at.get(point)) is None:
            return NEVER
        return min(read_at + self.limits.own.get(point, self.limits.usual), self.fresh_until)

    def shown_until(self, point: str) -> float:
        """When a point becomes too old for the page and the metrics, which cannot have it fetched."""
        if (read_at := self.read_at.get(point)) is None:
            return NEVER
        usual, own, background = self.limits
        return min(read_at + max(own.get(point, usual), background), self.fresh_until)

    def quality(self, now: float) -> Quality:
        return Quality.GOOD if now < self.good_until else self.fault

    def status(self, now: float) -> dict[str, Value | None]:
        """The values of the status points."""
        quality = self.quality(now)
        return {
            "online": int(quality is Quality.GOOD),
            "quality": int(quality),
            "age": None if self.sampled is None else max(0.0, now - self.sampled),
            # All ones is the sentinel, so the counters wrap just short of it.
            "polls": self.polls % 0xFFFFFFFF,
            "errors": self.errors % 0xFFFFFFFF,
            "disabled": int(quality is Quality.DISABLED),
            "failsafe_active": int(self.failsafe_active),
            **_CONSTANTS,
        }


# A new value, or how to get it from the one that the instrument holds when the write's turn comes.
Wanted = Value | Callable[[Value], Value]


class Outcome(Enum):
    DONE = auto()  # The instrument holds it.
    IGNORED = auto()  # It was a 0 for a command that acts only on 1.
    UNCONFIRMED = auto()  # It was sent, and the instrument may or may not hold it.


class Change(NamedTuple):
    old: Value | None
    new: Value
    outcome: Outcome


@dataclass(slots=True)
class Ticket:
    """Goes with one device's part of a client's request, and records how far that got."""

    received: float  # The deadline runs from here.
    # Raises ModbusError once the client has gone or lost its rights. It is asked before anything is sent.
    check: Callable[[], None] = lambda: None
    sent: bool = False  # The instrument may have carried out some of it.
    changes: dict[str, Change] = field(default_factory=dict)  # A point that is not here was not sent.
    others: Sequence["Ticket"] = ()  # Those of the same request, for its other devices.
    expires: float = math.inf  # An RTU master stops waiting then, whatever the bus's deadline is.

    def deadline(self, allowed: float) -> float:
        """After this, nothing may be begun. `allowed` is the bus's `write_deadline`."""
        return min(self.received + allowed, self.expires)

    @property
    def has_begun(self) -> bool:
        """Whether any instrument may have carried out some of the request."""
        return self.sent or any(other.sent for other in self.others)


class LiveDevice(Protocol):
    """A running device. Any thread may call these, and none of them waits. Futures fail with ModbusError."""

    @property
    def device(self) -> Device: ...

    @property
    def snapshot(self) -> Snapshot: ...

    @property
    def online(self) -> bool: ...

    def note_read(self, points: frozenset[str]) -> None:
        """A client reads these points, so they are to keep their rate on a full line."""

    def fetch(self, points: Collection[str]) -> Future[None]:
        """Read these points now. If the device does not answer, that is done too, and leaves them stale."""

    def validate(self, values: Mapping[str, Wanted]) -> None:
        """Raise the ModbusError that `write` would give, as far as that is known without the line."""

    def single_outputs(self, name: str, value: Value) -> Mapping[str, Value]:
        """What a write of this point means, where the point stands for several outputs."""

    def dry_run(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        """As `validate`, but after reading from the instrument whatever the verdict depends on."""

    def write(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        """Done once the instrument has confirmed the values and the snapshot shows them."""

    def set_disabled(self, disabled: bool) -> Future[bool]:
        """Take the device out of service, or put it back. Gives whether it was disabled before."""

    def reset_failsafe(self) -> Future[bool]:
        """Release the latch. Gives whether it was latched."""

    def forward(self, pdu: bytes, ticket: Ticket) -> Future[bytes]:
        """Pass a Modbus request to a pass-through device, and give its reply or exception PDU."""
