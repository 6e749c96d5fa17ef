"""Predicts how a plant's polls fit their lines, from frame sizes and baud rates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Self

from bridge.bus.plan import plan
from bridge.devices.catalog import driver_for
from bridge.devices.driver import Read
from bridge.plant import Bus, Device
from bridge.protocols import PROTOCOLS

# From a request's last byte to its reply's first, and the bridge's own work. The T7's manual allows 2 ms.
TURNAROUND = 0.00135
REFRESH = 30.0  # seconds, where the plant file gives none
# On a full line each refresh displaces a poll, so by default they get this share, within a limit in seconds.
_REFRESH_SHARE, _LONGEST_REFRESH = 0.005, 300.0
_FILL_SHARE = 0.25  # what the scheduler leaves to `poll: 0` however much the others ask


class Load(NamedTuple):
    cycle: float  # seconds to poll every device once, with the settings that are read meanwhile
    busy: float  # the share of the line that the polls ask for; above 1 they cannot fit
    warning: str  # if they cannot
    periods: dict[str, float]  # that each polled device will get
    refresh: float  # the default period for reading settings


@dataclass(frozen=True)
class _Likeness:
    """Equal for devices whose polls take the same time, since building a driver takes milliseconds."""

    device: Device = field(compare=False)
    bus: Bus = field(compare=False)
    mapped: frozenset[str]
    traits: tuple[object, ...]

    @classmethod
    def of(cls, device: Device, bus: Bus, mapped: Collection[str]) -> Self:
        # The model's id stays its own, since the cache holds on to the device.
        driven = (id(device.model), device.protocol, device.checksum, frozenset(device.settings))
        polled = (device.poll is None, device.watchdog is None, bus.line, bus.gap, bus.sync_sampling)
        return cls(device, bus, frozenset(mapped), driven + polled)


@lru_cache(maxsize=256)
def _costs(like: _Likeness) -> tuple[float, float]:
    """Seconds for one poll, and for one refresh of all settings."""
    bus, driver = like.bus, driver_for(like.device)
    reads, byte_time = plan(driver, bus, like.mapped), bus.line.byte_time

    def seconds(reads: Sequence[Read | None]) -> float:
        return sum(
            (len(read.request.frame) + read.request.reply_size) * byte_time
            + max(bus.gap, PROTOCOLS[read.request.wire].timing.silence(bus.line.baud, byte_time))
            + TURNAROUND
            for read in reads
            if read
        )

    sync = [driver.sync.read, driver.guard] if driver.sync and reads.synced else []
    return seconds([*reads.poll, driver.guard, *sync] if reads.poll else []), seconds(reads.slow)


def predict(bus: Bus, devices: Sequence[Device], mapped: Mapping[str, Collection[str]]) -> Load:
    costs = [(device, *_costs(_Likeness.of(device, bus, mapped[device.name]))) for device in devices]
    polls = {device.name: poll for device, poll, _ in costs if poll}
    filling = sum(poll for device, poll, _ in costs if device.poll == 0)
    unhurried = sum(settings for _, _, settings in costs) / _REFRESH_SHARE if filling else 0
    refresh = min(_LONGEST_REFRESH, max(REFRESH, unhurried))
    refreshing = sum(settings / (device.refresh or refresh) for device, _, settings in costs)
    asked = refreshing + sum(poll / device.poll for device, poll, _ in costs if device.poll)
    room = 1 - _FILL_SHARE if filling else 1
    stretch, left = max(1, asked / room), 1 - min(asked, room)
    periods = {d.name: d.poll * stretch if d.poll else filling / left for d in devices if d.name in polls}
    warning = (
        f"bus {bus.name} is overloaded: the poll rates asked for cannot fit, so each period will be "
        f"{stretch:.2f} times as long. Poll less often, raise the baud rate, or map fewer points"
    )
    cycle = sum(polls.values()) / (1 - min(refreshing, 0.5))
    return Load(cycle, max(asked, 1) if filling else asked, warning if stretch > 1 else "", periods, refresh)
