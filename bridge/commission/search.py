"""What a scan is asked to look for, and the order in which it looks."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from bridge.commission.probes import Seat, seats
from bridge.config import parse_duration, parse_endpoint
from bridge.config.plant.buses import NETWORK_TIMEOUT
from bridge.devices.catalog import MODELS
from bridge.errors import UsageError
from bridge.model import LineSettings, Parity, parse_number
from bridge.plant import Bus
from bridge.wording import listed

_WIRES = ("t7", "modbus", "bw", "dcon")  # by the number of their probes
_HIGHEST_ADDRESS = 255
_BAUDS = range(50, 4_000_001)
_COMMON_BAUD = 9600  # every model has it
_TIMEOUTS = (0.005, 10.0)
_STABLE_NAMES = Path("/dev/serial/by-id")


class Step(NamedTuple):
    wire: str
    line: LineSettings
    seats: Sequence[Seat]


@dataclass(frozen=True, slots=True)
class Search:
    port: str
    wires: Collection[str] = ()  # empty: all, as for the next two
    bauds: Sequence[int] = ()
    addresses: Collection[int] = ()
    timeout: float | None = None

    @classmethod
    def parse(
        cls,
        port: str,
        wires: Collection[str],
        bauds: Sequence[int],
        addresses: str | None,
        timeout: str | None,
    ) -> Self:
        for baud in bauds:
            if baud not in _BAUDS:
                raise UsageError(f"--baud takes {_BAUDS[0]} to {_BAUDS[-1]}, not {baud}")
        search = cls(
            _port_name(port),
            wires,
            bauds,
            () if addresses is None else _addresses(addresses),
            None if timeout is None else _timeout(timeout),
        )
        if search.raw_tcp and len(set(bauds)) > 1:
            raise UsageError("socket:// cannot change the baud rate. Give the one that the device server has")
        if not search.steps(parities=False):
            raise UsageError(
                f"no device under {listed(wires or _WIRES, 'or')} has such a baud rate and address"
            )
        return search

    @property
    def raw_tcp(self) -> bool:
        return self.port.startswith("socket://")

    @property
    def bus(self) -> Bus:
        usual = Bus("scan", self.port, LineSettings(_COMMON_BAUD))
        return replace(
            usual, timeout=self.timeout or (NETWORK_TIMEOUT if "://" in self.port else usual.timeout)
        )

    def steps(self, parities: bool) -> list[Step]:
        """Factory addresses first, then the rest of the factory settings, then from the likely to the rare.

        Without `parities`, the port cannot tell one from another.
        """
        bauds = set(self.bauds or [_COMMON_BAUD] * self.raw_tcp)
        first, rest = [], []
        for wire in (wire for wire in _WIRES if wire in self.wires or not self.wires):
            dialects = [d for model in MODELS.values() for d in model.protocols.values() if d.wire == wire]
            known = {address for dialect in dialects for address in dialect.addresses}
            addresses = sorted(known.intersection(self.addresses or known))
            new = [address for address in addresses if any(d.factory_address == address for d in dialects)]
            offered = {baud for dialect in dialects for baud in dialect.bauds}
            # A Modbus device of another make may have any rate.
            rates = (bauds if wire == "modbus" else bauds & offered) if bauds else offered
            framings = {parity for dialect in dialects for parity, _ in dialect.framings}
            for parity in (p for p in Parity if p in framings and (parities or p is Parity.NONE)):
                for line in (LineSettings(baud, parity) for baud in rates if addresses):
                    is_factory = any(dialect.factory == line for dialect in dialects)
                    if is_factory and new and new != addresses:
                        first.append(Step(wire, line, [Seat(wire, address) for address in new]))
                    rank = (not is_factory, list(Parity).index(parity), -line.baud)
                    rest.append((rank, Step(wire, line, seats(wire, addresses))))
        return first + [step for _, step in sorted(rest, key=lambda pair: pair[0])]


def _addresses(text: str) -> set[int]:
    """Such as 1-32, or 1-8,127."""
    addresses: set[int] = set()
    for part in text.split(","):
        ends = [parse_number(end) for end in part.split("-")]
        first, last = ends[0], ends[-1]
        if not (len(ends) <= 2 and isinstance(first, int) and isinstance(last, int)):
            raise UsageError(f"--addresses takes numbers and ranges such as 1-32,127, not {text!r}")
        if not first <= last <= _HIGHEST_ADDRESS:
            raise UsageError(f"--addresses: {part} is not a rising range within 0-{_HIGHEST_ADDRESS}")
        addresses.update(range(first, last + 1))
    return addresses


def _timeout(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise UsageError(f"--timeout: {error}") from None
    if not _TIMEOUTS[0] <= seconds <= _TIMEOUTS[1]:
        raise UsageError(f"--timeout takes 5ms to 10s, not {text}")
    return seconds


def _port_name(text: str) -> str:
    """The port as a plant file would name it, wherever that file lies."""
    scheme, is_url, rest = text.partition("://")
    if is_url:
        server, mark, options = rest.partition("?")
        try:
            if scheme.lower() not in ("socket", "rfc2217") or ":" not in server:
                raise ValueError("write socket://HOST:PORT or rfc2217://HOST:PORT")
            return f"{scheme.lower()}://{parse_endpoint(server.rstrip('/'))}{mark}{options}"
        except ValueError as error:
            raise UsageError(f"{text}: {error}") from None
    if re.fullmatch(r"[\w.-]+:[0-9]+", text):
        raise UsageError(f"{text} names no protocol. Write socket://{text} or rfc2217://{text}")
    if re.fullmatch(r"(\\\\\.\\)?COM[0-9]+", text, re.IGNORECASE):
        return text
    if text.startswith("/dev/tty"):  # whose number may change with each replug
        for link in sorted(_STABLE_NAMES.glob("*")):
            if os.path.realpath(link) == os.path.realpath(text):
                return str(link)
    return str(Path(text).absolute())
