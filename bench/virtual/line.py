"""A simulated line in virtual time, and the port by which the bridge reaches it."""

from collections.abc import Callable

from bench.virtual.world import World
from bridge.model import LineSettings
from bridge.protocols.base import PortDownError
from bridge.simulator.wire import Wire


class VirtualLine(Wire):
    def __init__(self, world: World, settings: LineSettings, seed: str, note: Callable[..., None]) -> None:
        super().__init__([], settings, seed=seed)
        self.world = world
        self.note = note  # It adds a line to the transcript.
        self.sent: list[tuple[float, bytes]] = []  # Every frame of the bridge, with its time.
        self.plugged = True
        self._host: _Port | None = None

    def open(self, settings: LineSettings) -> "_Port":
        if not self.plugged:
            raise PortDownError("cannot open it: it is unplugged")
        assert self._host is None, "the bridge has opened a port twice"
        self._host = _Port(self, settings)
        return self._host

    def unplug(self) -> None:
        self._unplug()

    def plug(self) -> None:
        self._plug()

    def babble(self, seconds: float) -> None:
        self._start_babble(seconds)

    def _now(self) -> float:
        return self.world.time

    def _at(self, due: float, action: Callable[[], None]) -> None:
        self.world.at(due, action)

    def _connect(self) -> None:
        self.note("is plugged in")

    def _disconnect(self) -> None:
        self.note("is unplugged")
        if self._host:
            self._host.dead = True
            self._host.arrival.set()

    def _deliver(self, data: bytes) -> None:
        if self._host:
            self._host.input += data
            self._host.arrival.set()

    def _host_baud(self) -> int | None:
        return self._host.settings.baud if self._host else None


class _Port:
    carries_parity = False

    def __init__(self, line: VirtualLine, settings: LineSettings) -> None:
        self.settings = settings
        self.input = b""
        self.arrival = line.world.event()
        self.dead = False
        self._line = line

    def change(self, line: LineSettings) -> None:
        self.settings = line

    def read(self, timeout: float) -> bytes:
        if timeout > 0 and not (self.input or self.dead):
            self.arrival.clear()
            self.arrival.wait(timeout)
        self._check()
        data, self.input = self.input, b""
        return data

    def write(self, data: bytes) -> None:
        self._check()
        self._line.sent.append((self._line.world.time, data))
        self._line._received(data)

    def recall(self) -> bool:
        return False  # What has been written has left already.

    def close(self) -> None:
        self._line._host = None

    def _check(self) -> None:
        if self.dead:
            raise PortDownError("lost it: it was unplugged")
