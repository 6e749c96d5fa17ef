"""Which of its driver's reads a device really answers. It is learned anew at each connection."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from bridge.back_off import BackOff
from bridge.devices.driver import Driver, Read, cover
from bridge.model import Kind

_RETRY = BackOff(1.0, 300.0)  # Between tries of a read that the device does not answer.
_REJOIN = BackOff(4.0, 300.0)  # Between tries of a read that its fallback has replaced.
_RETRY_INDISPENSABLE = BackOff(1.0, 8.0)


class _Unanswered(NamedTuple):
    """How often in a row a read has been given up, and when it gets its next try."""

    times: int
    retry_at: float


class SupportedReads:
    """The reads that are left to choose from, when some of the driver's get no answer."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.reads = list(driver.reads)  # With fallbacks in the places of the reads that they replace.
        self.probes = [driver.probe, *driver.spare_probes]  # The one that was last answered comes first.
        self.answered: set[Read] = set()
        self.unanswered: dict[Read, _Unanswered] = {}
        self._replaced: dict[Read, _Unanswered] = {}
        self.version = 0  # It counts the changes that call for a new plan.
        stored = driver.of_kind(Kind.MEASURED, Kind.IDENTITY, Kind.OUTPUT, Kind.SETTING)
        self.unreadable = frozenset(stored.difference(*(read.points for read in self.reads)))

    def forget(self) -> None:
        """Another instrument may be at the address now."""
        self.answered.clear()
        self._replaced.clear()
        if self.unanswered or self.reads != self._driver.reads:
            self.reads, self.unanswered = list(self._driver.reads), {}
            self.version += 1

    @property
    def probe(self) -> Read:
        return next((probe for probe in self.probes if probe not in self.unanswered), self.probes[0])

    def probe_after(self, failed: Read) -> Read:
        """The probe that tells whether the device is there, after this read has failed."""
        usable = [probe for probe in self.probes if probe not in self.unanswered]
        if self.probe is not self._driver.probe and self._driver.probe not in self.answered:
            # The device has only ever answered a spare probe, and may never answer the usual one.
            usable = [probe for probe in usable if probe is not self._driver.probe]
        others = [probe for probe in usable if probe.request.frame != failed.request.frame]
        # A device that ignores a request may well ignore another for the same points.
        others.sort(key=lambda probe: not set(probe.points).isdisjoint(failed.points))
        return others[0] if others else self.probe

    def working(self) -> list[Read]:
        return [read for read in self.reads if read not in self.unanswered] if self.unanswered else self.reads

    def cover(self, points: Iterable[str]) -> list[Read]:
        """The fewest reads for these points. An unanswered one is used only as a last resort."""
        if not self.unanswered:
            return cover(self.reads, points)
        wanted = set(points)
        reads = cover(self.working(), wanted)
        return reads + cover(self.reads, wanted.difference(*(read.points for read in reads)))

    def uncovered_points(self, read: Read) -> set[str]:
        """The points of this read that no working one gives."""
        if self._driver.sync and read is self._driver.sync.read:  # No other read gives a synchronized value.
            return set(read.points)
        return set(read.points).difference(*(other.points for other in self.working()))

    def untold(self) -> frozenset[str]:
        """The points that read as the sentinel, since no read that the device answers gives them."""
        missing = (self.uncovered_points(read) for read in self.unanswered if not self.indispensable(read))
        return self.unreadable.union(*missing)

    def indispensable(self, read: Read) -> bool:
        """Whether the device is of little use without this read, which it does not answer."""
        if self._driver.main:
            return not self.uncovered_points(read).isdisjoint(self._driver.main)
        changing = self._driver.of_kind(Kind.MEASURED, Kind.OUTPUT)
        return not changing.isdisjoint(read.points) and all(
            changing.isdisjoint(other.points) for other in self.working()
        )

    def retry_at(self, read: Read) -> float:
        return self.unanswered[read].retry_at if read in self.unanswered else -math.inf

    def retry_now(self, points: Collection[str]) -> None:
        """A write needs these now. A read that used to be answered may only have met noise."""
        for read in self.answered.intersection(self.unanswered):
            if not self.uncovered_points(read).isdisjoint(points):
                self.unanswered[read] = self.unanswered[read]._replace(retry_at=-math.inf)

    def mark_answered(self, read: Read) -> None:
        self.answered.add(read)
        if read in self.unanswered:
            del self.unanswered[read]
            self.version += 1

    def mark_unanswered(self, read: Read, now: float) -> None:
        if read not in self.unanswered:
            self.unanswered[read] = _Unanswered(0, now)
            self.version += 1
        times = self.unanswered[read].times
        pause = (_RETRY_INDISPENSABLE if self.indispensable(read) else _RETRY).pause(times)
        self.unanswered[read] = _Unanswered(times + 1, now + pause)

    def fall_back(self, read: Read, now: float, was_silent: bool) -> None:
        if read in self.reads:
            at = self.reads.index(read)
            self.reads[at : at + 1] = read.fallback
            self.version += 1
            # A read that has only ever met silence gets no further try, since that would cost a timeout.
            if read in self._driver.reads and (read in self.answered or not was_silent):
                times = self._replaced[read].times if read in self._replaced else 0
                self._replaced[read] = _Unanswered(times + 1, now + _REJOIN.pause(times))

    @property
    def rejoin_at(self) -> float:
        return min((each.retry_at for each in self._replaced.values()), default=math.inf)

    def next_to_rejoin(self, now: float) -> Read | None:
        """A read that its fallback has replaced, and that is to get another try now."""
        for read, (times, retry_at) in self._replaced.items():
            if retry_at <= now:
                self._replaced[read] = _Unanswered(times + 1, now + _REJOIN.pause(times))
                return read
        return None

    def rejoin(self, read: Read) -> None:
        """The device has answered this read after all, so it takes the place of its fallback again."""
        own = [each for each in self._driver.reads if each in self.reads or each is read]
        parts = [each for each in self.reads if each not in own and not set(each.points) <= set(read.points)]
        self.reads = own + parts
        self.unanswered = {each: how for each, how in self.unanswered.items() if each in self.reads}
        self._replaced.pop(read, None)
        self.version += 1

    def prefer(self, probe: Read) -> None:
        if probe is not self.probes[0]:
            self.probes.sort(key=lambda other: other is not probe)
            self.version += 1
