"""Frames to bytes and back. Nothing here does I/O, reads a clock or knows of points."""

from bridge.protocols import bw, dcon, rtu, t7

# The one list of wire protocols. A scan tries them in this order, so those with fewer addresses come first.
_LIST = (
    t7.PROTOCOL,
    rtu.PROTOCOL,
    bw.PROTOCOL,
    dcon.PROTOCOL,
)
PROTOCOLS = {protocol.name: protocol for protocol in _LIST}
