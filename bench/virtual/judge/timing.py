"""How long things may take on a line, from its plant file, its baud rate and the sizes of the frames.

The rules are those under "Periods" in docs/plant-file.md. Every figure here is an upper bound.
"""

import re
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

from bench.virtual.judge.plant_file import Device
from bench.virtual.line import VirtualLine
from bridge.model import Kind

GRACE = 2.0  # After a failed poll, a device is shown as failed once its last good one is this old.
PROBE_INTERVAL = 8.0
REOPEN_INTERVAL = 0.5
REST = 0.05  # A device that misses requests is left alone for so long after its reply.
RTU_DATING = 0.06  # An RTU request is dated by the last silence before it, which may be so much earlier.
REFRESH, LONGEST_REFRESH = 30.0, 300.0

_SWAP_GAP = 0.5  # After a longer gap, the bridge checks that the instrument is the same.
_FOR_POLLS = 0.9  # The background keeps the rest of a full line.
_FOR_FILL = 0.25  # Of that, `poll: 0` gets at least this share.
_COUNTED_TIMEOUT = 0.25  # A longer timeout does not stretch the age limits.
_DEAF = 0.53  # For how long a binary T7 may miss requests after another protocol's.
_CHANGE_OVER = 0.011
_UNSETTLED_PERIOD = 0.25
_SHORT = 24  # The bytes of a request and its reply that carry one setting or one output.


class _Frames(NamedTuple):
    """Sizes in bytes, of a request together with its reply."""

    main: int
    others: dict[str, tuple[int, ...]]  # The other values that change, by a pattern for their names.
    checks: tuple[int, ...]  # What is read before any value is served, apart from the pinned settings.
    same: int  # The read that shows whether the instrument is still the same.
    settings: int  # The number of reads that give all settings.


_ROLL_CALL = 800  # The bridge waits for as long as the replies of a full adapter would take.
_T7 = _Frames(42, {}, (26,), 26, 5)
_FRAMES = {
    "m7003-dcon": _Frames(
        72,
        {"_max": (72,), "_min": (72,), "_alarm$": (20,), r"^relay[\ds]$": (20,), "latched": (21, 21)}
        | {"init_switch": (15,), "tripped": (16,)},
        (20, 16, *(21,) * 8),
        15,
        38,
    ),
    "m7003-modbus": _Frames(
        29,
        {"_max": (29,), "_min": (29,), "_alarm$": (14, 14), r"^relay[\ds]$": (14,), "latched": (14, 14)}
        | {"watchdog_trip": (14, 15)},
        (14, 14, 11, 29),
        14,
        20,
    ),
    "i7063": _Frames(14, {"tripped": (16,)}, (15, 16, 18), 15, 5),
    "i7021": _Frames(38, {"ao0": (19, 19), "tripped": (16,)}, (15, 16, 18), 15, 6),
    "t7": _T7,
    "t7-can-adapter": _T7._replace(main=26, others={"devices": (_ROLL_CALL,) * 2}, settings=8),
    "t7-modbus": _Frames(29, {}, (32,), 32, 2),
    "bw-tilt": _Frames(14, {}, (), 0, 7),
    "passthrough": _Frames(0, {}, (), 0, 0),
}


class Pace(NamedTuple):
    """What one device can expect of its line. All are seconds, but for the last two."""

    exchange: float  # A short request with its reply.
    hold: float  # For how long one lost reply can keep the line.
    round: float  # One poll of every device, and a look at whether each is still the same.
    period: float
    usual_limit: float  # The age limit of a measurement, if the file has no `stale_after`.
    setback: float  # What a lost reply, and the checks that follow it, can add to a period.
    settings_limit: float
    set_up: float  # From the first reply until all the devices of the line have their values.
    stretch: float  # Each period is this many times as long as the file asks.
    full: bool


