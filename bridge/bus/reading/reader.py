"""Reads points from one device: `attempt.py` makes each read, and `verify.py` makes sure of what it gives."""

import math
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from bridge.bus.line.line import Line
from bridge.bus.line.retry import LOST
from bridge.bus.reading.attempt import Attempts, Sample
from bridge.bus.reading.verify import Verifier
from bridge.bus.state.log import StateLog
from bridge.bus.state.record import Record
from bridge.devices.driver import Driver, Read
from bridge.protocols.base import BadReplyError, RefusedError


class Reader:
    """Brings a device's record up to date. `on_learn` is told of each change to it."""

    def __init__(
        self,
        driver: Driver,
        record: Record,
        line: Line,
        log: StateLog,
        on_learn: Callable[[Read | None, Sample], None],
    ) -> None:
        self.driver = driver
        self.record = record
        self.line = line
        self.log = log
        self.attempts: Attempts = Attempts(
            driver,
            record,
            line,
            log,
            on_give_up=lambda: on_learn(None, Sample({}, -math.inf)),
            verify_instrument=lambda: self.verifier.verify_instrument(),
        )
        self.verifier = Verifier(self.attempts, on_learn)
        self.supported = self.attempts.supported
        self.trust = self.attempts.trust
        self.pause = self.attempts.pause
        self.synced: Collection[str] = ()  # These are read only by the sampler.

    async def read(
        self, read: Read, *, verified: bool = True, twice: bool = False, wanted: Collection[str] = ()
    ) -> None:
        """Read, verify and learn. `verified` may be False where a spare does no harm to what is `wanted`."""
        verifier = self.verifier
        if verified and not verifier.knows_essentials:
            await verifier.verify_instrument()
        if sample := await self.attempts.obtain(read, twice):
            if verified:
                await verifier.verify_sample(sample)
                verifier.learn(read, sample)
            else:
                verifier.learn_unverified(read, sample, wanted or read.points)

    async def refresh(
        self, points: Iterable[str], since: float, *, verified: bool = True, twice: bool = False
    ) -> None:
        """Read those of the points that have not been read since then, giving way between the reads."""
        names, tried, usable = set(points).difference(self.synced), set[Read](), self.attempts.usable
        if verified and names and not self.verifier.knows_essentials:
            await self.verifier.verify_instrument()  # This may well read some of them.
        while names := {name for name in names if not self.record.read_since(name, since)}:
            reads = [read for read in self.supported.cover(names) if read not in tried and usable(read)]
            if not reads:
                return
            tried.add(reads[0])
            await self.read(reads[0], verified=verified, twice=twice, wanted=names)
            if reads[1:]:
                await self.pause()

    async def try_whole(self) -> None:
        """Try a read again that was split or shortened, since the fault may have gone."""
        if read := self.supported.next_to_rejoin(self.line.clock.now()):
            with suppress(RefusedError, *LOST):
                await self.attempts.ask(read, tries=1)
                parts = set(self.supported.reads)
                self.supported.rejoin(read)
                for part in parts.difference(self.supported.reads):
                    self.record.notices.pop(part, None)
            if read in self.supported.reads:
                await self.read(read)

    async def obtain_once(self, read: Read) -> Sample | None:
        """One try, for a caller that judges failures. A refusal gives no values, and a lost reply None."""
        if not self.verifier.knows_essentials:
            await self.verifier.verify_instrument()
        try:
            return await self.attempts.ask(read, tries=1)
        except RefusedError:
            return Sample({}, self.line.sent_at)
        except LOST as error:
            if isinstance(error, BadReplyError) and read not in self.supported.unanswered:
                self.record.mark_unverified(self.driver.decode_settings)
            return None
