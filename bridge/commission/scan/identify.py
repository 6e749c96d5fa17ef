"""Asks the instruments of the catalog what it is that has answered a probe. Only reads are sent."""

from collections.abc import Sequence
from typing import NamedTuple

from bridge.commission.session import Session
from bridge.config.shipped import shipped_for_module
from bridge.devices.catalog import FAMILIES
from bridge.devices.commissioning import Identity
from bridge.model import LineSettings
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import NoReplyError, RefusedError
from bridge.protocols.wire import Address


class Found(NamedTuple):
    address: Address
    line: LineSettings
    model: str | None  # This is None if no built-in or shipped model fits.
    protocol: str  # as the plant file names it
    detail: str
    leads: Sequence[int]
    warnings: Sequence[str]

    @property
    def streams(self) -> bool:
        return self.address.wire not in PROTOCOLS

    def __str__(self) -> str:
        detail = f" ({self.detail})" if self.detail else ""
        place = "" if self.streams else f"{self.address}, "  # A stream has no address.
        return f"{self.model or 'an unknown device'}: {place}{self.line}{detail}"


def identify(session: Session, address: Address, tries: int) -> Found | None:
    """Asks with the full timeout. Gives None if nobody is there, and raises if the reply makes no sense."""
    protocol = PROTOCOLS[address.wire]
    data: bytes | None
    try:
        try:
            data = session.ask(protocol.probe(address), tries)
        except RefusedError as refusal:
            if refusal.code in protocol.absent_codes:
                return None
            data = None
        model, protocol_name, detail, leads, warnings, _ = _ask_instruments(session, address, data)
        return Found(address, session.bus.line, model, protocol_name, detail, leads, warnings)
    except NoReplyError:
        return None


def _ask_instruments(session: Session, address: Address, data: bytes | None) -> Identity:
    """The first instrument that claims the device has it. Otherwise the first description counts."""
    unclaimed = None
    for family in FAMILIES:
        if (ask := family.identify.get(address.wire)) and (identity := ask(session, address, data)):
            if identity.model:
                return identity
            if shipped := shipped_for_module(identity.module_name):
                return identity._replace(model=shipped)
            unclaimed = unclaimed or identity
    return unclaimed or Identity(None, address.wire)
