"""A whole scan: one sweep after another, and what they have found so far."""

from collections.abc import Iterator
from typing import NamedTuple

from bridge.commission.identify import Found, lone_bw_address
from bridge.commission.probes import Seat
from bridge.commission.search import Search, Step
from bridge.commission.sweep import Doubt, Sweep, slot
from bridge.commission.talk import Talk
from bridge.model import LineSettings
from bridge.protocols import bw
from bridge.wording import listed

_SHORTEST_SWEEP = 0.5  # seconds; with few addresses, haste gains nothing
# Between Modbus probes on a pty or raw TCP, where a stall would join two frames and lose both.
_VIRTUAL_SILENCE = 0.03


class Progress(NamedTuple):
    step: Step
    done: float  # estimated seconds
    found: Found | None = None


class Scan:
    """`found` and `doubts` hold what is known so far, whenever and however `run` ends."""

    def __init__(self, talk: Talk, search: Search) -> None:
        self.search = search
        self.sees_baud = talk.tunable or bool(search.bauds)
        self.sees_parity = talk.port.carries_parity
        self.steps = search.steps(self.sees_parity)
        self.found: list[Found] = []
        self._talk = talk
        self._doubts: list[Doubt] = []
        self._noisy: dict[LineSettings, None] = {}

    @property
    def seconds(self) -> float:
        """How long the probes take if nobody answers."""
        return sum(self._pace(step) * len(step.seats) for step in self.steps)

    @property
    def doubts(self) -> list[str]:
        explained = {(found.seat.address, found.line.baud) for found in self.found}
        doubts = [
            f"{seat} at {line} {words}"
            for seat, line, words in dict.fromkeys(self._doubts)
            if (seat.address, line.baud) not in explained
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
            self._talk.tune(step.line, step.wire)
            each = self._pace(step)
            sweep = Sweep(self._talk, self._order(step), each)
            done += each * len(step.seats)
            for result in sweep.run():
                if isinstance(result, Doubt):
                    self._doubts.append(result)
                    continue
                if result and not self._has(result.seat, step.line):
                    self.found.append(result)
                    # Another variant of the probe could only draw a refusal from it.
                    for seat in [seat for seat in sweep.waiting if self._has(seat, step.line)]:
                        sweep.waiting.remove(seat)
                    yield Progress(step, done - each * len(sweep.waiting), result)
                yield Progress(step, done - each * len(sweep.waiting))
            if sweep.noisy:
                self._noisy[step.line] = None

    def _pace(self, step: Step) -> float:
        bus = self._talk.bus
        least = slot(step.seats[-1].probe, step.line, "://" not in bus.port)
        if step.wire == "modbus" and not self.sees_parity:
            least = max(least, _VIRTUAL_SILENCE)
        return max(least, min(bus.timeout, _SHORTEST_SWEEP / len(step.seats)))

    def _has(self, seat: Seat, line: LineSettings) -> bool:
        """A receiver may overlook a wrong parity, and that makes no second device."""
        key = (seat._replace(checksum=False), line.baud)
        return any((found.seat._replace(checksum=False), found.line.baud) == key for found in self.found)

    def _order(self, step: Step) -> list[Seat]:
        waiting = [seat for seat in step.seats if not self._has(seat, step.line)]
        if step.wire == "bw" and len(step.seats) > len(bw.HEADERS):
            told = {(header, lone_bw_address(self._talk, header)) for header in bw.HEADERS}
            waiting.sort(key=lambda seat: (seat.header, seat.address) not in told)
        return waiting
