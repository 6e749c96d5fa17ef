"""Lets the simulated Modbus RTU slaves be reached by Modbus ASCII, or through a Modbus TCP gateway."""

import struct
from collections.abc import Callable, Iterator

from bridge.protocols import rtu

Seal = Callable[[bytes], bytes]  # It turns an RTU reply into what goes back to the master.

_LONGEST = 520


class AsciiReceiver:
    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> Iterator[tuple[bytes, Seal]]:
        """Each request as an RTU frame."""
        *lines, self._buffer = (self._buffer[-_LONGEST:] + data).split(b"\r\n")
        for line in lines:
            _, colon, digits = line.rpartition(b":")
            try:
                body = bytes.fromhex(digits.decode())
            except ValueError:
                continue
            if colon and len(body) >= 3 and sum(body) % 256 == 0:
                yield rtu.frame(body[0], body[1:-1]), _as_ascii


class Gateway:
    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> Iterator[tuple[bytes, Seal]]:
        self._buffer += data
        while len(self._buffer) >= 8 and len(self._buffer) >= (end := 6 + int.from_bytes(self._buffer[4:6])):
            request, self._buffer = self._buffer[:end], self._buffer[end:]
            if end >= 8:
                yield rtu.frame(request[6], request[7:]), _under(request[:4])
        if len(self._buffer) > _LONGEST:  # That was no header.
            self._buffer = b""


def _as_ascii(frame: bytes) -> bytes:
    body = frame[:-2] + bytes([-sum(frame[:-2]) % 256])
    return b":%s\r\n" % body.hex().upper().encode()


def _under(ids: bytes) -> Seal:
    """A gateway passes on nothing that has come to harm on its line."""
    return lambda frame: ids + struct.pack(">H", len(frame) - 2) + frame[:-2] if rtu.intact(frame) else b""
