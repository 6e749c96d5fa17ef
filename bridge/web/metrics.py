"""The Prometheus series, read from the running plant at each scrape. docs/metrics.md lists them."""

import platform
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import TypeVar

from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge import __version__, clock
from bridge.bus.traffic import BUCKETS, OUTCOMES
from bridge.service import Service
from bridge.values import Quality
from bridge.web.points import current
from bridge.web.tags import tags

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PREFIX = "modbus_bridge_"

# The label values of one series. A single one need not be in a tuple.
Labels = TypeVar("Labels", bound=str | tuple[str, ...])


def exposition(service: Service) -> bytes:
    return generate_latest(_Plant(service))


class _Plant(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterable[Metric]:
        for families in (_devices, _tags, _exchanges, _buses, _bridge):
            yield from families(self._service)
        yield from PROCESS_COLLECTOR.collect()


def _devices(service: Service) -> Iterator[Metric]:
    devices = service.plant.devices
    snapshots = {name: live.snapshot for name, live in service.devices.items()}
    now = clock.now()
    yield _gauge(
        "device_info",
        "Always 1; the labels describe the device.",
        "device model protocol bus",
        {(d.name, d.model.name, d.protocol, d.bus): 1 for d in devices.values()},
    )
    yield _gauge(
        "device_up",
        "1 while the device's quality is good.",
        "device",
        {name: snapshot.quality(now) is Quality.GOOD for name, snapshot in snapshots.items()},
    )
    yield _gauge(
        "device_quality",
        ", ".join(f"{quality:d} {quality.words}" for quality in Quality) + ".",
        "device",
        {name: snapshot.quality(now) for name, snapshot in snapshots.items()},
    )
    yield _gauge(
        "sample_age_seconds",
        "Time since the last good poll; absent before the first.",
        "device",
        {
            name: now - snapshot.sampled
            for name, snapshot in snapshots.items()
            if snapshot.sampled is not None
        },
    )
    yield _gauge(
        "failsafe_active",
        "1 while the client of the device's failsafe is silent.",
        "device",
        {name: snapshot.failsafe_active for name, snapshot in snapshots.items()},
    )
    yield _counter("polls", "Good polls.", "device", {name: s.polls for name, s in snapshots.items()})
    values = _gauge(
        "point_value", "A point in its own units; absent while stale or not good.", "device point", {}
    )
    for name, snapshot in snapshots.items():
        for point in snapshot.values:
            if isinstance(value := current(snapshot, point, now), int | float):
                values.add_metric((name, point), value)
    yield values


def _tags(service: Service) -> Iterator[Metric]:
    values = {tag["name"]: tag["value"] for tag in tags(service, clock.now())}
    yield _gauge(
        "tag_value",
        "A named entry in its own units; absent while stale or not good.",
        "tag",
        {name: value for name, value in values.items() if isinstance(value, int | float)},
    )


def _exchanges(service: Service) -> Iterator[Metric]:
    lines = [(d.bus, d.name, service.pollers[d.bus].traffic) for d in service.plant.devices.values()]
    yield _counter(
        "serial_exchanges",
        "Requests sent to a device, by how they ended.",
        "bus device outcome",
        {
            (bus, device, outcome): traffic.exchanges[device, outcome]
            for bus, device, traffic in lines
            for outcome in OUTCOMES
        },
    )
    yield _counter(
        "serial_retries",
        "Requests sent again after a timeout or a bad reply.",
        "bus device",
        {(bus, device): traffic.retries[device] for bus, device, traffic in lines},
    )
    durations = HistogramMetricFamily(
        PREFIX + "serial_exchange_seconds", "Time from a request to its reply or timeout.", labels=["bus"]
    )
    for name, poller in service.pollers.items():
        counts = accumulate(poller.traffic.durations.copy())
        buckets = list(zip((*map(str, BUCKETS), "+Inf"), counts, strict=True))
        durations.add_metric([name], buckets, poller.traffic.busy)
    yield durations


def _buses(service: Service) -> Iterator[Metric]:
    pollers = service.pollers.items()
    yield _gauge("bus_up", "1 while the port is open.", "bus", {name: p.port_open for name, p in pollers})
    yield _counter(
        "bus_busy_seconds", "Time spent in exchanges.", "bus", {name: p.traffic.busy for name, p in pollers}
    )
    yield _gauge(
        "bus_queue_depth",
        "Client requests that are waiting for the line, or using it.",
        "bus",
        {name: p.queue_depth for name, p in pollers},
    )
    yield _gauge(
        "bus_overloaded",
        "1 when the poll rates asked for cannot fit the line.",
        "bus",
        {name: bool(p.load.overload) for name, p in pollers},
    )
    yield _counter(
        "serial_stray_bytes",
        "Bytes that arrived between exchanges.",
        "bus",
        {name: p.traffic.stray_bytes for name, p in pollers},
    )


def _bridge(service: Service) -> Iterator[Metric]:
    activity, reloads = service.server.activity, service.reloads
    yield _counter("requests", "Modbus requests answered.", "function outcome", activity.requests)
    yield _gauge("clients", "Modbus clients connected.", "", {(): len(activity.clients)})
    yield _gauge("reload_ok", "1 unless the last reload failed.", "", {(): not reloads.problems})
    yield _counter(
        "reloads",
        "Reloads of the plant file.",
        "outcome",
        {"ok": reloads.succeeded, "failed": reloads.failed},
    )
    yield _gauge(
        "restart_needed",
        "1 when the plant file has a change that only a restart puts in force.",
        "",
        {(): bool(reloads.needs_restart)},
    )
    yield _gauge(
        "build_info",
        "Always 1; the labels give the versions.",
        "version python",
        {(__version__, platform.python_version()): 1},
    )


def _gauge(name: str, meaning: str, labels: str, series: Mapping[Labels, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(PREFIX + name, meaning, labels=labels.split())
    _fill(family, series)
    return family


def _counter(name: str, meaning: str, labels: str, series: Mapping[Labels, float]) -> CounterMetricFamily:
    family = CounterMetricFamily(PREFIX + name, meaning, labels=labels.split())
    _fill(family, series)
    return family


def _fill(family: GaugeMetricFamily | CounterMetricFamily, series: Mapping[Labels, float]) -> None:
    for labels, value in series.items():
        family.add_metric([labels] if isinstance(labels, str) else labels, value)
