"""How a device is reached, and the changes to that which `configure` is asked for."""

from dataclasses import dataclass
from typing import NamedTuple

from bridge.model import LineSettings, Parity
from bridge.plant import Device, Plant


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
class LineChanges:
    """A field that is None keeps what the device has."""

    address: int | None = None
    baud: int | None = None
    parity: Parity | None = None
    stop_bits: int | None = None
    protocol: str | None = None
    checksum: bool | None = None
    serial_number: int | None = None  # This is no change. It picks one of several devices at the address.

    def on(self, link: Link) -> Link:
        parity = self.parity or link.line.parity
        stop_bits = self.stop_bits or (link.line.stop_bits if parity is Parity.NONE else 1)
        return Link(
            self.protocol or link.protocol,
            link.address if self.address is None else self.address,
            LineSettings(link.line.baud if self.baud is None else self.baud, parity, stop_bits),
            link.checksum if self.checksum is None else self.checksum,
        )
