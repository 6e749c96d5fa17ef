"""Cuts the bytes of a line into frames, and pairs each reply with its request.

Pauses do not survive a USB adapter or a network, so frames are found by their content. At each byte, every
protocol says which frames may begin there. The reply to the open request wins, and then the frame with the
strongest checksum. If there is none, the byte is garbled and the next is tried. Noise can look like a frame
that has no checksum, so in the middle of noise such a frame counts only if another follows it.

A byte is judged only once the longest frame that it could begin has had time to arrive.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import repeat
from typing import NamedTuple

from bridge.commission.outcome import Outcome
from bridge.devices import catalog
from bridge.port_names import NETWORK_TIMEOUT
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadFrameError
from bridge.protocols.wire import Overheard, Proof, show_hex

_LONGEST = 513  # Bytes. The longest frame is one of Modbus ASCII.
_PAUSE = 0.02  # A silence of this many seconds is more than a USB adapter causes.
_CUT_OFF = 0.1  # Bytes that came this many seconds before the end may be the start of a frame.
_REPLY_TIME = 3.0  # What comes later than this many seconds after a request is not taken for its reply.


class Asked(NamedTuple):
    """A request that was heard."""

    time: float
    wire: str
    heard: Overheard


class Piece(NamedTuple):
    """A frame, or a run of garbled bytes."""

    time: float  # When its last byte arrived, by the wall clock.
    wire: str | None  # None for garbled bytes.
    data: bytes
    shown: str
    meaning: str
    asked: Asked | None = None  # The request that it is, or that it came after.
    outcome: Outcome | None = None  # What it means for that request. The request itself has None.

    @property
    def is_request(self) -> bool:
        return self.asked is not None and self.outcome is None


class Splitter:
    def __init__(self, wires: Sequence[str], byte_time: float) -> None:
        self._wires = wires
        self._pause = _PAUSE + 2 * byte_time
        self._hold = _LONGEST * byte_time + NETWORK_TIMEOUT
        self._stream = bytearray()
        self._times: deque[float] = deque()  # When each byte of the stream arrived.
        self._garbled = b""
        self._garbled_at = 0.0
        self._open: Asked | None = None  # It has had no good reply yet.

    def add(self, data: bytes, time: float) -> None:
        self._stream += data
        self._times.extend(repeat(time, len(data)))

    def pieces(self, now: float) -> Iterator[Piece]:
        """Those that are certain by now."""
        yield from self._cut(now)
        if not self._stream and now - self._garbled_at > self._hold:
            yield from self._end_garbled()

    def rest(self, now: float) -> Iterator[Piece]:
        """All that is left when the listening ends."""
        yield from self._cut(math.inf)
        if now - self._garbled_at < _CUT_OFF:  # The device is not to blame for a reply that we cut off.
            self._open = None
        yield from self._end_garbled()

    def _cut(self, now: float) -> Iterator[Piece]:
        while self._stream and (now - self._times[0] > self._hold or len(self._stream) > 2 * _LONGEST):
            if self._times[0] - self._garbled_at > self._pause or len(self._garbled) >= _LONGEST:
                yield from self._end_garbled()
            if self._open and self._times[0] - self._open.time > _REPLY_TIME:
                yield from self._end_garbled()
                self._open = None
            if found := self._best_frame():
                yield from self._end_garbled()
                yield self._frame(*found)
            else:
                byte, self._garbled_at = self._take(1)
                self._garbled += byte

    def _frames_at(self, start: int) -> list[tuple[str, Overheard]]:
        window = bytes(self._stream[start : start + _LONGEST])
        return [(wire, heard) for wire in self._wires for heard in catalog.overhear(wire, window)]

    def _best_frame(self) -> tuple[str, Overheard] | None:
        frames = [
            (wire, heard)
            for wire, heard in self._frames_at(0)
            if heard.proof > Proof.SHAPE
            or not self._garbled
            or self._answers(wire, heard)
            or (heard.request and self._frames_at(heard.size))
        ]
        # Where a frame can be a request or a reply and answers nothing, it is the request.
        return max(
            frames,
            key=lambda each: (self._answers(*each), each[1].proof, bool(each[1].request)),
            default=None,
        )

    def _answers(self, wire: str, heard: Overheard) -> bool:
        request = self._open.heard.request if self._open and self._open.wire == wire else None
        return request is not None and heard.request is None and request.is_answered_by(heard.frame)

    def _take(self, size: int) -> tuple[bytes, float]:
        data, times = bytes(self._stream[:size]), [self._times.popleft() for _ in range(size)]
        del self._stream[:size]
        return data, times[-1]

    def _frame(self, wire: str, heard: Overheard) -> Piece:
        data, time = self._take(heard.size)
        shown = bytes(byte & 0x7F for byte in data).decode().strip() if heard.framing else ""
        piece = Piece(time, wire, heard.frame, shown or PROTOCOLS[wire].show(data), "")
        if heard.request:
            asked = Asked(time, wire, heard)
            self._open = asked if heard.request.find else None
            whom = "all" if heard.address is None else heard.address
            words = _explain(wire, heard.frame, None) if heard.changes else ""
            return piece._replace(meaning=words or f"to {whom}: {heard.asks}", asked=asked)
        if not (self._open and self._answers(wire, heard)):
            return self._misfit(piece, _explain(wire, heard.frame, b"") or "a reply to no request")
        asked, self._open = self._open, None
        request = asked.heard.request
        assert request and request.find
        reply = request.find(heard.frame, True)
        if reply and reply.error:
            words = f"from {asked.heard.address}: {reply.error}"
            return piece._replace(meaning=words, asked=asked, outcome=Outcome.REFUSED)
        words = _explain(wire, heard.frame, asked.heard.frame) or f"from {asked.heard.address}"
        return piece._replace(meaning=words, asked=asked, outcome=Outcome.ANSWERED)

    def _end_garbled(self) -> Iterator[Piece]:
        data, self._garbled = self._garbled, b""
        if data:
            show = PROTOCOLS[self._open.wire].show if self._open else show_hex
            yield self._misfit(Piece(self._garbled_at, None, data, show(data), ""), "not a frame")

    def _misfit(self, piece: Piece, meaning: str) -> Piece:
        """Bytes that answer nothing. The open request stays open, since its reply may still come."""
        request = self._open.heard.request if self._open else None
        # A lone byte is no attempt at a reply. Drivers leave one when they switch, and masters send one too.
        if request is None or len(piece.data) == 1:
            return piece._replace(meaning=meaning)
        words = PROTOCOLS[request.wire].near_miss(request, piece.data)
        meaning = f"the reply {words}" if words else meaning
        return piece._replace(meaning=meaning, asked=self._open, outcome=Outcome.MALFORMED)


def _explain(wire: str, frame: bytes, asked: bytes | None) -> str:
    with suppress(BadFrameError):
        return catalog.explain(wire, frame, asked)
    return ""
