"""A point as people and dashboards are shown it. One rule says here what counts as good."""

import math
from typing import Any

from bridge.devices.catalog import family_of
from bridge.model import Kind, Point
from bridge.plant import Device
from bridge.values import Quality, Snapshot
from bridge.words import Type, Value

Json = dict[str, Any]

GOOD = "good"


def current(snapshot: Snapshot, name: str, now: float) -> Value | None:
    """The value, if it is fresh and its device is good."""
    if now < snapshot.shown_until(name) and snapshot.quality(now) is Quality.GOOD:
        return finite(snapshot.values.get(name))
    return None


def current_numbers(snapshot: Snapshot, now: float) -> list[tuple[str, float]]:
    """Each number that `current` would give, with its point."""
    if snapshot.quality(now) is not Quality.GOOD:
        return []
    return [
        (name, value)
        for name, value in snapshot.values.items()
        if isinstance(value, (int, float)) and now < snapshot.shown_until(name) and math.isfinite(value)
    ]


def finite(value: Value | None) -> Value | None:
    """JSON has no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def reading(device: Device, snapshot: Snapshot, point: Point, now: float) -> Json:
    """`value` is there only while it is good; `text` keeps the last one."""
    if point.kind is Kind.STATUS:
        value = last = snapshot.status(now)[point.name]
    else:
        value, last = current(snapshot, point.name, now), finite(snapshot.values.get(point.name))
    return {
        "state": GOOD if value is not None else _why_not(device, snapshot, point, now),
        "value": value,
        "text": text(last, point),
        "units": units(device, snapshot, point),
    }


def text(value: Value | None, point: Point | None = None) -> str:
    if isinstance(value, float):
        # Four decimals are as fine as the instruments measure, and they hide rounding errors.
        return f"{round(value, 4):.15g}" if abs(value) >= 0.1 else f"{value:z.3g}"
    if isinstance(value, int) and point:
        return ("off", "on")[bool(value)] if point.type is Type.BOOL else point.choices.get(value, str(value))
    return "" if value is None else str(value)


def units(device: Device, snapshot: Snapshot, point: Point) -> str:
    setting = family_of(device).range_settings.get(point.name)
    return setting.units_at(snapshot.values.get(setting.name)) if setting else point.units


def shown_points(device: Device) -> list[Point]:
    """Every point that has a value to show."""
    points = (point for point in device.model.points.values() if point.name not in device.dialect.lacks)
    return [point for point in points if point.kind not in (Kind.COMMAND, Kind.STATUS)]


def main_points(device: Device) -> list[Point]:
    """What sums a device up: its quantities and the bits that it switches.

    A point whose name extends another's, as level_max does level, is a detail and is left out.
    """
    points = {name: point for name, point in device.model.points.items() if name not in device.dialect.lacks}
    measured = [point for point in points.values() if point.kind is Kind.MEASURED]
    quantities = [p for p in measured if p.units and p.name.rpartition("_")[0] not in points]
    switches = [p for p in points.values() if p.kind is Kind.OUTPUT and p.type is Type.BOOL]
    return (quantities or measured) + switches


def _why_not(device: Device, snapshot: Snapshot, point: Point, now: float) -> str:
    if point.kind is Kind.COMMAND:
        return "command"
    if point.name in device.dialect.lacks:
        return "not supported"
    if snapshot.quality(now) is Quality.DISABLED:
        return "disabled"
    if point.name not in snapshot.values:
        return "not read"
    if now >= snapshot.shown_until(point.name) or snapshot.quality(now) is not Quality.GOOD:
        return "stale"
    judge = device.model.points.get(family_of(device).quality_points.get(point.name, ""))
    verdict = current(snapshot, judge.name, now) if judge else None
    return text(verdict, judge) if verdict else "no value"
