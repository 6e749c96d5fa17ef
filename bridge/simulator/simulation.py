"""A whole plant of simulated lines."""

import ipaddress
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from bridge.plant import Bus, Device, Endpoint, ModbusMode, Plant, Rs485
from bridge.port_names import MODBUS_TCP, is_url
from bridge.simulator.catalog import SIMULATORS
from bridge.simulator.instrument import Instrument
from bridge.simulator.line import Line
from bridge.simulator.ports import HAS_PTYS


class Simulation:
    """`plant` is the given one with each bus's port replaced by that of its line."""

    def __init__(
        self,
        plant: Plant,
        *,
        in_place: bool = False,
        faults: Mapping[str, float] | None = None,
        seed: int = 0,
        paced: bool = True,
        socket: bool = False,
    ) -> None:
        self.plant = self._real = plant
        self.lines: dict[str, Line] = {}
        self.instruments: dict[str, Instrument] = {}
        self.moved: dict[str, str] = {}  # By bus, why it is not in place although that was asked for.
        self._in_place = in_place
        self._faults = faults
        self._seed = seed
        self._paced = paced
        self._socket = socket

    def __enter__(self) -> Self:
        try:
            self.update(self._real)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        while self.lines:
            self.lines.popitem()[1].__exit__()

    def update(self, plant: Plant) -> Plant:
        """Follow a reloaded file. A line lives while its port stays, an instrument while its wiring does."""
        instruments = {name: self._instrument(plant, device) for name, device in plant.devices.items()}
        modbus = [
            d for d in plant.devices.values() if d.dialect.wire == "modbus" and not d.dialect.passes_through
        ]
        modelled = {(device.bus, device.address): instruments[device.name] for device in modbus}
        for device in plant.devices.values():  # A pass-through unit may reach the instrument of a model.
            if device.dialect.passes_through:
                instruments[device.name] = modelled.get(
                    (device.bus, device.address), instruments[device.name]
                )
        for name in list(self.lines):
            if name not in plant.buses or plant.buses[name].port != self._real.buses[name].port:
                self.lines.pop(name).__exit__()
        # From here on `_real` names every open line, even if the next one fails to open.
        self._real, self.instruments = plant, instruments
        for name, devices in plant.devices_by_bus().items():
            bus = plant.buses[name]
            if name not in self.lines:
                self.lines[name] = self._line(bus).__enter__()
            line = self.lines[name]
            line.settings, line.modbus_mode = bus.line, bus.modbus_mode
            line.echo = line.echo if bus.echo is None else bus.echo
            line.instruments = dict.fromkeys(instruments[device.name] for device in devices)
        buses = {name: _behind(self.lines[name], bus) for name, bus in plant.buses.items()}
        self.plant = replace(plant, buses=buses)
        return self.plant

    def _instrument(self, plant: Plant, device: Device) -> Instrument:
        name = device.name
        if name in self.instruments and _wiring(plant, name) == _wiring(self._real, name):
            return self.instruments[name]
        return SIMULATORS[device.dialect.name](device, plant.buses[device.bus].line)

    def _line(self, bus: Bus) -> Line:
        link = endpoint = None
        if self._in_place and not (endpoint := _loopback_endpoint(bus.port)):
            if obstacle := _claim_path(bus.port):
                self.moved[bus.name] = f"{bus.port} {obstacle}"
            else:
                link = Path(bus.port)
        return Line(
            [],
            bus.line,
            paced=self._paced,
            faults=self._faults,
            seed=f"{self._seed} {bus.name}",
            link=link,
            socket=endpoint or self._socket or bus.modbus_mode is ModbusMode.TCP,
        )


def _behind(line: Line, bus: Bus) -> Bus:
    """A pty has no transceiver to switch."""
    port = line.port.replace("socket", MODBUS_TCP, 1) if bus.modbus_mode is ModbusMode.TCP else line.port
    return replace(bus, port=port, rs485=Rs485.AUTO)


def _wiring(plant: Plant, name: str) -> tuple[object, ...]:
    device = plant.devices[name]
    line = plant.buses[device.bus].line
    return device.model, device.protocol, device.bus, device.address, device.checksum, device.header, line


def _claim_path(port: str) -> str | None:
    """Frees the path for a link, or else says what stands in the way."""
    path = Path(port)
    if is_url(port):
        return "is no socket:// or modbus-tcp:// on a loopback address, such as socket://127.0.0.1:4001"
    if not HAS_PTYS:
        return "would need a pty, which this system lacks. Write socket://127.0.0.1:4001"
    if os.sep not in port or path.parent.resolve().is_relative_to("/dev"):
        return "is the name of a real port. To choose the place, write a path such as ./line"
    if not os.access(path.parent, os.W_OK | os.X_OK):
        return "is in a folder that does not exist, or that you may not write to"
    if path.is_symlink() and not path.exists() and path.readlink().is_relative_to("/dev/pts"):
        path.unlink()  # left by a simulation that was killed
    return "exists already. Another simulator may be running there" if os.path.lexists(path) else None


def _loopback_endpoint(port: str) -> Endpoint | None:
    try:
        url = urlsplit(port)
        host = "127.0.0.1" if url.hostname == "localhost" else url.hostname or ""
        if (
            url.scheme in ("socket", MODBUS_TCP)
            and url.port is not None
            and ipaddress.ip_address(host).is_loopback
        ):
            return Endpoint(host, url.port)
    except ValueError:  # a host name, or no URL at all
        pass
    return None
