"""How a device is reached, and the changes to that which a model and a plant file allow."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from bridge.errors import UsageError
from bridge.model import LineSettings, Parity
from bridge.plant import Device, Plant
from bridge.wording import in_ranges, listed


class Link(NamedTuple):
    protocol: str  # as the plant file names it
    address: int
    line: LineSettings
    checksum: bool = False

    @classmethod
    def of(cls, plant: Plant, device: Device) -> "Link":
        return cls(device.protocol, device.address, plant.buses[device.bus].line, device.checksum)

    def settings(self) -> dict[str, object]:
        """By the plant file's names."""
        return {
            "protocol": self.protocol,
            "address": self.address,
            **({"checksum": self.checksum} if self.protocol == "dcon" else {}),
            "baud": self.line.baud,
            "parity": self.line.parity.value,
            "stop_bits": self.line.stop_bits,
        }

    def __str__(self) -> str:
        checksum = " with checksum" * (self.checksum and self.protocol == "dcon")
        return f"address {self.address}, {self.line}, protocol {self.protocol}{checksum}"


@dataclass(frozen=True, slots=True)
class Wishes:
    """None keeps what the device has."""

    address: int | None = None
    baud: int | None = None
    parity: Parity | None = None
    stop_bits: int | None = None
    protocol: str | None = None
    checksum: bool | None = None

    def on(self, link: Link) -> Link:
        parity = self.parity or link.line.parity
        stop_bits = self.stop_bits or (link.line.stop_bits if parity is Parity.NONE else 1)
        return Link(
            self.protocol or link.protocol,
            link.address if self.address is None else self.address,
            LineSettings(link.line.baud if self.baud is None else self.baud, parity, stop_bits),
            link.checksum if self.checksum is None else self.checksum,
        )

    def check(self, plant: Plant, device: Device) -> None:
        """Refuse what needs no look at the device."""
        if self == Wishes():
            raise UsageError("name what to change: --address, --baud, --parity, --protocol or --checksum")
        model, old = device.model, Link.of(plant, device)
        new = self.on(old)
        if new.protocol not in model.protocols:
            raise UsageError(
                f"{model.name} has no protocol {new.protocol!r}. It has {listed(model.protocols)}"
            )
        if new.protocol != old.protocol and model.name != "m7003":
            raise UsageError(f"a {model.name}'s protocol is fixed at the factory, by its part number")
        dialect = model.protocols[new.protocol]
        if new.line.baud not in dialect.bauds:
            rates = listed(sorted(dialect.bauds), "or")
            raise UsageError(f"{model.name} cannot run at {new.line.baud} baud. Use {rates}")
        if (new.line.parity, new.line.stop_bits) not in dialect.framings:
            offers = [replace(new.line, parity=parity, stop_bits=bits) for parity, bits in dialect.framings]
            raise UsageError(f"{model.name} cannot run at {new.line}. It has {listed(offers)}")
        if self.checksum is not None and "checksum" not in dialect.options:
            raise UsageError("only DCON has a checksum that can be turned on and off")
        if self.address is not None:
            check_address(plant, device, new)
        models = {other.model.name for other in plant.devices_by_bus()[device.bus]}
        if new.line != old.line and dialect.name == "t7" and "t7-can-adapter" in models:
            raise UsageError(f"{device.name} is behind a CAN adapter. Change the adapter's baud rate instead")


def check_address(plant: Plant, device: Device, link: Link) -> None:
    dialect = device.model.protocols[link.protocol]
    if link.address not in dialect.addresses:
        raise UsageError(
            f"{device.model.name} cannot have address {link.address} under protocol {link.protocol}. "
            f"Use --address {in_ranges(dialect.addresses)}"
        )
    for other in plant.devices_by_bus()[device.bus]:
        place = (other.dialect.wire, other.header, other.address)
        if other is not device and place == (dialect.wire, device.header, link.address):
            raise UsageError(f"address {link.address} is taken: {plant.path} has {other.name} there")
