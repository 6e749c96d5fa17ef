"""A device's `poll_points`: the points that have a period of their own."""

from bridge.config.problems import NotationError, Report
from bridge.config.validation.fields import duration
from bridge.config.validation.notation import format_duration
from bridge.config.validation.section import mapping
from bridge.config.yaml.tree import Node
from bridge.model import Kind
from bridge.plant import Device
from bridge.wording import shown

PERIOD = duration()


def read_poll_points(node: Node | None, device: Device, report: Report) -> dict[str, float]:
    periods = {}
    for name, item in (mapping(node, report, "poll_points", "Write poll_points: {name: 5s}") or {}).items():
        if item.value is None:
            continue
        try:
            _check_point(name, device, report)
            periods[name] = period = _period(name, item)
        except NotationError as error:
            report.error(item.line, error.cause, error.fix)
            continue
        changes = device.model.points[name].kind in (Kind.MEASURED, Kind.OUTPUT)
        if changes and device.stale_after is not None and period >= device.stale_after:
            cause = (
                f"{name} is polled every {format_duration(period)}, which is not shorter than stale_after. "
                "So a client's read must often wait for the instrument, and the metrics often lack the point"
            )
            report.warn(item.line, cause, "Shorten its period, or lengthen stale_after")
    return periods


def _check_point(name: str, device: Device, report: Report) -> None:
    points = device.model.points
    if name not in points:
        readable = [point.name for point in points.values() if point.kind not in (Kind.COMMAND, Kind.STATUS)]
        fix = report.suggest(name, readable) if readable else "Remove it"
        raise NotationError(f"{device.model.name} has no point {shown(name)}", fix)
    if points[name].kind in (Kind.COMMAND, Kind.STATUS):
        raise NotationError(f"{name} is not read from the instrument, so it cannot be polled", "Remove it")
    if name in device.dialect.lacks:
        raise NotationError(f"{name} cannot be read under protocol {device.protocol}", "Remove it")


def _period(name: str, node: Node) -> float:
    try:
        return PERIOD.read(node)
    except NotationError as error:
        raise NotationError(f"{name}: {error.cause}", error.fix) from None
