"""What a person can do to the instruments of a running simulation, as lines of text."""

import shlex

from bridge.errors import UsageError
from bridge.model import Kind, Point
from bridge.simulator.instrument import Instrument
from bridge.simulator.simulation import Simulation
from bridge.wording import listed

HELP = """Type one of these commands and press Enter. Ctrl-C stops the simulators.
  pin DEVICE.POINT VALUE   hold an input at this value
  show DEVICE.POINT        print what the instrument holds, such as a relay
  power-off DEVICE         switch it off
  power-cycle DEVICE       switch it off and on"""


class Controls:
    """Each method gives the answer for the person, or raises UsageError."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation

    def obey(self, line: str) -> str:
        try:
            words = shlex.split(line)
        except ValueError:
            raise UsageError("a quote is not closed") from None
        match words:
            case ["pin", name, value]:
                return self.pin(name, value)
            case ["help"]:
                return HELP
            case ["show", name]:
                return self.show(name)
            case ["power-off", name]:
                self._instrument(name).powered = False
                return f"{name} is off. power-cycle switches it on again"
            case ["power-cycle", name]:
                self._instrument(name).power_cycle()
                return f"{name} has restarted"
        raise UsageError(
            "type pin DEVICE.POINT VALUE, show DEVICE.POINT, power-off DEVICE or power-cycle DEVICE"
        )

    def pin(self, name: str, text: str) -> str:
        instrument, point = self._point(name)
        if point.kind is not Kind.MEASURED:
            raise UsageError(f"{name} is no input, so it cannot be pinned")
        try:
            instrument.pin(point.name, point.parse(text))
        except ValueError as error:
            raise UsageError(f"cannot pin {name}: {error}") from None
        return f"pinned: {self.show(name)}"

    def show(self, name: str) -> str:
        instrument, point = self._point(name)
        try:
            held = instrument.holds(point.name)
        except KeyError:
            raise UsageError(f"the simulator holds no value for {name}") from None
        return f"{name} has no good value" if held is None else f"{name} = {held}"

    def _instrument(self, name: str) -> Instrument:
        if name not in self._simulation.instruments:
            raise UsageError(
                f"there is no device {name!r}. The plant has {listed(self._simulation.instruments)}"
            )
        return self._simulation.instruments[name]

    def _point(self, name: str) -> tuple[Instrument, Point]:
        device, dot, point = name.rpartition(".")
        if not dot:
            raise UsageError(f"{name!r} names no point. Write DEVICE.POINT")
        instrument, points = self._instrument(device), self._simulation.plant.devices[device].model.points
        if point not in points:
            raise UsageError(f"{device} has no point {point!r}. It has {listed(points)}")
        return instrument, points[point]
