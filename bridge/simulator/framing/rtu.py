"""The base of any Modbus RTU slave."""

import struct
from collections.abc import Collection, Iterator, Sequence

from bridge.errors import BridgeError
from bridge.protocols import rtu
from bridge.simulator.instrument import Framing, Instrument, altered
from bridge.words import Table

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
_SHORTEST, _LONGEST = 4, 256
_READS = {1: Table.COIL, 2: Table.DISCRETE, 3: Table.HOLDING, 4: Table.INPUT}


class RtuRefusalError(BridgeError):
    """Raise it anywhere under `RtuSlave.serve` to send an exception reply."""

    def __init__(self, code: int) -> None:
        self.code = code


class RtuFraming(Framing):
    patience = 0.5

    def split(self, data: bytes) -> Iterator[tuple[int | None, bytes]]:
        earlier, self.buffer = self.buffer, (self.buffer + data)[-_LONGEST:]
        for frame in self._candidates(earlier, data[-_LONGEST:]):
            if len(frame) >= _SHORTEST and rtu.intact(frame):
                self.buffer = b""
                yield frame[0] or None, frame
                return

    def _candidates(self, earlier: bytes, data: bytes) -> Iterator[bytes]:
        yield data
        if earlier:
            yield self.buffer
        # A busy machine hands over two writes as one, and the silence between them is lost.
        yield from (data[start:] for start in range(1, len(data)))


class RtuSlave(Instrument):
    """Override `read` and `write`; list other functions in `functions` and answer them in `serve`."""

    framing: type[Framing] = RtuFraming
    functions: Collection[int] = (1, 2, 3, 4, 5, 6, 15, 16)

    def read(self, table: Table, start: int, count: int) -> Sequence[int]:
        """Bits, or unsigned words."""
        raise RtuRefusalError(ILLEGAL_ADDRESS)

    def write(self, table: Table, start: int, values: Sequence[int]) -> None:
        raise RtuRefusalError(ILLEGAL_ADDRESS)

    def answer(self, request: bytes) -> bytes | None:
        address, function = request[:2]
        try:
            if function not in self.functions:
                raise RtuRefusalError(ILLEGAL_FUNCTION)
            pdu = bytes([function]) + self.serve(function, request[2:-2])
        except RtuRefusalError as refusal:
            pdu = bytes([function | 0x80, refusal.code])
        return rtu.frame(address, pdu) if address or not self.address else None

    def serve(self, function: int, data: bytes) -> bytes:
        """The reply's data, behind its function code."""
        if len(data) < 4 or (len(data) > 4) != (function in (15, 16)):
            raise RtuRefusalError(ILLEGAL_VALUE)
        start, number = struct.unpack_from(">HH", data)
        if function in _READS:
            return self._serve_read(_READS[function], start, number)
        if function == 5 and number in (0, 0xFF00):
            self.write(Table.COIL, start, [int(number != 0)])
        elif function == 6:
            self.write(Table.HOLDING, start, [number])
        elif function == 15 and 1 <= number <= 1968 and data[4] == len(data) - 5 == (number + 7) // 8:
            bits = int.from_bytes(data[5:], "little")
            self.write(Table.COIL, start, [bits >> n & 1 for n in range(number)])
        elif function == 16 and 1 <= number <= 123 and data[4] == len(data) - 5 == 2 * number:
            self.write(Table.HOLDING, start, struct.unpack(f">{number}H", data[5:]))
        else:
            raise RtuRefusalError(ILLEGAL_VALUE)
        return data[:4]

    def _serve_read(self, table: Table, start: int, count: int) -> bytes:
        if not 1 <= count <= (2000 if table.holds_bits else 125):
            raise RtuRefusalError(ILLEGAL_VALUE)
        values = self.read(table, start, count)
        if table.holds_bits:
            data = sum(bit << n for n, bit in enumerate(values)).to_bytes((count + 7) // 8, "little")
        else:
            data = struct.pack(f">{count}H", *values)
        return bytes([len(data)]) + data

    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        return rtu.frame(address, altered(reply[1:-2]))

    def off_topic(self, reply: bytes) -> bytes:
        # 1 and 2, 3 and 4, 5 and 6 trade places, so the frame has the size that its function implies.
        function = reply[1] ^ (7 if reply[1] & 0x7F in (3, 4) else 3)
        return rtu.frame(reply[0], bytes([function]) + altered(reply[2:-2]))
