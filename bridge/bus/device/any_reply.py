"""Lets a pass-through request take a reply of an unusual shape, as from a device with 32-bit registers.

The usual shape is surer to be this request's reply. So another one counts only once the wait is over, or if
the same request has had it before, and never if it repeats the reply to another request.
"""

from dataclasses import replace

from bridge.protocols import rtu
from bridge.protocols.base import Reply, Request

_REMEMBERED = 1024  # Distinct requests.


class AnyReply:
    """Makes one device's requests. The data of their replies is the whole PDU."""

    def __init__(self) -> None:
        self._sizes: dict[bytes, int] = {}  # Of the latest replies, by the head of their requests.
        self._last = b"", b""  # The latest request and its reply.

    def request(self, address: int, pdu: bytes) -> Request:
        usual, _ = rtu.forward(address, pdu)
        find_usual, find_any = usual.find, rtu.request(address, pdu, pdu[:1], None).find
        assert find_usual and find_any

        def find(buffer: bytes, settled: bool) -> Reply | None:
            reply = find_usual(buffer, settled)
            if reply is None and (other := find_any(buffer, True)):
                found = buffer[other.start : other.end]
                is_stray = found == usual.frame or (found[1:-2] == self._last[1] and pdu != self._last[0])
                # One CRC in 256 ends in 00, and such a frame still checks once it has lost that last byte.
                is_cut = find_usual(found + b"\0", True) is not None
                if not (is_stray or is_cut) and (settled or len(found) - 3 == self._sizes.get(pdu[:5])):
                    reply = other
            return reply and reply._replace(data=buffer[reply.start + 1 : reply.end - 2])

        return replace(usual, find=find, longest=0 if usual.open_ended else usual.reply_size)

    def note(self, pdu: bytes, reply: bytes) -> None:
        if len(self._sizes) >= _REMEMBERED:
            self._sizes.clear()
        self._sizes[pdu[:5]], self._last = len(reply), (pdu, reply)
