"""How a scan tells the T7 models from each other and from other Modbus devices."""

from bridge.devices.commissioning import Identity, Master
from bridge.devices.t7.common import identity
from bridge.devices.t7.modbus import information
from bridge.devices.t7.model import T7
from bridge.protocols import t7
from bridge.protocols.wire import Address


def identify_native(master: Master, address: Address, data: bytes | None) -> Identity:
    if data is None:
        return Identity(None, "native", "it refuses Get Device Information")
    if address.number == 0:
        model = "t7-can-adapter"
    elif (member := master.maybe(t7.request(address.number, 0x90))) and member[0] in t7.DEVICE_TYPES:
        model = t7.DEVICE_TYPES[member[0]]
    else:
        # Newer firmware has no Roll Call to tell the type, but a single-axis unit reads 0 on axes 0 and 1.
        angles = master.maybe(t7.request(address.number, 0x80)) or b""
        model = "t7-3" if any(angles[:8]) or "-3" in str(identity(data)["product"]) else "t7"
    return Identity(model, "native", _detail(data))


def identify_modbus(master: Master, address: Address, data: bytes | None) -> Identity | None:
    may_be_t7 = data is not None and address.number in T7.protocols["modbus"].addresses
    if may_be_t7 and (reply := master.maybe(information(address.number))):
        return Identity("t7", "modbus", _detail(reply))
    return None


def _detail(reply: bytes) -> str:
    return "serial number {serial_number}, firmware {firmware!a}".format_map(identity(reply))
