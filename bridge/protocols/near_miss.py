"""What is wrong with a reply that is nearly right. The words continue "the reply ..."."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from bridge.protocols.base import BadReplyError, GarbledError, Request
from bridge.protocols.wire import show_hex

_SHOWN = 48  # A message shows this many bytes of a bad reply.
_NOISE = 8  # The reply is looked for behind at most this many stray bytes.
_LONGEST = 300
_SHORTEST = 4
_SIZE_FIELDS = ("length byte", "byte count")


class Wording(Protocol):
    """A wire protocol, or an envelope around one."""

    @property
    def near_miss(self) -> Callable[[Request, bytes], str]: ...

    @property
    def show(self) -> Callable[[bytes], str]: ...


def why_no_reply(wording: Wording, request: Request, heard: bytes) -> BadReplyError:
    words = request.near_miss(heard) if request.near_miss else wording.near_miss(request, heard)
    shown = wording.show(heard[:_SHOWN])
    return (
        BadReplyError(f"the reply {words} ({shown})") if words else GarbledError(f"no valid reply in {shown}")
    )


class Layout(NamedTuple):
    """How a binary protocol's frames begin and end."""

    fields: Sequence[str]  # A name for each of a reply's first bytes.
    check_name: str
    check_size: int
    seal: Callable[[bytes], bytes]  # Appends the checksum.

    def near_miss(self, request: Request, heard: bytes) -> str:
        rests = [heard[start : start + _LONGEST] for start in range(min(len(heard), _NOISE + 1))]
        # A driver that lets go of the line often leaves one stray byte behind the reply.
        frames = [frame for rest in rests for frame in (rest, rest[: request.reply_size], rest[:-1])]
        frames = [frame for frame in dict.fromkeys(frames) if len(frame) >= _SHORTEST]
        for frame in frames:
            if words := self._other_frame(request, frame, alone=frame == heard):
                return words
        for frame in frames:
            if words := self._wrong_check(request, frame):
                return words
        if request.head and request.is_answered_by(request.head[:1] + heard):
            return "lacks its first byte, as when the adapter turns from sending to receiving too late"
        for rest in rests:
            if request.is_answered_by(self.seal(rest)):
                return f"ends without its {self.check_name}"
            begins_well = request.head and len(rest) > 1 and rest.startswith(request.head[: len(rest)])
            if begins_well and len(rest) < request.reply_size and not request.open_ended:
                return f"breaks off after {len(rest)} of {request.reply_size} bytes"
        return ""

    def _other_frame(self, request: Request, frame: bytes, alone: bool) -> str:
        """A frame that is good in itself, but does not answer this request."""
        if self.seal(frame[: -self.check_size]) != frame or not any(frame) or request.is_answered_by(frame):
            return ""
        pairs = list(zip(self.fields, frame, request.head, strict=False))
        wrong = {field: (got, due) for field, got, due in pairs if got != due}
        # Noise often has a good one-byte sum, so the rest of the frame must look right too.
        if len(pairs) - len(wrong) + self.check_size + alone < 3:
            return ""
        if "address" in wrong:
            return "comes from address {}, and not from {}".format(*wrong["address"])
        resized = len(frame) != request.reply_size and not request.open_ended
        for field, (got, due) in wrong.items():
            if field not in _SIZE_FIELDS or not resized:
                return f"has the {field} {got:02X}, and should have {due:02X}"
        if resized:
            excess = len(frame) - request.reply_size
            return f"is {abs(excess)} byte{'s' * (abs(excess) > 1)} too {'long' if excess > 0 else 'short'}"
        return f"should begin with {show_hex(request.head)}"

    def _wrong_check(self, request: Request, frame: bytes) -> str:
        repaired = self.seal(frame[: -self.check_size])
        if repaired == frame or not request.is_answered_by(repaired):
            return ""
        got, due = frame[-self.check_size :], repaired[-self.check_size :]
        if got == due[::-1]:
            return f"has its {self.check_name} bytes swapped: {show_hex(got)} should be {show_hex(due)}"
        return f"has the {self.check_name} {show_hex(got)}, and should have {show_hex(due)}"
