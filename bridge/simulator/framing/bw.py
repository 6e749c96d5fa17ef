"""The base of any instrument that speaks BW frames."""

import re
from abc import abstractmethod
from collections.abc import Iterator

from bridge.protocols import bw
from bridge.simulator.instrument import Framing, Instrument, altered

READ_ADDRESS = 0x1F
_START = re.compile(rb"[\x77\x68]([\x04-\x20]|\Z)")


class BwFraming(Framing):
    patience = 0.05  # the manual gives no figure

    def split(self, data: bytes) -> Iterator[tuple[int | None, bytes]]:
        rest = self.buffer + data
        self.buffer = b""
        while start := _START.search(rest):
            rest = rest[start.start() :]
            if len(rest) < 2 or len(rest) <= rest[1]:
                self.buffer = rest
                return
            frame = rest[: rest[1] + 1]
            header, _, address, command = frame[:4]
            if frame == bw.frame(header, address, command, frame[4:-1]):
                yield None if (address, command) == (0, READ_ADDRESS) else address, frame
                rest = rest[len(frame) :]
            else:
                rest = rest[1:]


class BwDevice(Instrument):
    framing: type[Framing] = BwFraming
    header = 0x77

    @abstractmethod
    def obey(self, command: int, data: bytes) -> tuple[int, bytes] | None:
        """The reply's command and data. None is silence."""

    def answer(self, request: bytes) -> bytes | None:
        reply = self.obey(request[3], request[4:-1]) if request[0] == self.header else None
        return None if reply is None else bw.frame(self.header, self.address, *reply)

    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        return bw.frame(self.header, address, reply[3], altered(reply[4:-1]))

    def off_topic(self, reply: bytes) -> bytes:
        return bw.frame(self.header, reply[2], reply[3] ^ 2, altered(reply[4:-1]))


def signed_bcd(value: float, size: int = 3, decimals: int = 2) -> bytes:
    """A sign digit, 1 for negative, and then the value's digits."""
    digits: int = round(value * 10**decimals)
    return bw.to_bcd(abs(digits) + (digits < 0) * 10 ** (2 * size - 1), size)
