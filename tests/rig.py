"""A bus thread on a simulated line, for tests of drivers and of the bus."""

import threading
import time
from contextlib import ExitStack
from dataclasses import replace

from bridge.bus.poller import Poller
from bridge.devices.catalog import MODELS
from bridge.errors import ModbusError
from bridge.model import LineSettings
from bridge.plant import Bus, Device
from bridge.simulator import Line
from bridge.simulator.catalog import SIMULATORS
from bridge.values import Quality
from tests.support import wait_for

LINE = LineSettings(115200)

# One of each wire protocol and driver: how to describe it, and a stored point with two values for it.
KINDS = {
    "t7": ({"model": "t7"}, "damping", (200, 300)),
    "t7-modbus": ({"model": "t7", "protocol": "modbus"}, "damping", (200, 300)),
    "dcon": ({"model": "m7003"}, "safe_relays", (5, 6)),
    "dcon-checksum": ({"model": "m7003", "checksum": True}, "safe_relays", (5, 6)),
    "m7003-modbus": ({"model": "m7003", "protocol": "modbus"}, "response_delay", (1, 2)),
    "bw": ({"model": "bw-tilt"}, "alarm_pos", (12.5, 3.25)),
}


def device(name="dev", model="t7", address=1, **keys):
    model = MODELS[model] if isinstance(model, str) else model
    keys = {"protocol": next(iter(model.protocols)), "poll": 0.02, "base": 0} | keys
    return Device(name=name, model=model, bus="bus", address=address, **keys)


def instrument_for(described):
    return SIMULATORS[described.dialect.name](described, LINE)


class Rig(ExitStack):
    """`sims` and `stations` are by device name; `sim` and `station` are the first device's."""

    def __init__(
        self, *devices, sims=None, mapped=None, line=None, client_seen=time.monotonic, via=None, **bus
    ):
        super().__init__()
        self.devices = devices
        self.sims = {each.name: instrument_for(each) for each in devices} | (sims or {})
        self.sim = self.sims[devices[0].name]
        self.line = Line(self.sims.values(), LINE, **{"paced": False} | (line or {}))
        self._mapped = mapped or {}
        self._via = via  # given the line and this stack, gives the port by which to reach it
        self._client_seen = client_seen
        # A test waits out a timeout only where it means to, so a long one is free, and suits a busy machine.
        self._bus = {"timeout": 0.25, "write_deadline": 10.0} | bus

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self.line)
            self.bus = Bus(
                "bus", self._via(self.line, stack) if self._via else self.line.port, LINE, **self._bus
            )
            self.poller = Poller(self.bus, self.devices, self._map(self.devices), self._client_seen)
            self.poller.start()
            stack.callback(self.poller.stop)
            self.push(stack.pop_all())
        return self

    @property
    def stations(self):
        return self.poller.stations

    @property
    def station(self):
        return self.stations[self.devices[0].name]

    def update(self, *devices, **bus):
        self.devices, self.bus = devices, replace(self.bus, **bus)
        self.poller.update(self.bus, devices, self._map(devices)).result(15)

    def quality(self, name=None):
        return self._station(name).snapshot.quality(time.monotonic())

    def online(self, *names):
        names = names or list(self.stations)
        wait_for(lambda: all(self.quality(n) is Quality.GOOD and self.stations[n].connected for n in names))
        return self

    def fresh(self, point, name=None):
        """The value that a client would get, or "stale"."""
        snapshot = self._station(name).snapshot
        return snapshot.values.get(point) if time.monotonic() < snapshot.expiry(point) else "stale"

    def polls(self, count, name=None):
        """Wait for this many good polls that begin after now."""
        station = self._station(name)
        target = station.snapshot.polls + count + 1
        wait_for(lambda: station.snapshot.polls >= target)

    def write(self, device=None, /, **values):
        station = self._station(device)
        station.vet(values)
        return station.write(values, time.monotonic()).result(15)

    def refusal(self, device=None, /, **values):
        """The exception code that this write gets, or None."""
        try:
            self.write(device, **values)
        except ModbusError as failure:
            return failure.code
        return None

    def sent(self):
        """The frames of the latest exchanges."""
        return [exchange.sent for exchange in self.poller.traffic.recent.copy()]

    def _station(self, name):
        return self.stations[name] if name else self.station

    def _map(self, devices):
        return {each.name: frozenset(self._mapped.get(each.name, each.model.points)) for each in devices}


class Held:
    """Keeps the bus thread inside one exchange: the next at whose end `when` is true."""

    def __init__(self, rig, when=lambda: True):
        self._inside, self._go = threading.Event(), threading.Event()
        rig.poller.traffic._listener = lambda _: when() and (self._inside.set(), self._go.wait(15))

    def __enter__(self):
        assert self._inside.wait(15)

    def __exit__(self, *_):
        self._go.set()
