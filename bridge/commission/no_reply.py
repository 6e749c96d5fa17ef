"""What a command says when a device gives no good reply: what it has tried, and what to run next."""

from bridge.causes import GARBLED, can_be_scanned, command, scan_command, tried
from bridge.plant import Bus, Device, Plant
from bridge.port_names import is_raw_tcp
from bridge.protocols import PROTOCOLS


def with_garbling(cause: object, garbled: bool) -> str:
    return f"{cause}. {GARBLED}" if garbled else str(cause)


def try_doctor(plant: Plant, device: Device, cause: object, garbled: bool = False) -> str:
    words = f"{with_garbling(cause, garbled)}. {tried(plant.buses[device.bus], [device])}"
    return f"{words}. Next: {command('doctor', plant.path, device.name)}"


def try_scan(bus: Bus, device: Device | None = None) -> str:
    if device and device.dialect.wire not in PROTOCOLS:
        return "A scan does not speak its protocol, so compare the model file with the manual"
    if not can_be_scanned(bus):
        return "A scan cannot search this bus, so compare the plant file with the device's own settings"
    others = "addresses" if is_raw_tcp(bus.port) else "addresses, baud rates and parities"
    return f"Next, run `{scan_command(bus.port, bus.rs485)}`, which tries the other {others}"
