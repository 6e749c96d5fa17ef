"""How a scan tells the T7 models from each other and from other Modbus devices."""

from collections import defaultdict
from collections.abc import Sequence

from bridge.devices.commissioning import Identity, Master
from bridge.devices.t7.common import identity
from bridge.devices.t7.modbus import information
from bridge.devices.t7.model import T7
from bridge.protocols import t7
from bridge.protocols.wire import Address
from bridge.wording import listed


def identify_native(master: Master, address: Address, data: bytes | None) -> Identity:
    if data is None:
        return Identity(None, "native", "it refuses Get Device Information")
    if address.number == 0:
        units = roll_call(master, t7.EVERYONE)
        names = ", ".join(f"{unit.serial_number} at address {unit.address}" for unit in units)
        detail = f"{_detail(data)}; behind it: {names or 'no T7 answers Roll Call'}"
        return Identity("t7-can-adapter", "native", detail, [unit.address for unit in units], _shared(units))
    units = roll_call(master, address.number)
    serial_number = identity(data)["serial_number"]
    types = [unit.device_type for unit in units if unit.serial_number == serial_number]
    if types and types[0] in t7.DEVICE_TYPES:
        model = t7.DEVICE_TYPES[types[0]]
    else:
        # Newer firmware has no Roll Call to tell the type, but a single-axis unit reads 0 on axes 0 and 1.
        angles = master.maybe(t7.request(address.number, 0x80)) or b""
        model = "t7-3" if any(angles[:8]) or "-3" in str(identity(data)["product"]) else "t7"
    return Identity(model, "native", _detail(data), warnings=_shared(units))


def roll_call(master: Master, address: int) -> list[t7.Member]:
    """The T7s at this address. Several can answer only behind a CAN adapter, where they take turns."""
    units = set(t7.members(master.maybe(t7.roll_call(address)) or b""))
    return sorted(unit for unit in units if unit.address and address in (unit.address, t7.EVERYONE))


def _shared(units: Sequence[t7.Member]) -> list[str]:
    serial_numbers = defaultdict(list)
    for unit in units:
        serial_numbers[unit.address].append(unit.serial_number)
    return [
        f"the T7s with serial numbers {listed(numbers)} share address {address}, so a value from there may "
        f"come from any of them. Move one with: configure PLANT DEVICE --serial {numbers[-1]} --address N"
        for address, numbers in serial_numbers.items()
        if len(numbers) > 1
    ]


def identify_modbus(master: Master, address: Address, data: bytes | None) -> Identity | None:
    may_be_t7 = data is not None and address.number in T7.protocols["modbus"].addresses
    if may_be_t7 and (reply := master.maybe(information(address.number))):
        return Identity("t7", "modbus", _detail(reply))
    return None


def _detail(reply: bytes) -> str:
    return "serial number {serial_number}, firmware {firmware!a}".format_map(identity(reply))
