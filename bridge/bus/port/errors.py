"""What all kinds of port have to say when they fail."""

from bridge.protocols.base import PortDownError


class PortBusyError(PortDownError):
    """Another program is the master of this line."""


def busy(name: str) -> PortBusyError:
    return PortBusyError(
        f"{name} is held by another program. If that is a running bridge, stop it, "
        "or have `read` and `write` go through it with --via HOST:PORT"
    )
