"""`read` and `write` on the serial line, by the bus thread that a running bridge uses."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from bridge import clock
from bridge.bus.device.base import BusDevice
from bridge.bus.device.polled import PolledDevice
from bridge.bus.poller import Poller
from bridge.causes import is_garbled
from bridge.commission.no_reply import try_doctor
from bridge.commission.points import Readings, Selection
from bridge.commission.session import Listener, leave_alone, unpinned
from bridge.devices.catalog import driver_for
from bridge.errors import Code, CommissioningError, ModbusError, UsageError
from bridge.model import Kind
from bridge.plant import Bus, Device, Interest, Plant
from bridge.protocols.base import GarbledError, PortDownError
from bridge.values import Ticket
from bridge.words import Value

_WHOLE_COMMAND = 3600.0  # seconds: whatever this command has read is fresh enough for it


def read(plant: Plant, selection: Selection, listener: Listener = None) -> Readings:
    readings = Readings()
    for name, devices in plant.devices_by_bus().items():
        if asked := [device for device in devices if device.name in selection]:
            try:
                with _connected(plant.buses[name], asked, listener) as running:
                    for device in asked:
                        _read(plant, running[device.name], selection[device.name], readings)
            except PortDownError as error:
                readings.problems.append(str(error))
    return readings


def write(
    plant: Plant,
    device: Device,
    point: str,
    value: Value,
    listener: Listener = None,
    pins: Sequence[str] = (),
) -> Value:
    """Gives the value that the device has confirmed. It must hold the `pins` as the plant file has them."""
    if device.model.points[point].kind is Kind.STATUS:
        raise UsageError(f"{point} exists only in a running bridge. Write it with --via HOST:PORT")
    with _connected(plant.buses[device.bus], [device], listener) as running:
        live = running[device.name]
        try:
            if pins:
                _check_pins(live, device, pins)
            ticket = Ticket(clock.now())
            live.write({point: value}, ticket).result()
        except ModbusError as failure:
            kind = (
                UsageError
                if failure.code in (Code.ILLEGAL_DATA_VALUE, Code.ILLEGAL_DATA_ADDRESS)
                else CommissioningError
            )
            raise kind(f"{device.name}.{point}: {_explained(plant, live, failure)}") from None
        held = live.snapshot.values.get(point)
        return ticket.changes[point].new if held is None else held


def _check_pins(live: BusDevice, device: Device, pins: Sequence[str]) -> None:
    live.fetch(pins).result()
    for name in pins:
        if (held := live.snapshot.values.get(name)) is None:
            raise CommissioningError(
                f"nothing was written: {device.name} does not tell its {name}, which decides what the value "
                "means. Use --via HOST:PORT, or write the point as DEVICE.POINT"
            )
        if not driver_for(device).same(name, held, device.settings[name]):
            raise CommissioningError(
                f"nothing was written: {device.name}.{name} is not yet what the plant file pins, so the "
                f"value would mean something else. Run the bridge once, or write {device.name}.{name}"
            )


@contextmanager
def _connected(bus: Bus, devices: Sequence[Device], listener: Listener) -> Iterator[Mapping[str, BusDevice]]:
    """The running devices, once each has answered or failed to."""
    asked_only = [
        device if device.dialect.streams else replace(device, poll=None, stale_after=_WHOLE_COMMAND)
        for device in map(unpinned, devices)
    ]
    poller = Poller(
        bus, asked_only, {device.name: Interest(frozenset()) for device in devices}, on_exchange=listener
    )
    for live in poller.devices.values():
        if isinstance(live, PolledDevice):
            leave_alone(live.driver)
    poller.start()
    try:
        while not all(live.tried for live in poller.devices.values()):
            time.sleep(0.002)
        if poller.port_error:
            raise poller.port_error
        yield poller.devices
    finally:
        poller.stop()


def _explained(plant: Plant, live: BusDevice, failure: ModbusError) -> str:
    if failure.code is not Code.GATEWAY_TARGET_FAILED:
        return str(failure)
    garbled = is_garbled(live.snapshot) or isinstance(failure.__context__, GarbledError)
    return try_doctor(plant, live.device, failure, garbled)


def _read(plant: Plant, live: BusDevice, names: Sequence[str], readings: Readings) -> None:
    device = live.device
    kinds = {name: device.model.points[name].kind for name in names}
    on_the_wire = [name for name in names if kinds[name] not in (Kind.STATUS, Kind.COMMAND)]
    try:
        live.fetch(on_the_wire).result()
    except ModbusError as failure:
        if failure.code is Code.GATEWAY_PATH_UNAVAILABLE:
            raise PortDownError(str(failure)) from None
        readings.problems.append(_explained(plant, live, failure))
        return
    snapshot, now = live.snapshot, clock.now()
    if not live.online:
        words = try_doctor(plant, device, snapshot.problem, is_garbled(snapshot))
        readings.problems.append(f"{device.name}: {words}")
        return
    status = snapshot.status(now)
    readings.doubts += [f"{device.name} {notice.summary}: {notice}" for notice in snapshot.notices]
    for name in names:
        if name not in on_the_wire:
            readings.values[device.name, name] = status.get(name, 0)  # a command reads as 0
        elif now < snapshot.expiry(name):
            readings.values[device.name, name] = snapshot.values[name]
        else:
            readings.problems.append(
                f"{device.name}.{name}: the device is online, but does not give this point"
            )
