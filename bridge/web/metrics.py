"""The Prometheus series, read from the running plant at each scrape. docs/metrics.md lists them.

Gauges and counters are written out here. The client library makes several objects for each series, and with
thousands of devices a scrape would then take seconds away from the buses.
"""

import platform
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from io import BytesIO
from itertools import accumulate, chain
from operator import itemgetter
from typing import TypeVar

from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge import __version__, clock
from bridge.bus.line.traffic import BUCKETS, OUTCOMES
from bridge.service import Service
from bridge.values import Quality
from bridge.web.points import GOOD, current_numbers
from bridge.web.tags import needs_value, tags

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PREFIX = "modbus_bridge_"

# The label values of one series. A single one need not be in a tuple.
Labels = TypeVar("Labels", bound=str | tuple[str, ...])


def exposition(service: Service) -> bytes:
    families = (text for part in (_devices, _tags, _exchanges, _buses, _bridge) for text in part(service))
    return _joined(chain(families, map(generate_latest, (_Durations(service), PROCESS_COLLECTOR))))


class _Durations(Collector):
    def __init__(self, service: Service) -> None:
        self._pollers = service.pollers

    def collect(self) -> Iterable[Metric]:
        durations = HistogramMetricFamily(
            PREFIX + "serial_exchange_seconds", "Time from a request to its reply or timeout.", labels=["bus"]
        )
        for name, poller in self._pollers.items():
            counts = accumulate(poller.traffic.durations.copy())
            buckets = list(zip((*map(str, BUCKETS), "+Inf"), counts, strict=True))
            durations.add_metric([name], buckets, poller.traffic.busy)
        return [durations]


def _devices(service: Service) -> Iterator[bytes]:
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
        "1 while the client of the device's failsafe is silent, or the failsafe is latched.",
        "device",
        {name: snapshot.failsafe_active for name, snapshot in snapshots.items()},
    )
    yield _counter("polls", "Good polls.", "device", {name: s.polls for name, s in snapshots.items()})
    yield _gauge(
        "point_value",
        "A point in its own units; absent while stale or not good.",
        "device point",
        {
            (name, point): value
            for name, snapshot in snapshots.items()
            for point, value in current_numbers(snapshot, now)
        },
    )


def _tags(service: Service) -> Iterator[bytes]:
    named = tags(service, {name: live.snapshot for name, live in service.devices.items()}, clock.now())
    yield _gauge(
        "tag_up",
        "1 while a named entry has a good value; absent while none is expected.",
        "tag device",
        {
            (tag["name"], tag["device"] or ""): tag["state"] == GOOD and tag["range_fits"]
            for tag in named
            if needs_value(service, tag)
        },
    )
    yield _gauge(
        "tag_value",
        "A named entry in its own units; absent while stale or not good.",
        "tag",
        {tag["name"]: tag["value"] for tag in named if isinstance(tag["value"], int | float)},
    )


def _exchanges(service: Service) -> Iterator[bytes]:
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


def _buses(service: Service) -> Iterator[bytes]:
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


def _bridge(service: Service) -> Iterator[bytes]:
    activity, reloads = service.server.activity, service.reloads
    yield _counter("requests", "Modbus requests answered.", "function outcome", activity.requests)
    yield _gauge("clients", "Modbus clients connected.", "", {(): len(activity.clients)})
    ports = {slave.port.name: not slave.error for slave in service.rtu_slaves}
    yield _gauge("rtu_port_up", "1 while the rtu port is open.", "port", ports)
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


def _gauge(name: str, meaning: str, labels: str, series: Mapping[Labels, float]) -> bytes:
    return _family(PREFIX + name, "gauge", meaning, labels, series)


def _counter(name: str, meaning: str, labels: str, series: Mapping[Labels, float]) -> bytes:
    return _family(f"{PREFIX}{name}_total", "counter", meaning, labels, series)


def _family(name: str, kind: str, meaning: str, labels: str, series: Mapping[Labels, float]) -> bytes:
    count = len(labels.split())
    pairs = ",".join(sorted(f'{label}="{{{n}}}"' for n, label in enumerate(labels.split())))
    line = (f"{name}{{{{{pairs}}}}}" if pairs else name) + f" {{{count}}}\n"
    columns = [series if count == 1 else map(itemgetter(n), series) for n in range(count)]
    # These maps run without a loop in Python, which would wait for every busy bus thread again and again.
    texts = (map(cache(_escaped), column) for column in columns)
    lines = map(line.format, *texts, map(float, series.values()))
    return _joined(map(str.encode, chain([f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n"], lines)))


def _joined(parts: Iterable[bytes]) -> bytes:
    """Unlike `join`, this does not keep all the parts in memory beside the whole."""
    whole = BytesIO()
    whole.writelines(parts)
    return whole.getvalue()


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
