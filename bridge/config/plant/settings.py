"""A device's `settings` and `watchdog`: what the bridge will store in the instrument."""

import math

from bridge.config.plant.keys import WatchdogKeys
from bridge.config.problems import NotationError, Report
from bridge.config.validation.fields import TEXT
from bridge.config.validation.notation import format_duration, number_advice, parse_whole
from bridge.config.validation.section import mapping
from bridge.config.yaml.tree import Node
from bridge.devices.catalog import driver_for
from bridge.devices.driver import Driver
from bridge.model import BadValueError, Kind, Point, parse_number
from bridge.plant import Device, Feed, Watchdog
from bridge.wording import shown
from bridge.words import Type, Value

# Making a driver is slow, so one driver checks the settings of all devices with its model and protocol.
Drivers = dict[tuple[int, str], Driver]

_NOT_STORED = {
    Kind.OUTPUT: "an output",
    Kind.COMMAND: "a command",
}


def read_watchdog(node: Node | None, report: Report) -> Watchdog | None:
    if node is None:
        return None
    keys = WatchdogKeys(node, report)
    if keys.timeout is not None and not math.isclose(keys.timeout, round(keys.timeout, 1)):
        cause = (
            "timeout: the watchdog counts in steps of 100ms, so it cannot be set to "
            f"{format_duration(keys.timeout)}"
        )
        keys.error("timeout", cause, f"Use {format_duration(math.ceil(keys.timeout * 10) / 10)}")
    if keys.client is not None and keys.feed is not Feed.CLIENT and not keys.rejected("feed"):
        keys.error("client", "the key client has no effect without feed: client", "Add feed: client")
    return None if keys.rejected(*keys.known) else Watchdog(**keys.given(*keys.known))


def read_settings(node: Node | None, device: Device, drivers: Drivers, report: Report) -> dict[str, Value]:
    settings = {}
    for name, item in (mapping(node, report, "settings", "Write settings: {name: value}") or {}).items():
        if item.value is None:
            continue
        try:
            point = _stored_point(name, device, report)
            settings[name] = read_value(point, item)
        except NotationError as mistake:
            report.error(item.line, mistake.cause, mistake.fix)
    if node and settings:
        vet_together(settings, device, drivers, report, node.line, "settings")
    return settings


def vet_together(
    values: dict[str, Value], device: Device, drivers: Drivers, report: Report, line: int, key: str
) -> None:
    kind = id(device.model), device.protocol
    if kind not in drivers:
        drivers[kind] = driver_for(device)
    try:
        drivers[kind].vet(values, {})
    except BadValueError as error:
        report.error(line, f"{key}: {error}", "Change it or remove it")


def _stored_point(name: str, device: Device, report: Report) -> Point:
    model = device.model
    point = model.points.get(name)
    if point is None:
        stored = [point.name for point in model.points.values() if point.kind is Kind.SETTING]
        fix = report.suggest(name, stored) if stored else "Remove it: this model has no settings"
        raise NotationError(f"{model.name} has no setting {shown(name)}", fix)
    if point.kind is not Kind.SETTING:
        fix = "Remove it, and have a client write it" if point.writable else "Remove it"
        raise NotationError(
            f"{name} is {_NOT_STORED.get(point.kind, 'read-only')}, not a stored setting", fix
        )
    if name in device.dialect.lacks:
        raise NotationError(f"{name} cannot be set under protocol {device.protocol}", "Remove it")
    return point


def read_value(point: Point, node: Node) -> Value:
    try:
        text = TEXT.read(node)
    except NotationError as mistake:
        raise NotationError(f"{point.name}: {mistake.cause}", mistake.fix) from None
    try:
        value = point.parse(text)
    except BadValueError:
        advice = None if point.type is Type.STRING else number_advice(text)
        if advice and point.choices and "hexadecimal" not in advice:
            advice = None
        raise NotationError(
            f"{point.name} cannot be {shown(text)}", advice or f"Use {point.accepts}"
        ) from None
    if isinstance(value, int) and parse_number(text) is not None:
        parse_whole(text)  # This refuses 2.000, which may mean two thousand.
    return value
