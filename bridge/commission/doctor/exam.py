"""Sends each read that a device's driver knows, and notes how it ends. Nothing here changes the device."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from bridge.commission.outcome import Outcome
from bridge.commission.session import Exchange, Session, unpinned
from bridge.devices.catalog import driver_for, overhear
from bridge.devices.driver import Read, Values
from bridge.plant import Device, ModbusMode
from bridge.protocols import PROTOCOLS, WIRES
from bridge.protocols.base import BadReplyError, GarbledError, NoReplyError, RefusedError
from bridge.protocols.wire import Address, Overheard

_PATIENCE = 1.0  # A reply gets at least this many seconds, so that a slow device is not taken for a dead one.
LONGEST_GAP = 0.2  # No longer gap is tried or advised.


@dataclass(frozen=True)
class Try:
    """One sending of a read."""

    read: Read
    outcome: Outcome
    exchanges: list[Exchange]
    delay: float  # The seconds that the last exchange took beyond the time of its bytes on the wire.
    values: Values = field(default_factory=dict)
    cause: str = ""  # Why it has no values.
    code: int = 0  # Of a refusal.
    garbled: bool = False

    @property
    def understood(self) -> bool:
        return self.outcome in (Outcome.ANSWERED, Outcome.REFUSED)

    @property
    def meaning(self) -> str:
        return self.cause or ", ".join(f"{name}={_shown(value)}" for name, value in self.values.items())


def attempt(session: Session, device: Device, read: Read, patience: float) -> Try:
    traffic, values, cause, code, garbled = session.line.traffic, {}, "", 0, False
    before = traffic.total
    try:
        outcome, values = Outcome.ANSWERED, session.read_once(device, read, patience)
    except RefusedError as error:
        outcome, cause, code = Outcome.REFUSED, str(error), error.code
    except NoReplyError as error:
        outcome, cause = Outcome.SILENT, str(error)
    except BadReplyError as error:
        outcome, cause, garbled = Outcome.MALFORMED, str(error), isinstance(error, GarbledError)
    exchanges = [exchange for exchange in traffic.recent if exchange.number > before]
    last, bus = exchanges[-1], session.bus
    # The timeout of a Modbus TCP device includes the wire time behind its gateway.
    byte_time = 0 if bus.modbus_mode is ModbusMode.TCP else bus.line.byte_time
    delay = last.seconds - (len(last.sent) + len(last.reply)) * byte_time
    return Try(read, outcome, exchanges, delay - read.request.work_time, values, cause, code, garbled)


def scan_probe(address: Address) -> Read:
    return Read(PROTOCOLS[address.wire].probe(address), (), lambda _: {})


class Exam:
    def __init__(self, session: Session, device: Device, on_try: Callable[[Try], None]) -> None:
        self.device = device
        self.driver = driver_for(unpinned(device))
        self.address = Address(device.dialect.wire, device.address, device.checksum, device.header)
        self.timeout = session.bus.for_device(device).timeout
        self.tries: list[Try] = []  # All of them, with the repeats and the probes in between.
        self.results: dict[Read, Try] = {}  # The last try of each read.
        self.probe: Read | None = None  # One that the device answers. None while it seems to be absent.
        self._session = session
        self._on_try = on_try
        self._patience = max(_PATIENCE, 2 * self.timeout)
        self._pause = 0.0  # Before each read.
        driver = self.driver
        known = [driver.probe, *driver.spare_probes] if driver.reads else []
        # A driver without reads passes requests through, so the device is asked what a scan would ask.
        self._probes = [read for read in known if not _is_risky(read)] or [scan_probe(self.address)]
        self.left_out = [read for read in driver.reads if _changes(read)]
        self.left_out += filter(None, (driver.restart_flag, driver.sync and driver.sync.read))

    def run(self) -> Iterator[Try]:
        """The result of each read, as soon as there is one. It ends early if the device stops answering."""
        self._session.tune(self._session.bus.line, self.address.wire)
        for probe in self._probes:
            yield (result := self._read(probe, again=probe is self._probes[0]))
            if result.understood and result.code not in WIRES[self.address.wire].absent_codes:
                self.probe = probe
                break
        # The other reads are decoded by these settings, so these are read first.
        first = set(self.driver.decode_settings)
        yield from self._each(sorted(self.driver.reads, key=lambda read: first.isdisjoint(read.points)))

    def send(self, read: Read, patience: float | None = None) -> Try:
        result = attempt(self._session, self.device, read, patience or self._patience)
        self._on_try(result)
        return result

    def is_late(self, result: Try) -> bool:
        # A reply of unknown length ends with a silence, which its delay includes.
        return result.understood and result.delay > self.timeout and not result.read.request.open_ended

    def _each(self, reads: Iterable[Read]) -> Iterator[Try]:
        for read in reads:
            if self.probe is None:
                return
            if read in self.left_out:
                continue
            if (result := self._earlier(read)) is None:
                if _is_risky(read) and not self._still_answers():
                    return
                yield (result := self._read(read))
                if result.outcome is Outcome.SILENT and not self._still_answers():
                    return
            refused = result.outcome is Outcome.REFUSED
            if read.fallback and (refused or (not result.understood and self.driver.falls_back_on_silence)):
                yield from self._each(read.fallback)
            for name in read.points:  # As in a running bridge, a point that the device does not tell is None.
                self.driver.known.setdefault(name, None)

    def _earlier(self, read: Read) -> Try | None:
        """A driver may list the same read twice, for example as its probe."""
        same = (read.request.frame, list(read.points))
        return next((t for r, t in self.results.items() if (r.request.frame, list(r.points)) == same), None)

    def _read(self, read: Read, again: bool = True) -> Try:
        """A second try tells a fault of the line from one of the device."""
        first = result = self._try(read)
        if again and (not first.understood or self.is_late(first)):
            if first.outcome is Outcome.SILENT:
                self._await_late_reply()
            if not _is_risky(read) or self._still_answers():
                result = self._try(read)
            if first.outcome is Outcome.SILENT and result.understood:
                self._pause = LONGEST_GAP  # It may need a gap, and every read would then take two tries.
        self.driver.known.update(result.values)
        self.results[read] = result
        return result

    def _try(self, read: Read) -> Try:
        self._session.wait(self._pause)
        self.tries.append(result := self.send(read))
        return result

    def _await_late_reply(self) -> None:
        """It would pass for the reply to the next request. If it comes, the device gets more time."""
        if self._session.wait(self._patience):
            self._patience = 3 * max(_PATIENCE, 2 * self.timeout)

    def _still_answers(self) -> bool:
        if self.probe and not (self._try(self.probe).understood or self._try(self.probe).understood):
            self.probe = None
        return self.probe is not None


def _changes(read: Read) -> bool:
    """A model file may poll with a request that is known to write, or to clear a flag or a sample."""
    return any(max(each, key=lambda heard: heard.proof).changes for each in _readings(read) if each)


def _is_risky(read: Read) -> bool:
    """Whether a device that is set otherwise than the plant file says could take it for a write."""
    return read.risky or any(heard.changes for each in _readings(read) for heard in each)


def _readings(read: Read) -> list[list[Overheard]]:
    """For each of its requests, the ways in which a device could understand it."""
    requests = (request for request in (*read.first, read.request) if request.wire in PROTOCOLS)
    return [overhear(request.wire, request.frame) for request in requests]


def _shown(value: object) -> str:
    return "none" if value is None else f"{value:.8g}" if isinstance(value, float) else ascii(value)
