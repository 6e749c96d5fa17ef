"""A Modbus RTU device of any make, to which clients' requests go as they are."""

from bridge.devices.commissioning import Identity
from bridge.devices.driver import Driver
from bridge.devices.family import Family
from bridge.devices.layout import make_model
from bridge.model import Dialect

_MODEL = make_model(
    "passthrough",
    "Modbus RTU device, passed through",
    (),
    {"modbus": Dialect("passthrough", "modbus", range(1, 248), None)},
    places={},
)

FAMILY = Family(
    noun="a passthrough device",
    models=(_MODEL,),
    drivers={"passthrough": Driver},  # It has no points, so the bare driver, which reads nothing, will do.
    identify={"modbus": lambda *_: Identity("passthrough", "modbus", "of another make")},
)
