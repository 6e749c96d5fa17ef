"""The question that tells whether anybody is at an address.

Every device on the line hears it, whatever its protocol. So each is a read that clears no flag, and no run of
them holds a write in another protocol. tests/commission/test_probes.py proves that, so run it after a change.
"""

from collections.abc import Iterable
from typing import NamedTuple

from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.protocols import bw, rtu, t7
from bridge.protocols.base import Request
from bridge.words import Table


class Seat(NamedTuple):
    """All that a request needs to reach a device, once the line's settings are right."""

    wire: str
    address: int
    checksum: bool = False
    header: int = bw.HEADERS[0]

    @property
    def probe(self) -> Request:
        match self.wire:
            case "t7":
                return t7.request(self.address, 0x8E)
            case "dcon":
                return self.command("$2")
            case "bw":
                return bw.request(self.header, self.address, 0x01)
        # Both words of a T7's angle, since half of it would latch the other. An exception is an answer too.
        return rtu.read(self.address, Table.HOLDING, 0, 2)

    def command(self, text: str) -> Request:
        return COMMANDS.request(self.address, text, self.checksum)

    def __str__(self) -> str:
        checksum = " with checksum" * self.checksum
        header = f" with header 0x{self.header:02X}" * (self.header != bw.HEADERS[0])
        return f"{self.wire} protocol, address {self.address}{checksum}{header}"


def seats(wire: str, addresses: Iterable[int]) -> list[Seat]:
    """Each address in each of the protocol's variants, the factory's variant first."""
    plain = [Seat(wire, address) for address in addresses]
    if wire == "dcon":
        return plain + [seat._replace(checksum=True) for seat in plain]
    if wire == "bw":
        return [seat._replace(header=header) for header in bw.HEADERS for seat in plain]
    return plain
