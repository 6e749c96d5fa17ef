"""Runs a driver's reads, with retries, and holds their values until they may be shown."""

from collections.abc import Generator, Iterable
from time import monotonic

from bridge.bus.board import Board
from bridge.bus.journal import log
from bridge.bus.line import Line
from bridge.bus.scheduler import Steps
from bridge.devices.driver import Driver, Read, Values
from bridge.model import Kind
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError

_NO_SUCH_THING = (1, 2, 3)  # Modbus exceptions that will be the same tomorrow
_SWAP_TIME = 2.0  # nobody changes a module in less


class Changed(Exception):
    """The instrument is not the one that we knew, or not set as it was. Nothing read from it counts."""


class Reader:
    def __init__(self, driver: Driver, line: Line, board: Board) -> None:
        self.driver = driver
        self.line = line
        self.board = board
        self.reads_changed = False  # a fallback has taken a read's place
        self.checks_pins = False
        self._fixed = driver.of_kind(Kind.IDENTITY).union(driver.basis)
        self._pinned = set(driver.pins())
        self._staged: Values = {}
        self._unguarded: Values = {}
        self._guarded_at = 0.0
        self._lacking: set[Read] = set()  # optional reads that have been refused

    @property
    def staged(self) -> set[str]:
        """The points read since the last `publish` or `drop`."""
        return {*self._staged, *self._unguarded}

    def ask(
        self, read: Read, tries: int | None = None, patience: float | None = None
    ) -> Generator[float, None, Values]:
        """The read's values, without learning them."""
        name, line = self.driver.device.name, self.line
        left = tries or 1 + line.bus.retries
        while True:
            yield line.clear_at(read.request)
            try:
                return line.exchange(read.request, name, read.decode, patience=patience)
            except RefusedError:
                self.board.count_error()
                raise
            except (NoReplyError, BadReplyError):
                self.board.count_error()
                if not (left := left - 1):
                    raise
                line.traffic.retries[name] += 1

    def take(self, reads: Iterable[Read], *, lenient: bool = True, written: bool = False) -> Steps:
        """`lenient` lets an optional read go unanswered. After values were `written`, changes are ours."""
        for read in reads:
            try:
                values = yield from self.ask(read)
            except RefusedError as refusal:
                if read.fallback and refusal.code in _NO_SUCH_THING:
                    self._replace(read)
                    yield from self.take(read.fallback, lenient=lenient, written=written)
                    continue
                if not read.optional:
                    raise
                values = dict.fromkeys(read.points)
                if read not in self._lacking:
                    self._lacking.add(read)
                    log.warning(
                        "%s: gives no %s: %s", self.driver.device.name, ", ".join(read.points), refusal
                    )
            except (NoReplyError, BadReplyError):
                if not (lenient and read.optional):
                    raise
                yield from self.ask(self.driver.probe)  # if that fails too, it is the device and not the read
                self.lapse(read.points)
                continue
            self.learn(values, read.guarded, written)

    def learn(self, values: Values, guarded: bool = False, written: bool = False) -> None:
        known = self.driver.known
        if not written:
            for name in self._fixed.intersection(values):
                if (old := known.get(name)) is not None and values[name] not in (old, None):
                    raise Changed(f"its {name} went from {old!r} to {values[name]!r}")
        known.update(values)
        if self.checks_pins and not written and not self._pinned.isdisjoint(values):
            for name, wanted in self.driver.pins().items():
                if name in values and not self.driver.same(name, values[name], wanted):
                    raise Changed(f"its {name} is {values[name]!r}, and the plant file says {wanted!r}")
        (self._unguarded if guarded else self._staged).update(values)

    def guard(self) -> Steps:
        """Make sure that the device has not restarted, which would void what was decoded by its settings."""
        if self.driver.guard:
            # Reading the flag clears it, so after a lost reply a second try would prove nothing.
            if (yield from self.ask(self.driver.guard, tries=1))["reset"]:
                raise Changed("it has restarted")
            self._guarded_at = monotonic()
        self._staged.update(self._unguarded)
        self._unguarded.clear()

    def assure(self) -> Steps:
        """Before settings are touched: is this still the module that they were learned from?"""
        if self.driver.guard and monotonic() - self._guarded_at > _SWAP_TIME:
            yield from self.take([self.driver.probe])
            yield from self.guard()

    def publish(self, sampled: float | None = None) -> None:
        staged, self._staged = self._staged, {}
        self.board.publish(staged, sampled)

    def lapse(self, points: Iterable[str]) -> None:
        names = list(points)
        for name in names:
            self._staged.pop(name, None)
            self._unguarded.pop(name, None)
        self.board.lapse(names)

    def drop(self) -> None:
        """Forget what has not been shown."""
        self._staged.clear()
        self._unguarded.clear()

    def watch_pins(self) -> None:
        self.checks_pins = True
        self._pinned.update(self.driver.pins())

    def _replace(self, read: Read) -> None:
        driver = self.driver
        if read in driver.reads:
            at = driver.reads.index(read)
            driver.reads[at : at + 1] = read.fallback
        if driver.probe is read:
            driver.probe = read.fallback[0]
        self.reads_changed = True
