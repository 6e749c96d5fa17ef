"""A Modbus RTU device of any make, to which clients' requests go as they are."""

from collections.abc import Iterator, Sequence

from bridge.devices.commissioning import Identity
from bridge.devices.driver import Driver
from bridge.devices.family import Family
from bridge.devices.layout import make_model
from bridge.devices.rules import Finding
from bridge.model import Dialect
from bridge.plant import Bus, Device
from bridge.wording import shown

_MODEL = make_model(
    "passthrough",
    "Modbus RTU device, passed through",
    (),
    {"modbus": Dialect("passthrough", "modbus", range(1, 248), None, any_make=True)},
    places={},
)


def _has_unit_id(device: Device, bus: Bus, neighbours: Sequence[Device]) -> Iterator[Finding]:
    if device.unit_id is None:
        cause = f"passthrough device {shown(device.name)} has no unit_id"
        yield Finding("unit_id", cause, "Add the unit id under which clients will reach it")


FAMILY = Family(
    noun="a passthrough device",
    models=(_MODEL,),
    drivers={"passthrough": Driver},  # It has no points, so the bare driver, which reads nothing, will do.
    identify={"modbus": lambda *_: Identity("passthrough", "modbus", "of another make")},
    rules=[_has_unit_id],
)
