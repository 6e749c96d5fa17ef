"""What every protocol gives the bus: a request that can recognise its own reply."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

from bridge.errors import BridgeError


class ExchangeError(BridgeError):
    outcome = "error"  # This is the error's label in the metrics.
    heard = b""  # The bytes that arrived are kept where they help to find the cause.


class NoReplyError(ExchangeError):
    outcome = "timeout"


class RecalledError(NoReplyError):
    """The network had not delivered a write in time, so the connection was reset to stop it."""


class BadReplyError(ExchangeError):
    """Bytes arrived, but no reply that fits the request."""

    outcome = "bad_reply"


class GarbledError(BadReplyError):
    """The bytes are nothing like a reply, or like a frame of a stream."""


class RefusedError(ExchangeError):
    """The device understood and said no, so asking again is no use."""

    outcome = "refused"

    def __init__(self, reason: str, code: int = 0) -> None:
        super().__init__(reason)
        self.code = code


class BusyError(RefusedError):
    """The device has not carried the request out, and asks for it to be sent again later."""


class PortDownError(ExchangeError):
    outcome = "port_down"


class TooLateError(ExchangeError):
    """The request's deadline passed, and it was not sent."""


class BadFrameError(BridgeError, ValueError):
    """Bytes given to `explain` are no frame. The message says why."""


class Reply(NamedTuple):
    start: int
    end: int
    data: bytes
    error: ExchangeError | None = None  # what the device said instead of data


# Looks through what has arrived. None means "need more". The flag says that no more is coming, so that a
# frame which began and never ended no longer hides what lies behind it.
Finder = Callable[[bytes, bool], Reply | None]


@dataclass(frozen=True, slots=True)
class Request:
    wire: str  # The protocol's name in WIRES.
    frame: bytes
    find: Finder | None  # None: a broadcast, which nobody answers
    reply_size: int = 0  # The bytes in the longest likely reply, from which timeouts are worked out.
    # Two requests that have a mark in common could each mistake the other's reply for their own.
    marks: frozenset[Hashable] = frozenset()
    writes: bool = False
    work_time: float = 0.0  # The seconds that the device needs for this beyond those for a plain read.
    open_ended: bool = False  # only silence tells where the reply ends
    longest: int = 0  # Bytes for which the timeout waits while an open-ended reply is still arriving.
    head: bytes = b""  # The usual reply begins with these bytes. They serve only to explain a wrong one.
    silent_for: float | None = None  # It has no reply, and is done once so many seconds bring no error.
    line_end: bytes = b""  # Its reply is known only by being a whole line, which ends so.
    # A model file's own protocol brings these two along. They are as in `WireProtocol`.
    near_miss: Callable[[bytes], str] | None = None
    explain: Callable[[bytes, bytes | None], str] | None = None

    def is_answered_by(self, frame: bytes) -> bool:
        """Whether these bytes, all of them, are a reply to it. A refusal is one too."""
        reply = self.find(frame, True) if self.find else None
        return reply is not None and (reply.start, reply.end) == (0, len(frame))
