"""A frame as people paste it from a manual, a log or a program."""

import re

from bridge.errors import CommissioningError, UsageError
from bridge.protocols import EXPLAIN
from bridge.protocols.base import BadFrameError

_SEPARATORS = re.compile(r"""0x|\\x|^b(?=['"])|(?<=[0-9a-f])h\b|[-\s,;:_$'"\[\]{}()<>]""", re.IGNORECASE)
_LINE_END = re.compile(r"(\\r|\\n|\r|\n|<CR>|\(CR\))+\s*$", re.IGNORECASE)


def explain(wire: str, frame: str, asked: str | None = None) -> str:
    """`asked` is the request, where the frame is its reply."""
    try:
        return EXPLAIN[wire](to_bytes(wire, frame), to_bytes(wire, asked) if asked else None)
    except BadFrameError as error:
        raise CommissioningError(f"not a valid frame: {error}") from None


def to_bytes(wire: str, text: str) -> bytes:
    text = text.lstrip()
    if wire == "dcon" and text.startswith(tuple("$#%@~!>?")):
        return _LINE_END.sub("", text).encode(errors="replace") + b"\r"
    groups = _SEPARATORS.sub(" ", text).split()
    for group in groups or [text]:
        if not re.fullmatch("[0-9a-fA-F]|([0-9a-fA-F]{2})+", group):
            example = "text in single quotes, such as '$012'" if wire == "dcon" else "hex, such as 05 01 83"
            raise UsageError(f"{group!r} is not whole bytes in hex. Give the frame as {example}")
    return bytes.fromhex("".join(group.zfill(2) for group in groups))
