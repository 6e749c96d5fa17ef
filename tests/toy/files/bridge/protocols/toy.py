"""A toy protocol. A frame is four bytes: its direction, the address, a command and a value."""

from bridge.protocols.base import BadFrameError, Reply, Request
from bridge.protocols.wire import Timing, WireProtocol, show_hex

TO, FROM = 0xFE, 0xFD
READ_LEVEL, SET_ADDRESS = 1, 2
_COMMANDS = {READ_LEVEL: "read level", SET_ADDRESS: "set address"}


def request(address, command, value=0):
    head = bytes([FROM, address, command])

    def find(buffer, settled):
        start = buffer.find(head)
        return (
            Reply(start, start + 4, buffer[start + 3 : start + 4]) if 0 <= start <= len(buffer) - 4 else None
        )

    frame = bytes([TO, address, command, value])
    return Request("toy", frame, find, 4, frozenset({head}), writes=command == SET_ADDRESS)


def explain(frame, asked, commands):
    if len(frame) != 4 or frame[0] not in (TO, FROM) or frame[2] not in _COMMANDS:
        raise BadFrameError("a toy frame is FE or FD, an address, 01 or 02, and a value")
    return f"{'to' if frame[0] == TO else 'from'} {frame[1]}: {_COMMANDS[frame[2]]}: {frame[3]}"


PROTOCOL = WireProtocol(
    name="toy",
    explain=explain,
    show=show_hex,
    timing=Timing(),
    probe=lambda address: request(address.number, READ_LEVEL),
    turnaround=0.01,
)
