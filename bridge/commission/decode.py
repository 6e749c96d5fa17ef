"""A frame as people paste it from a manual, a log or a program."""

import re

from bridge.devices import catalog
from bridge.errors import CommissioningError, UsageError
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadFrameError

_SEPARATORS = re.compile(r"""0x|\\x|^b(?=['"])|(?<=[0-9a-f])h\b|[-\s,;:_$'"\[\]{}()<>]""", re.IGNORECASE)


def explain(wire: str, frame: str, asked: str | None = None) -> str:
    """`asked` is the request, where the frame is its reply."""
    try:
        return catalog.explain(wire, to_bytes(wire, frame), to_bytes(wire, asked) if asked else None)
    except BadFrameError as error:
        raise CommissioningError(f"not a valid frame: {error}") from None


def to_bytes(wire: str, text: str) -> bytes:
    protocol, text = PROTOCOLS[wire], text.lstrip()
    if frame := protocol.from_text(text):
        return frame
    groups = _SEPARATORS.sub(" ", text).split()
    for group in groups or [text]:
        if not re.fullmatch("[0-9a-fA-F]|([0-9a-fA-F]{2})+", group):
            raise UsageError(f"{group!r} is not whole bytes in hex. Give the frame as {protocol.example}")
    return bytes.fromhex("".join(group.zfill(2) for group in groups))
