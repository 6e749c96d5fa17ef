"""A toy level gauge. A real instrument gives each of these parts a file of its own."""

from bridge.devices.commissioning import Identity
from bridge.devices.driver import Driver, Read
from bridge.devices.family import Family
from bridge.devices.layout import make_model
from bridge.devices.procedure import Procedure
from bridge.devices.rules import Finding
from bridge.model import Dialect, Kind, LineSettings, Parity, Point
from bridge.protocols import toy
from bridge.words import Type

GAUGE = make_model(
    "toy",
    "Toy level gauge",
    [Point("level", Kind.MEASURED, Type.UINT16, "Level", "cm")],
    {"native": Dialect("toy", "toy", range(1, 9), LineSettings(115200), 1, [115200], [(Parity.NONE, 1)])},
)


class GaugeDriver(Driver):
    def __init__(self, device):
        super().__init__(device)
        request = toy.request(device.address, toy.READ_LEVEL)
        self.probe = Read(request, ["level"], lambda data: {"level": data[0]})
        self.reads = [self.probe]


class GaugeProcedure(Procedure):
    def probe(self, link):
        return toy.request(link.address, toy.READ_LEVEL)

    def change(self, old, new):
        self.send_move(toy.request(old.address, toy.SET_ADDRESS, new.address))
        self.follow(new)


def check_plant(device, bus, neighbours):
    if device.poll == 0:
        yield Finding("poll", "a toy gauge overheats at poll: 0", "Use 1s")
    for other in neighbours:
        if other.address == device.address + 1:
            yield Finding("address", f"{other.name} is next door on {bus.name}", "Leave a gap", warning=True)


FAMILY = Family(
    noun="a toy gauge",
    models=[GAUGE],
    drivers={"toy": GaugeDriver},
    identify={"toy": lambda master, address, data: Identity("toy", "native", f"level {data[0]}")},
    procedures={"toy": GaugeProcedure},
    rules=[check_plant],
)
