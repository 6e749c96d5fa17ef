"""The simulator of the toy level gauge."""

from bridge.simulator.instrument import Framing, Instrument, altered

_LEVEL = 42


class ToyFraming(Framing):
    patience = 0.5

    def split(self, data):
        self.buffer += data
        while 0 <= (start := self.buffer.find(0xFE)) <= len(self.buffer) - 4:
            frame, self.buffer = self.buffer[start : start + 4], self.buffer[start + 4 :]
            yield frame[1], frame


class Gauge(Instrument):
    framing = ToyFraming

    def answer(self, request):
        _, address, command, value = request
        if command == 2 and self.takes_write():
            self.address = value
        return bytes([0xFD, address, command, _LEVEL if command == 1 else value])

    def points(self):
        return {"level": _LEVEL}

    def from_stranger(self, request, reply, address):
        return altered(bytes([reply[0], address, *reply[2:]]))

    def off_topic(self, reply):
        return altered(bytes([*reply[:2], reply[2] ^ 3, reply[3]]))
