"""What a simulated line asks of an instrument and of its framing."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from bridge.model import LineSettings
from bridge.words import Value

Signal = float | Callable[[float], float]  # a pinned value, or a function of the clock


@dataclass(frozen=True, slots=True)
class Wave:
    middle: float
    swing: float
    period: float  # seconds
    phase: float = 0.0  # radians

    def __call__(self, now: float) -> float:
        return self.middle + self.swing * math.sin(math.tau * now / self.period + self.phase)


class Framing(ABC):
    """One protocol's receiver. The instruments of a line share it, so a byte is looked at only once."""

    patience: ClassVar[float]  # seconds after its first byte at which half a request is forgotten

    def __init__(self) -> None:
        self.buffer = b""
        self._begun = 0.0

    def feed(self, data: bytes, now: float) -> list[tuple[int | None, bytes]]:
        if now - self._begun > self.patience:
            self.buffer = b""
        fresh = not self.buffer
        requests = list(self.split(data))
        if fresh or requests:
            self._begun = now
        return requests

    @abstractmethod
    def split(self, data: bytes) -> Iterator[tuple[int | None, bytes]]:
        """The requests that `data` completes, each behind its address (None: for everyone)."""


class Instrument(ABC):
    framing: type[Framing]

    def __init__(self, address: int, line: LineSettings) -> None:
        self.address = address
        self.line = line
        self.powered = True
        self.flash_writes = 0
        self.flash_time = 0.0  # seconds by which a write to flash holds up its reply
        self.response_delay = 0.0  # seconds, on top of the line's turnaround
        self.takes_turns = False  # True where something keeps its replies from colliding with others
        self.stream: float | None = None  # seconds between frames that it sends unasked
        self.clock: Callable[[], float] = time.perf_counter
        self._lock = threading.RLock()
        self._ignores: Callable[[], bool] | None = None

    @abstractmethod
    def answer(self, request: bytes) -> bytes | None:
        """Act on a whole request. None is silence."""

    @abstractmethod
    def points(self) -> Mapping[str, Value | None]:
        """What it holds now, by the bridge's point names. None: no number, as for an input out of range."""

    @abstractmethod
    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        """A well-formed frame like the reply, but from this address and with another value."""

    @abstractmethod
    def off_topic(self, reply: bytes) -> bytes:
        """A well-formed frame like the reply, but to another command and with another value."""

    def pin(self, point: str, value: Value) -> None:
        """Hold an input at this value. Raises ValueError with the reason if it cannot."""
        raise ValueError("the simulator works it out from other values")

    def restart(self) -> None:
        """Forget what is not in flash. By default everything is."""
        return

    def meet(self, neighbours: Sequence["Instrument"]) -> None:
        """Learn who shares the line, where that matters."""
        return

    def streamed(self) -> bytes:
        """The frame to send every `stream` seconds."""
        return b""

    def hears(self, baud: int) -> bool:
        return self.powered and self.line.baud == baud

    def receive(self, request: bytes, ignores: Callable[[], bool] | None = None) -> bytes | None:
        """`answer`, from any thread. `ignores` is asked at a write whether only to acknowledge it."""
        with self._lock:
            self._ignores = ignores
            try:
                return self.answer(request)
            finally:
                self._ignores = None

    def holds(self, point: str) -> Value | None:
        with self._lock:
            return self.points()[point]

    def power_cycle(self) -> None:
        with self._lock:
            self.restart()
            self.powered = True

    def takes_write(self, *, flash: bool = True) -> bool:
        """Every write asks this before it changes anything, and is acknowledged either way."""
        if self._ignores is not None and self._ignores():
            return False
        self.flash_writes += flash
        return True

    def sample(self, signal: Signal) -> float:
        return signal(self.clock()) if callable(signal) else signal


def within(limit: float, value: Value) -> float:
    """A pinned value, which must fit the instrument's frames."""
    if abs(float(value)) > limit:
        raise ValueError(f"the simulator takes -{limit} to {limit}")
    return float(value)


def altered(data: bytes) -> bytes:
    """The data with its last bit flipped, which leaves a BCD or ASCII digit a digit."""
    return data[:-1] + bytes([data[-1] ^ 1]) if data else data
