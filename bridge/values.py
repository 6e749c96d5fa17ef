"""The latest values of a device, and what the rest of the bridge may ask of a running device."""

import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from enum import IntEnum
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
_CONSTANTS = {"test_float": 1234.5678, "test_uint32": 0x12345678}


class Snapshot(NamedTuple):
    """A device at one instant. The bus thread replaces it whole, so a reader never sees half a sample.

    Times are `time.monotonic()`. A snapshot goes stale by itself: no thread has to stay alive for that.
    """

    values: Mapping[str, Value | None] = {}  # None: the device has no good value, such as over range
    expires: Mapping[str, float] = {}
    fresh_until: float = NEVER  # no value outlives this
    good_until: float = NEVER  # after this, quality is `fault`
    fault: Quality = Quality.NOT_READ_YET
    problem: str = ""  # the last failure in words; empty after a good poll
    sampled: float | None = None  # the last good poll
    polls: int = 0
    errors: int = 0

    def expiry(self, point: str) -> float:
        """When a measured, identity, output or stored point goes stale."""
        return min(self.expires.get(point, NEVER), self.fresh_until)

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
            **_CONSTANTS,
        }


# A new value, or how to get it from the one that the instrument holds when the write's turn comes.
Wanted = Value | Callable[[Value], Value]


class Change(NamedTuple):
    point: str
    old: Value | None
    new: Value


class LiveDevice(Protocol):
    """A running device. Any thread may call these; none of them waits. Futures fail with ModbusError."""

    @property
    def device(self) -> Device: ...

    @property
    def snapshot(self) -> Snapshot: ...

    def vet(self, values: Mapping[str, Wanted]) -> object:
        """Raise the ModbusError that `write` would give, as far as that is known without the line."""

    def write(self, values: Mapping[str, Wanted], received: float) -> Future[list[Change]]:
        """Done once the instrument has confirmed and the snapshot shows it. The deadline runs from
        `received`. If cancelling the future succeeds, nothing was or will be sent."""

    def demand(self, points: Collection[str]) -> Future[None]:
        """Read these points of an on-demand device. A failed read is done too, and leaves them stale."""

    def forward(self, pdu: bytes, received: float) -> Future[bytes]:
        """Pass a Modbus request to a pass-through device, and give its reply or exception PDU."""
