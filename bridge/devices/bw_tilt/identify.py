"""How a scan tells a tilt switch from the maker's other inclinometers."""

from bridge.devices.commissioning import Identity, Master
from bridge.protocols import bw
from bridge.protocols.wire import Address


def identify(master: Master, address: Address, data: bytes | None) -> Identity:
    if master.maybe(bw.request(address.header, address.number, 0x21, b"\0")) is None:
        return Identity(None, "native", "it gives an angle, but has no alarm angle")
    return Identity("bw-tilt", "native")
