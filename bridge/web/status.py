"""The documents of /api/status and /api/device. Their keys are public: docs/api.md lists them."""

import time
from collections.abc import Iterable

from bridge import __version__, causes, clock
from bridge.bus.poller import Poller
from bridge.model import Point
from bridge.plant import Device
from bridge.server.activity import WriteRecord
from bridge.server.audit import DONE, point_of
from bridge.service import Service
from bridge.values import Quality, Snapshot
from bridge.web import clients, problems, tags
from bridge.web.points import Json, main_points, reading, shown_points, text
from bridge.web.rates import Rates, Tally


def plant(service: Service, rates: Rates) -> Json:
    snapshots = {name: live.snapshot for name, live in service.devices.items()}
    now = clock.now()
    lately = {name: rates.lately(poller.traffic) for name, poller in service.pollers.items()}
    named = tags.tags(service, snapshots, now)
    found = problems.find(service, snapshots, named, lately, now)
    devices = service.plant.devices.values()
    activity, reloads = service.server.activity, service.reloads
    return {
        "version": __version__,
        "plant_file": service.plant.path.name,
        "simulated": service.simulated,
        "time": time.time(),
        "started": service.started,
        "health": found[0].severity if found else "ok" if service.ready else "starting",
        "problems": [problem._asdict() for problem in found],
        "reload": {
            "time": reloads.time,
            "ok": not reloads.problems,
            "needs_restart": reloads.needs_restart,
        },
        "buses": [_bus(name, poller, lately[name]) for name, poller in service.pollers.items()],
        "devices": [_device(service, d, snapshots[d.name], main_points(d), now) for d in devices],
        "tags": named,
        "clients": clients.connected(activity, now),
        "refused": clients.refused(activity),
        "events": [event._asdict() for event in reversed(service.history.events)],
        "writes": [_write(service, record) for record in reversed(activity.writes.copy())],
    }


def device(service: Service, name: str) -> Json:
    """As in the plant's status, but with every point that has a value to show."""
    described, snapshot = service.plant.devices[name], service.devices[name].snapshot
    points = shown_points(described)
    document = _device(service, described, snapshot, points, clock.now())
    for point in points:
        document["points"][point.name] |= {"kind": point.kind.name.lower(), "description": point.description}
    return document | {"periods": _periods(service, name), "title": described.model.title}


def _periods(service: Service, name: str) -> Json | None:
    device = service.plant.devices[name]
    if device.poll is None or device.dialect.passes_through or device.dialect.streams:
        return None
    periods = service.pollers[device.bus].load.periods(device.poll, device.refresh)
    return {kind: round(seconds, 3) for kind, seconds in periods._asdict().items()}


def _bus(name: str, poller: Poller, lately: Tally) -> Json:
    return {
        "name": name,
        "port": poller.bus.port,
        "line": poller.bus.settings,
        "up": poller.port_open,
        "load": round(min(1, lately.busy / lately.seconds), 4) if lately.seconds else None,
        "full": poller.load.full,
        "planned_load": round(poller.load.busy, 4),
        "exchanges_per_second": round(lately.exchanges / lately.seconds, 2) if lately.seconds else None,
        "error_rate": round(lately.errors / lately.exchanges, 6) if lately.exchanges else None,
    }


def _device(
    service: Service, device: Device, snapshot: Snapshot, points: Iterable[Point], now: float
) -> Json:
    problem = causes.of_device(service.plant.path, service.plant.buses[device.bus], device, snapshot)
    return {
        "name": device.name,
        "model": device.model.name,
        "protocol": device.protocol,
        "bus": device.bus,
        "address": device.address,
        "address_text": device.shown_address if device.dialect.has_address else None,
        "streams": device.dialect.streams,
        "poll_seconds": None if device.dialect.passes_through or device.dialect.streams else device.poll,
        "quality": snapshot.quality(now).words,
        "disabled": snapshot.quality(now) is Quality.DISABLED,
        "failsafe_active": snapshot.failsafe_active,
        "problem": problem and str(problem),
        "age_seconds": None if snapshot.sampled is None else round(now - snapshot.sampled, 3),
        "polls": snapshot.polls,
        "errors": snapshot.errors,
        "point_count": len(shown_points(device)),
        "points": {point.name: reading(device, snapshot, point, now) for point in points},
    }


def _write(service: Service, record: WriteRecord) -> Json:
    point = point_of(record, service.plant.devices)

    def shown(value: object) -> str | None:
        # Every digit of a number that was written, and no "on" for a 2 that a bit refused.
        if isinstance(value, int) and point and (value in point.choices or value in (0, 1)):
            return text(value, point)
        return None if value is None else str(value)

    return {
        "time": record.time,
        "client": record.client,
        "point": record.point,
        "tags": record.tags,
        "old": shown(record.old),
        "new": shown(record.new),
        "done": record.outcome == DONE,
        "outcome": record.outcome,
        "repeats": record.repeats,
    }