def paces(
    line: VirtualLine,
    devices: Sequence[Device],
    delay: float,
    read: Sequence[Collection[str]],
    unsettled: int,
) -> list[Pace]:
    """`delay` is what the instruments add to the turnaround, and `read` has the points that clients want.

    `unsettled` counts the points whose write was not confirmed, which the bridge keeps reading for a while.
    """
    wires = {device.dialect.wire for device in devices}
    deaf = _DEAF if "t7" in wires and len(wires) > 1 else 0.0
    overhead = (
        line.turnaround + delay + 0.001 + (len(wires) > 1) * (_CHANGE_OVER + 8 * line.settings.byte_time)
    )
    if any(device.watchdog for device in devices):
        overhead += 8 * line.settings.byte_time

    def time(device: Device, *sizes: int) -> float:
        is_modbus, byte_time = device.dialect.wire == "modbus", line.settings.byte_time
        stretched = 2.15 if is_modbus and line.modbus_mode == "ascii" else 1
        silence = max(device.gap, is_modbus * max(3.5 * byte_time, 0.002))
        return sum(sizes) * stretched * byte_time + len(sizes) * (overhead + silence + deaf / 4)

    frames = [_frames(device) for device in devices]
    kept, checks, everything, fill = [], [], [], 0.0
    timed = whole = unsettled * max(time(device, _SHORT) for device in devices) / _UNSETTLED_PERIOD
    for device, sizes, points in zip(devices, frames, read, strict=True):
        groups = {each: time(device, *parts) for each, parts in sizes.others.items()}
        wanted = {*points, *device.poll_points, *(["watchdog_tripped"] if device.watchdog else ())}
        main = time(device, sizes.main) if sizes.main else 0.0
        kept.append(main + sum(groups[each] for each in groups if not sizes.main or _matches(each, wanted)))
        everything.append(main + sum(groups.values()))
        checks.append(time(device, *sizes.checks, *[_SHORT] * (len(device.pins) + bool(device.watchdog))))
        same = time(device, sizes.same) if sizes.same else checks[-1]
        extra = sum(time(device, 72) / period for period in device.poll_points.values())
        extra += time(device, _SHORT) / 5 * bool(device.failsafe)
        if device.poll is None:  # A client that reads its health has it asked about once a second.
            extra += time(device, _SHORT) + same
        else:
            poll = min(each.poll for each in devices if _sampled_together(device, each))
            extra += same / (device.poll if device.poll > _SWAP_GAP else 4 * _SWAP_GAP)
            extra += time(device, *[_SHORT] * sizes.settings) / (device.refresh or REFRESH)
            for cost, period in ((main, poll), (kept[-1] - main, device.poll)):
                timed, fill = (timed + cost / period, fill) if period else (timed, fill + cost)
            whole += everything[-1] / poll if poll else 1
        timed, whole = timed + extra, whole + extra
    room = _FOR_POLLS * (1 - _FOR_FILL) if fill else _FOR_POLLS
    stretch, fill_period = max(1, timed / room), fill / (_FOR_POLLS - min(timed, room) or 1)
    longest = max(
        time(device, 72 if each.main > 60 or device.dialect.wire == "text" else 42)
        for device, each in zip(devices, frames, strict=True)
    )
    timeout = max(device.timeout for device in devices)
    counted_hold = longest + 2 * min(timeout, _COUNTED_TIMEOUT) + deaf
    sampling = sum(time(device, 80) for device in devices if device.synchronized)
    set_up = sum(checks) + sum(kept) + sum(time(d, *[_SHORT] * (6 + 5 * len(d.pins))) for d in devices)
    found = []
    for device, check, once in zip(devices, checks, everything, strict=True):
        period = once if device.poll is None else device.poll * stretch or fill_period
        if device.poll and any(each.poll == 0 for each in devices if _sampled_together(device, each)):
            period = max(period, fill_period)
        setback = counted_hold + max(counted_hold, 2 * check)
        limit = age_limit(period, setback) + sampling * device.synchronized
        refresh = (device.refresh or REFRESH) if whole < _FOR_POLLS else 10 * LONGEST_REFRESH
        found.append(
            Pace(
                time(device, _SHORT),
                longest + 2 * timeout + deaf,
                sum(everything) + sum(checks),
                period,
                limit,
                setback + sampling * device.synchronized,
                age_limit(refresh, setback),
                set_up,
                stretch,
                whole >= _FOR_POLLS,
            )
        )
    return found


def age_limit(period: float, setback: float) -> float:
    return max(1, 3 * period, period + setback)


def _sampled_together(device: Device, other: Device) -> bool:
    return other is device or (device.synchronized and other.synchronized and other.poll is not None)


def _matches(pattern: str, points: Collection[str]) -> bool:
    return any(_has(pattern, point) for point in points)


@cache
def _has(pattern: str, point: str) -> bool:
    return re.search(pattern, point) is not None


def _frames(device: Device) -> _Frames:
    """A model file is counted as if each of its points took an exchange."""
    if frames := _FRAMES.get(device.dialect.name) or _FRAMES.get(device.model.name):
        return frames
    changing = [name for name, point in device.points.items() if point.kind in (Kind.MEASURED, Kind.OUTPUT)]
    stored = sum(point.kind in (Kind.SETTING, Kind.IDENTITY) for point in device.points.values())
    if device.dialect.streams:
        return _Frames(0, {}, (), 0, 0)
    size = 20 if device.dialect.wire == "modbus" else _SHORT
    return _Frames(0, dict.fromkeys(changing, (size,)), (), 0, stored)
