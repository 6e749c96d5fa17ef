"""A whole scan: one sweep after another, and what they have found so far."""

from collections.abc import Iterator
from typing import NamedTuple

from bridge.commission.scan.identify import Found
from bridge.commission.scan.options import ScanOptions, Step
from bridge.commission.scan.sweep import Doubt, Sweep, slot
from bridge.commission.session import Session
from bridge.model import LineSettings
from bridge.port_names import is_url
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadReplyError, NoReplyError, Request
from bridge.protocols.wire import Address
from bridge.wording import listed

_SHORTEST_SWEEP = 0.5  # A sweep of few addresses is spread over this many seconds, as haste gains nothing.
# Where silence ends a frame, a stall on a pty or raw TCP could join two probes and lose both. So there,
# probes are at least this many seconds apart.
_VIRTUAL_SILENCE = 0.03


class Progress(NamedTuple):
    step: Step
    done: float  # estimated seconds
    found: Found | None = None


class Scan:
    """`found` and `doubts` hold what is known so far, whenever and however `run` ends."""

    def __init__(self, session: Session, options: ScanOptions) -> None:
        self.options = options
        self.sees_baud = session.tunable or bool(options.bauds)
        self.sees_parity = session.port.carries_parity
        self.steps = options.steps(self.sees_parity)
        self.found: list[Found] = []
        self._session = session
        self._doubts: list[Doubt] = []
        self._noisy: dict[LineSettings, None] = {}

    @property
    def seconds(self) -> float:
        """How long the probes take if nobody answers."""
        return sum(self._pace(step) * len(step.addresses) for step in self.steps)

    @property
    def doubts(self) -> list[str]:
        explained = {(found.address.number, found.line.baud) for found in self.found}
        doubts = [
            f"{address} at {line} {words}"
            for address, line, words in dict.fromkeys(self._doubts)
            if (address.number, line.baud) not in explained
        ]
        if self._noisy:
            doubts.append(
                f"bytes that are no reply kept arriving at {listed(self._noisy, most=3)}, so a device may "
                "have been missed. Causes: mixed protocols, another master, a streaming device, no bias"
            )
        return doubts

    def run(self) -> Iterator[Progress]:
        done = 0.0
        for step in self.steps:
            yield Progress(step, done)
            self._session.tune(step.line, step.wire)
            each = self._pace(step)
            sweep = Sweep(self._session, self._order(step), each)
            done += each * len(step.addresses)
            for result in sweep.run():
                if isinstance(result, Doubt):
                    self._doubts.append(result)
                    continue
                if result and not self._has(result.address, step.line):
                    self.found.append(result)
                    # Another variant of the probe could only draw a refusal from it.
                    for address in [address for address in sweep.waiting if self._has(address, step.line)]:
                        sweep.waiting.remove(address)
                    yield Progress(step, done - each * len(sweep.waiting), result)
                yield Progress(step, done - each * len(sweep.waiting))
            if sweep.noisy:
                self._noisy[step.line] = None

    def _pace(self, step: Step) -> float:
        bus = self._session.bus
        least = slot(step.addresses[-1], step.line, not is_url(bus.port))
        if PROTOCOLS[step.wire].timing.characters and not self.sees_parity:
            least = max(least, _VIRTUAL_SILENCE)
        return max(least, min(bus.timeout, _SHORTEST_SWEEP / len(step.addresses)))

    def _has(self, address: Address, line: LineSettings) -> bool:
        """A receiver may overlook a wrong parity, and that makes no second device."""
        key = (address._replace(checksum=False), line.baud)
        return any((found.address._replace(checksum=False), found.line.baud) == key for found in self.found)

    def _order(self, step: Step) -> list[Address]:
        waiting = [address for address in step.addresses if not self._has(address, step.line)]
        protocol = PROTOCOLS[step.wire]
        if protocol.address_query and len(step.addresses) > len(protocol.variants):
            # A device that is alone on the line can tell its address, which is then tried first.
            told = {self._told(each, protocol.address_query(each)) for each in protocol.addresses([0])}
            waiting.sort(key=lambda address: address not in told)
        return waiting

    def _told(self, asked: Address, query: Request) -> Address | None:
        try:
            return asked._replace(number=self._session.ask(query, tries=1)[0])
        except (NoReplyError, BadReplyError):
            return None
