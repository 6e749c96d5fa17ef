"""`read` and `write` on the serial line, by the bus thread that a running bridge uses."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from bridge.bus.polled import Polled
from bridge.bus.poller import Poller
from bridge.bus.station import Station
from bridge.commission.points import Readings, Selection
from bridge.commission.session import Listener, unpinned
from bridge.errors import Code, CommissioningError, ModbusError, UsageError
from bridge.model import Kind
from bridge.plant import Bus, Device, Plant
from bridge.protocols.base import PortDownError
from bridge.words import Value

_WHOLE_COMMAND = 3600.0  # seconds: whatever this command has read is fresh enough for it


def read(plant: Plant, selection: Selection, listener: Listener = None) -> Readings:
    readings = Readings()
    for name, devices in plant.devices_by_bus().items():
        if asked := [device for device in devices if device.name in selection]:
            try:
                with _connected(plant.buses[name], asked, listener) as stations:
                    for device in asked:
                        _read(stations[device.name], selection[device.name], readings)
            except PortDownError as error:
                readings.problems.append(str(error))
    return readings


def write(plant: Plant, device: Device, point: str, value: Value, listener: Listener = None) -> Value:
    """Gives the value that the device has confirmed."""
    with _connected(plant.buses[device.bus], [device], listener) as stations:
        station = stations[device.name]
        try:
            (change,) = station.write({point: value}, time.monotonic()).result()
        except ModbusError as failure:
            kind = (
                UsageError
                if failure.code in (Code.ILLEGAL_DATA_VALUE, Code.ILLEGAL_DATA_ADDRESS)
                else CommissioningError
            )
            raise kind(f"{device.name}.{point}: {failure}") from None
        held = station.snapshot.values.get(point)
        return change.new if held is None else held


@contextmanager
def _connected(bus: Bus, devices: Sequence[Device], listener: Listener) -> Iterator[Mapping[str, Station]]:
    """The stations, once each has answered or failed to."""
    asked_only = [replace(unpinned(device), poll=None, stale_after=_WHOLE_COMMAND) for device in devices]
    poller = Poller(bus, asked_only, {device.name: () for device in devices}, on_exchange=listener)
    for station in poller.stations.values():
        if isinstance(station, Polled):
            station.driver.guard = None  # Reading the reset flag would clear it.
    poller.start()
    try:
        while not all(station.tried for station in poller.stations.values()):
            time.sleep(0.002)
        if poller.port_error:
            raise poller.port_error
        yield poller.stations
    finally:
        poller.stop()


def _read(station: Station, names: Sequence[str], readings: Readings) -> None:
    device = station.device
    kinds = {name: device.model.points[name].kind for name in names}
    on_the_wire = [name for name in names if kinds[name] not in (Kind.STATUS, Kind.COMMAND)]
    try:
        station.demand(on_the_wire).result()
        # A running bridge would catch up on these at its next poll.
        missed = [name for name in on_the_wire if station.snapshot.expiry(name) <= time.monotonic()]
        if missed and station.snapshot.polls:
            station.demand(missed).result()
    except ModbusError as failure:
        raise PortDownError(str(failure)) from None
    snapshot, now = station.snapshot, time.monotonic()
    if not station.connected:
        readings.problems.append(f"{device.name}: {snapshot.problem}")
        return
    status = snapshot.status(now)
    for name in names:
        if name not in on_the_wire:
            readings.values[device.name, name] = status.get(name, 0)  # a command reads as 0
        elif now < snapshot.expiry(name):
            readings.values[device.name, name] = snapshot.values[name]
        else:
            readings.problems.append(f"{device.name}.{name}: the device answers, but not when asked for this")
