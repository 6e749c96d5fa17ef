"""The values of the system points: the heartbeat, and how many devices are online."""

import math
import threading
from collections.abc import Callable, Collection, Iterable

from bridge.values import LiveDevice, Quality, Snapshot


class Heartbeat:
    """Counts the seconds in which every bus runs. It outlives a reload, and any thread may ask it."""

    def __init__(self, started: float, buses_run: Callable[[], bool]) -> None:
        self._buses_run = buses_run
        self._lock = threading.Lock()
        self._count = 0
        self._beat_at = started

    def at(self, now: float) -> tuple[int, float]:
        """The count, and when it may next change. The seconds are counted when somebody asks."""
        with self._lock:
            if (seconds := int(now - self._beat_at)) > 0:
                self._beat_at += seconds
                if self._buses_run():
                    # All ones is the sentinel, so the count wraps just short of it.
                    self._count = (self._count + seconds) % 0xFFFF
            return self._count, self._beat_at + 1


class SystemSample:
    """The named system points at one moment. They hold until `until`, or until a snapshot is replaced."""

    def __init__(
        self, names: Collection[str], heartbeat: Heartbeat, devices: Iterable[LiveDevice], now: float
    ) -> None:
        self.values: dict[str, int] = {}
        self.until = math.inf
        self.seen: list[tuple[LiveDevice, Snapshot]] = []
        if "heartbeat" in names:
            self.values["heartbeat"], self.until = heartbeat.at(now)
        if any(name != "heartbeat" for name in names):
            self.seen = [(device, device.snapshot) for device in devices]
            self._count_devices(now)

    def _count_devices(self, now: float) -> None:
        online = offline = 0
        for _, snapshot in self.seen:
            quality = snapshot.quality(now)
            if quality is Quality.GOOD:
                online += 1
                self.until = min(self.until, snapshot.good_until)
            elif quality is not Quality.DISABLED:
                offline += 1
        self.values |= {"devices_online": online, "devices_offline": offline, "all_online": int(not offline)}
