"""Shares a line out among its devices' plans, and derives every period and age limit from wire time.

`check` and the running bus use the same arithmetic. The bus puts in the turnaround that it has measured.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple, Self

from bridge.bus.line.timing import deaf_time, silence
from bridge.bus.planning.plan import ONCE, Plan, PlannedRead, plan
from bridge.bus.state.supported_reads import SupportedReads
from bridge.bus.state.trust import CHECK_EVERY, QUICK_SWAP_TIME, SWAP_TIME
from bridge.bus.tasks.scheduler import BACKGROUND_SHARE, FILL_SHARE
from bridge.devices.catalog import driver_for
from bridge.devices.driver import Read
from bridge.model import Kind
from bridge.plant import Bus, Device, Interest
from bridge.values import Diagnosis, Limits

# From a request's last byte to its reply's first, with the bridge's own work. A T7's manual allows 2 ms.
TURNAROUND = 0.00135
REFRESH = 30.0  # Seconds between reads of a setting, where the plant file gives none.
# On a full line settings are by default read so seldom that they take this share of it, within a limit.
_REFRESH_SHARE, _LONGEST_REFRESH = 0.02, 300.0
_ROOM = 0.95  # A line is full once reading everything at its period would take more of it than this.
_LONGEST_COUNTED_TIMEOUT = 0.25
_WATCHDOG_MARGIN = 1.2
_PERIODS = 3  # A value is stale once it is this many of its periods old,
_SHORTEST_LIMIT = 1.0  # but by default never sooner than after this many seconds.


class Periods(NamedTuple):
    """How often a device's points are read, in seconds."""

    main: float  # Of the main values, and of the other points that keep their rate.
    background: float
    settings: float


class Load(NamedTuple):
    """How a line is shared out."""

    full: bool  # The line has no room for all, so the background gets less than it asks for.
    cycle: float  # Seconds to poll every device once, with the other reads that are made meanwhile.
    busy: float  # The share of the line that is asked for. Above 1, not even the kept reads fit.
    refresh: float  # The default period of settings.
    fill_period: float  # What `poll: 0` gets.
    stretch: float  # Kept reads get their period times this.
    background_stretch: float
    stored_stretch: float
    settings_sweep: float  # Seconds in which the background can read every setting for the first time.
    quick_sweep: float  # The same, with the share of the line that `poll: 0` is sure of.
    sampling_poll: float  # Synchronized modules are all sampled at the shortest of their periods.
    sampling_time: float  # From the order to sample until all the samples have been read.
    longest_hold: float  # For how long one exchange can keep the line, if its reply is lost.
    counted_hold: float  # The same for age limits, which a long timeout must not stretch.
    turnaround: float

    @property
    def swap_gap(self) -> float:
        return SWAP_TIME if self.full else QUICK_SWAP_TIME

    @property
    def overload(self) -> Diagnosis | None:
        if self.stretch <= 1:
            return None
        cause = (
            f"the poll rates asked for cannot fit, so each period will be {self.stretch:.2f} times as long"
        )
        return Diagnosis(
            "is overloaded", cause, "Poll less often, raise the baud rate, or map fewer points", False
        )

    def asked(self, planned: PlannedRead) -> float:
        return self.refresh if planned.period is None else planned.period

    def kept_period(self, asked: float) -> float:
        return asked * self.stretch if asked else self.fill_period

    def background_period(self, asked: float) -> float:
        return (asked or self.fill_period) * self.background_stretch

    def periods(self, poll: float, refresh: float | None) -> Periods:
        """What a device with these keys gets."""
        main = self.kept_period(poll)
        return Periods(
            main, max(main, self.background_period(poll)), (refresh or self.refresh) * self.stored_stretch
        )

    def kept_slack(self, asked: float) -> float:
        """How long after it is due a kept read has its deadline. The scheduler goes by deadlines."""
        return asked * (self.stretch - 1 or 1)

    def slack(self, planned: PlannedRead) -> float:
        asked = self.asked(planned)
        return self.kept_slack(asked) if planned.kept else self.period(planned) - asked

    def period(self, planned: PlannedRead) -> float:
        """The period that a read will get."""
        asked = self.asked(planned)
        if planned.kept:
            return self.kept_period(asked)
        return asked * self.stored_stretch if planned.stored else self.background_period(asked)


def load_warnings(bus: str, devices: Iterable[Device], load: Load) -> Iterator[str]:
    if overload := load.overload:
        yield f"bus {bus} {overload.summary}: {overload}"
    for device in devices:
        if (
            device.watchdog
            and not device.disabled
            and device.watchdog.timeout <= _WATCHDOG_MARGIN * load.longest_hold
        ):
            yield (
                f"{device.name}: one lost reply can hold the line for {load.longest_hold:.2f} s, enough to "
                f"trip a watchdog of {device.watchdog.timeout:g} s. Lengthen the watchdog's timeout, shorten "
                "the bus's, or give the module a faster line with no other protocol on it"
            )


