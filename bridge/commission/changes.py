"""Refuses the changes of line settings that the model or the plant file rule out."""

from dataclasses import replace

from bridge.devices.link import LineChanges, Link
from bridge.devices.procedure import Procedure
from bridge.errors import UsageError
from bridge.plant import Device, Plant
from bridge.wording import in_ranges, listed


def check_changes(plant: Plant, device: Device, changes: LineChanges, procedure: type[Procedure]) -> None:
    """Raises UsageError for what can be refused without a look at the device."""
    if changes.serial_number is not None:
        if not procedure.picks_by_serial_number:
            raise UsageError(
                f"a {device.model.name} cannot be picked by its serial number. Leave out --serial"
            )
        only_address = LineChanges(changes.address, serial_number=changes.serial_number)
        if changes.address is None or changes != only_address:
            raise UsageError(
                "use --serial only with --address. Any other change would reach all devices at that address"
            )
    if changes == LineChanges():
        raise UsageError("name what to change: --address, --baud, --parity, --protocol or --checksum")
    model, old = device.model, Link.of(plant, device)
    new = changes.on(old)
    if new.protocol not in model.protocols:
        raise UsageError(f"{model.name} has no protocol {new.protocol!r}. It has {listed(model.protocols)}")
    if new.protocol != old.protocol and procedure.why_protocol_stays:
        raise UsageError(f"a {model.name}'s protocol {procedure.why_protocol_stays}")
    dialect = model.protocols[new.protocol]
    if dialect.bauds and new.line.baud not in dialect.bauds:
        rates = listed(sorted(dialect.bauds), "or")
        raise UsageError(f"{model.name} cannot run at {new.line.baud} baud. Use {rates}")
    if dialect.framings and (new.line.parity, new.line.stop_bits) not in dialect.framings:
        offers = [replace(new.line, parity=parity, stop_bits=bits) for parity, bits in dialect.framings]
        raise UsageError(f"{model.name} cannot run at {new.line}. It has {listed(offers)}")
    if changes.checksum is not None and "checksum" not in dialect.options:
        words = "only DCON has a checksum that can be turned on and off"
        if any("checksum" in each.options for each in model.protocols.values()):
            words += ". After --protocol dcon, it first needs a power cycle and `protocol: dcon` in the file"
        raise UsageError(words)
    if changes.address is not None:
        check_address(plant, device, new)
    procedure.vet_neighbours(device, neighbours(plant, device), old, new)


def neighbours(plant: Plant, device: Device) -> list[Device]:
    same = [device, *twins(plant, device)]
    return [other for other in plant.devices_by_bus()[device.bus] if other not in same]


def twins(plant: Plant, device: Device) -> list[Device]:
    """The pass-through devices by which clients reach the same instrument."""
    place = (device.bus, device.dialect.wire, device.address)
    others = (
        other for other in plant.devices.values() if other.dialect.passes_through and other is not device
    )
    return [other for other in others if (other.bus, other.dialect.wire, other.address) == place]


def check_address(plant: Plant, device: Device, link: Link) -> None:
    dialect = device.model.protocols[link.protocol]
    if link.address not in dialect.addresses:
        raise UsageError(
            f"{device.model.name} cannot have address {link.address} under protocol {link.protocol}. "
            f"Use --address {in_ranges(dialect.addresses)}"
        )
    for other in neighbours(plant, device):
        place = (other.dialect.wire, other.header, other.address)
        if place == (dialect.wire, device.header, link.address):
            raise UsageError(f"address {link.address} is taken: {plant.path} has {other.name} there")