def seconds(reads: Iterable[Read | None], bus: Bus, turnaround: float) -> float:
    """For how long these reads keep the line."""
    return sum(
        (len(request.frame) + request.reply_size) * bus.byte_time(request.wire)
        + silence(bus, request.wire)
        + turnaround
        for read in reads
        if read
        for request in (*read.first, read.request)
    )


class _Demand(NamedTuple):
    """What plans ask of a line. A share is of the line's time, and a cost is in seconds for each round."""

    kept_share: float = 0.0
    fill_cost: float = 0.0
    kept_refresh_cost: float = 0.0
    background_share: float = 0.0
    background_fill_cost: float = 0.0
    stored_share: float = 0.0
    refresh_cost: float = 0.0
    kept_cost: float = 0.0  # Of one poll.
    background_cost: float = 0.0
    stored_cost: float = 0.0  # Of reading every setting.


def _demand(
    device: Device, each: Plan, bus: Bus, turnaround: float, swap_gap: float, sampling_poll: float
) -> _Demand:
    sums, bus = dict.fromkeys(_Demand._fields, 0.0), bus.for_device(device)
    sampled = [PlannedRead(each.main_read, True, sampling_poll)] if each.main_read and each.synced else []
    for read, kept, period, stored in (*each.reads, *sampled):
        cost = seconds([read], bus, turnaround)
        if period is None:
            sums["kept_refresh_cost" if kept else "refresh_cost"] += cost
        elif period == 0:
            sums["fill_cost" if kept else "background_fill_cost"] += cost
        else:
            sums["kept_share" if kept else "stored_share" if stored else "background_share"] += cost / period
        if stored:
            sums["stored_cost"] += cost
        elif period == device.poll:
            sums["kept_cost" if kept else "background_cost"] += cost
    if each.identity_read and device.poll is not None:
        cost, after_each = seconds([each.identity_read], bus, turnaround), device.poll > swap_gap
        sums["kept_share"] += cost / (device.poll if after_each else CHECK_EVERY * swap_gap)
        sums["kept_cost"] += cost if after_each else 0
    elif device.poll and device.poll > SWAP_TIME:  # The settings are read in place of an identity read.
        sums["kept_share"] += seconds(each.essential, bus, turnaround) / device.poll
    return _Demand(**sums)


Planner = Callable[[bool], Sequence[tuple[Device, Plan]]]  # Gives the plans for a line that is full, or not.


def share_out(bus: Bus, planner: Planner, turnaround: float = TURNAROUND) -> Load:
    load = _share_out(bus, planner(False), turnaround, full=False)
    return load if load.busy <= _ROOM else _share_out(bus, planner(True), turnaround, full=True)


def _share_out(bus: Bus, plans: Sequence[tuple[Device, Plan]], turnaround: float, full: bool) -> Load:
    alike: dict[tuple[object, ...], _Demand] = {}  # `check` gives like devices the very same plan.
    sampling_poll = min((device.poll or 0.0 for device, each in plans if each.synced), default=0.0)
    for device, each in plans:
        if (key := (id(each), device.poll, device.gap)) not in alike:
            alike[key] = _demand(
                device, each, bus, turnaround, SWAP_TIME if full else QUICK_SWAP_TIME, sampling_poll
            )
    total = _Demand(*map(sum, zip(*(alike[id(each), d.poll, d.gap] for d, each in plans), strict=True)))
    refresh = REFRESH
    if full:
        unhurried = (total.kept_refresh_cost + total.refresh_cost) / _REFRESH_SHARE
        refresh = min(_LONGEST_REFRESH, max(REFRESH, unhurried))
    timed = total.kept_share + total.kept_refresh_cost / refresh
    stored = total.stored_share + total.refresh_cost / refresh
    wishes = stored + total.background_share + bool(total.background_fill_cost)
    # The background is sure of its share, then come the timed reads, and `poll: 0` gets the rest.
    room = 1 - min(BACKGROUND_SHARE, wishes)
    timed_room = room * (1 - FILL_SHARE) if total.fill_cost else room
    stretch = max(1, timed / timed_room)
    left = room - min(timed, timed_room)
    fill_period = total.fill_cost / left if total.fill_cost else 0.0
    spare = 1 - room + (0 if total.fill_cost else left)
    measured = total.background_share + (total.background_fill_cost / fill_period if fill_period else 0)
    stored_gets = min(stored, max(spare / 2, spare - measured))
    if not full:
        busy = timed + wishes + bool(total.fill_cost)
        cycle = (total.kept_cost + total.background_cost) / (1 - min(stored, 0.5))
    else:
        busy = timed / timed_room if stretch > 1 else 1 if total.fill_cost else min(1, timed + wishes)
        cycle = max(total.kept_cost / room, fill_period)
    return Load(
        full,
        cycle,
        busy,
        refresh,
        fill_period,
        stretch,
        max(1, measured / (spare - stored_gets)) if measured else 1,
        stored / stored_gets if stored_gets else 1,
        total.stored_cost / (spare / 2) if spare else 0.0,
        total.stored_cost / FILL_SHARE,
        sampling_poll,
        seconds((each.main_read for _, each in plans if each.synced), bus, turnaround),
        _longest_hold(bus, plans, turnaround, math.inf),
        _longest_hold(bus, plans, turnaround, _LONGEST_COUNTED_TIMEOUT),
        turnaround,
    )


def _longest_hold(bus: Bus, plans: Sequence[tuple[Device, Plan]], turnaround: float, most: float) -> float:
    """A timeout counts for at most `most` seconds."""
    distinct = {(id(each), d.timeout, d.gap): (bus.for_device(d), each) for d, each in plans}.values()
    # A lost reply costs a timeout, and the wait for a late one a second.
    holds = (
        seconds([read], own, turnaround) + 2 * min(most, own.timeout)
        for own, each in distinct
        for read in (None, *(planned.read for planned in each.reads), *each.changing)
    )
    wires = {device.dialect.wire for device, _ in plans}
    return max(holds, default=0.0) + (max(map(deaf_time, wires)) if len(wires) > 1 else 0)


def age_limit(period: float, setback: float = 0.0) -> float:
    """How old a value may be by default, if it comes at this period."""
    return max(_SHORTEST_LIMIT, _PERIODS * period, period + setback)


def limits(device: Device, each: Plan, bus: Bus, load: Load) -> Limits:
    """How old the device's values may be."""
    # Even a value that is read often must outlast a check of its own settings, and the lost replies of a
    # neighbour that has just died.
    hold, bus = load.counted_hold, bus.for_device(device)
    setback = hold + max(hold, 2 * seconds(each.essential, bus, load.turnaround))

    limit = partial(age_limit, setback=setback)
    fetch_time = seconds(each.changing, bus, load.turnaround)
    usual = device.stale_after or limit(fetch_time if device.poll is None else load.kept_period(device.poll))
    if each.synced and device.stale_after is None:  # A sample is already this old when it is shown.
        usual = max(usual, limit(load.kept_period(load.sampling_poll))) + load.sampling_time
    refresh = device.refresh or load.refresh
    own = dict.fromkeys(each.stored, max(usual, limit(refresh * max(load.stretch, load.stored_stretch))))
    for name, period in each.periods.items():
        if name in each.stored or device.stale_after is None:
            own[name] = limit(load.kept_period(period))
            if device.stale_after and period < device.stale_after:
                own[name] = min(own[name], device.stale_after)
    own |= {name: math.inf for name, point in device.model.points.items() if point.kind is Kind.IDENTITY}
    slow = [
        load.period(planned)
        for planned in each.reads
        if not planned.kept and planned.period != ONCE and not planned.stored
    ]
    shown = limit(max(slow)) if slow and load.full and device.stale_after is None else 0.0
    return Limits(usual, own, shown)


def rescue_after(poll: float, limit: float, cost: float, load: Load) -> float:
    """For how long a poll that takes `cost` seconds may be kept waiting before it must go first.

    It is never rescued so soon that rescues alone could fill the line, however short its limit is.
    """
    age = max(limit - 2 * load.longest_hold - cost, limit / _PERIODS, 1.5 * load.kept_period(poll))
    return age - poll


@dataclass(frozen=True)
class _Likeness:
    """Equal for devices that get the same plan, since building a driver takes milliseconds."""

    device: Device = field(compare=False)
    bus: Bus = field(compare=False)
    interest: Interest
    traits: tuple[object, ...]

    @classmethod
    def of(cls, device: Device, bus: Bus, interest: Interest) -> Self:
        # The model's id stays its own, since the cache holds on to the device.
        driven = (id(device.model), device.protocol, device.checksum, frozenset(device.settings.items()))
        periods = (
            device.poll,
            device.refresh,
            device.stale_after is None,
            frozenset(device.poll_points.items()),
        )
        return cls(device, bus, interest, (*driven, *periods, device.watchdog is None, bus.sync_sampling))


@lru_cache(maxsize=256)
def _first_plan(like: _Likeness, full: bool) -> Plan:
    if like.device.dialect.passes_through or like.device.dialect.streams:
        return Plan()
    driver = driver_for(like.device)
    return plan(driver, SupportedReads(driver), like.bus, like.interest, full=full)


def predict(bus: Bus, devices: Sequence[Device], interests: Mapping[str, Interest]) -> Load:
    """The load before any device has answered, and while no client reads."""
    in_service = [device for device in devices if not device.disabled]
    likenesses = [(device, _Likeness.of(device, bus, interests[device.name])) for device in in_service]
    return share_out(bus, lambda full: [(device, _first_plan(like, full)) for device, like in likenesses])
