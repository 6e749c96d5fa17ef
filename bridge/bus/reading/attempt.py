"""One read, and what to make of its failure: was it the device, or only this read?

After a failure the bridge asks the probe. If that fails too, the device is lost and the error is raised. If
not, the read gets another round or two, and then its fallback. Without one, the read counts as unanswered:
its points have no value, and it is tried less and less often.
"""

import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from bridge.bus.line.line import Line
from bridge.bus.line.retry import LOST, ask
from bridge.bus.state.essentials import identity_read
from bridge.bus.state.log import StateLog
from bridge.bus.state.record import Record
from bridge.bus.state.supported_reads import SupportedReads
from bridge.bus.state.trust import Trust, Verdict
from bridge.bus.tasks.scheduler import NOW, give_way
from bridge.devices.driver import Driver, Read, Values
from bridge.errors import BridgeError
from bridge.protocols import WIRES
from bridge.protocols.base import BadReplyError, BusyError, ExchangeError, NoReplyError, RefusedError
from bridge.values import Diagnosis
from bridge.wording import listed

# A read counts as unanswered after this many failed rounds, or after one more if it has been answered before.
_ROUNDS = 2
_REPEATS = 4
_NO_SUCH_THING = (0, 1, 2, 3)  # Refusals that will be the same tomorrow. Protocols without codes give 0.


class ReconnectedError(BridgeError):
    """While this job waited for its turn, another one found the device lost or changed."""


class Sample(NamedTuple):
    """What one read gave, and when its request left."""

    values: Values
    taken: float


class Reply(Enum):
    """How the latest request to a device has ended."""

    ANSWERED = auto()  # A refusal is an answer too.
    BUSY = auto()
    LOST = auto()


class Attempts:
    """Makes a device's reads, and learns from their failures which of them it answers."""

    def __init__(
        self,
        driver: Driver,
        record: Record,
        line: Line,
        log: StateLog,
        on_give_up: Callable[[], None],
        verify_instrument: Callable[[], Awaitable[None]],
    ) -> None:
        self.driver = driver
        self.record = record
        self.line = line
        self.supported = SupportedReads(driver)
        self.trust = Trust()
        self.essential: frozenset[str] = frozenset()  # What must be known before values or writes count.
        self.last_reply = Reply.ANSWERED
        self.connection = 0  # The owner counts it up to interrupt every job that is under way.
        self._log = log
        self._identity: Read | None = None  # Choosing it takes long, and it is needed after most polls.
        self._chosen_for: tuple[object, ...] = ()
        self._on_give_up = on_give_up
        self._verify_instrument = verify_instrument
        self._losses = 0  # Requests in a row that got no good reply.

    @property
    def identity_read(self) -> Read | None:
        """None if there is none, or if the device does not answer it at present."""
        if (inputs := (self.supported.version, self.essential, self.driver.restart_flag)) != self._chosen_for:
            self._chosen_for, self._identity = (
                inputs,
                identity_read(self.driver, self.supported, self.essential),
            )
        read = self._identity
        return read if read and self.usable(read) else None

    def usable(self, read: Read) -> bool:
        return not self.supported.unanswered or self.supported.retry_at(read) <= self.line.clock.now()

    async def pause(self, until: float = NOW) -> None:
        """Let other jobs use the line."""
        connection = self.connection
        await give_way(until)
        if self.connection != connection:
            raise ReconnectedError

    async def probe(self, probe: Read, tries: int | None, patience: float | None = None) -> Sample | None:
        """Raises if the device does not answer. A refusal is an answer too, and gives None."""
        try:
            sample = await self.ask(probe, tries, patience)
        except RefusedError as refusal:
            await self._check_model(probe, refusal)
            return None
        self.supported.prefer(probe)
        return sample

    async def hear_first(self, tries: int | None = None) -> None:
        """Raises unless the device has just answered, or answers a probe."""
        if self.last_reply is Reply.LOST or self.line.clock.now() - self.trust.heard_at > self.trust.swap_gap:
            # Even with `retries: 0`, one lost reply must not take a device offline.
            await self.probe(self.supported.probe, tries or max(2, 1 + self.line.bus.retries))

    async def obtain(self, read: Read, twice: bool = False) -> Sample | None:
        """A read's values, not yet verified or learned. None if the device does not answer this read."""
        supported, trust = self.supported, self.trust
        if read.risky or read.twice:
            await self.hear_first()
        was_unanswered, was_answered = read in supported.unanswered, read in supported.answered
        was_suspect = trust.is_suspect
        rounds = 1 if was_unanswered else _ROUNDS + 1 if was_answered else _ROUNDS
        for number in range(1, rounds + 1):
            try:
                errors = self.record.errors
                sample = await self.ask(read, 1 if was_unanswered else None)
                if twice or read.twice:
                    sample = await self._repeated(read, sample, errors)
                if was_unanswered or not was_answered:
                    self.mark_answered(read)
                return sample
            except BusyError:
                raise
            except RefusedError as error:
                await self._check_model(read, error)
                failure: ExchangeError = error
                if error.code in _NO_SUCH_THING and not was_answered:
                    break
            except LOST as error:
                failure = error
                await self._after_loss(read, error, recheck=number == 1 and not was_unanswered)
                if was_unanswered:  # That silence was expected, so it is no sign of a swap.
                    trust.verdict = Verdict.SUSPECT if was_suspect or trust.longest_gap else Verdict.VERIFIED
            if number < rounds:
                await self.pause()
        self.give_up(read, failure)
        return None

    async def ask(self, read: Read, tries: int | None = None, patience: float | None = None) -> Sample:
        line, losses, lost_before = self.line, list[ExchangeError](), self._losses

        def before_try() -> None:
            # Other jobs' losses count as its retries, or a dead device would cost each job all of them.
            if losses and self._losses - lost_before >= (tries or 1 + line.bus.retries):
                raise losses[-1]

        def after_try(error: ExchangeError | None) -> None:
            self.after_try(error)
            if isinstance(error, LOST):
                losses.append(error)

        values = await ask(
            line,
            self.driver.device.name,
            (*read.first, read.request),
            read.decode,
            tries=tries,
            patience=patience,
            before_try=before_try,
            after_try=after_try,
            wait=self.pause,
        )
        return Sample({} if self._is_torn(read, values) else values, line.sent_at)

    def after_try(self, error: ExchangeError | None) -> None:
        """Each request to the device ends here, a write's too."""
        if error is not None:
            self.record.errors += 1
            self.record.publish()
        if isinstance(error, LOST):
            self.last_reply, self._losses = Reply.LOST, self._losses + 1
            self.trust.suspect()
            self.record.health.limits.note_loss(self.line.clock.now())
        else:
            self.last_reply, self._losses = Reply.BUSY if isinstance(error, BusyError) else Reply.ANSWERED, 0
            self.note_gap(self.line.sent_at)
            self.trust.heard_at = self.line.heard_at

    def note_gap(self, now: float) -> None:
        trust = self.trust
        if now - trust.heard_at > trust.swap_gap:
            trust.note_gap(now - trust.heard_at, is_cheap_to_check=self.identity_read is not None)

    def mark_answered(self, read: Read) -> None:
        self.supported.mark_answered(read)
        self.record.notices.pop(read, None)

    def give_up(self, read: Read, failure: ExchangeError) -> None:
        """The device answers, but not to this read."""
        supported, record = self.supported, self.record
        was_refused = isinstance(failure, RefusedError)
        if read.fallback and (was_refused or self.driver.falls_back_on_silence):
            supported.fall_back(read, self.line.clock.now(), isinstance(failure, NoReplyError))
        else:
            was_unanswered = read in supported.unanswered
            supported.mark_unanswered(read, self.line.clock.now())
            uncovered = supported.uncovered_points(read)
            if supported.indispensable(read):
                record.invalidate(uncovered)
            else:  # What has been written since it was first missed stays.
                record.mark_unavailable(uncovered.difference(record.known) if was_unanswered else uncovered)
            if uncovered or not read.points:
                self._name_lack(read, [name for name in read.points if name in uncovered], failure)
        self._on_give_up()

    async def _check_model(self, read: Read, refusal: RefusedError) -> None:
        """Raises if the refusal shows a device of another model. A broken sensor gives another code."""
        if not read.vital or refusal.code not in _NO_SUCH_THING:
            return
        if read.wider:
            with suppress(RefusedError):
                await self.ask(read.wider)
                return
        self.supported.prefer(self.driver.probe)  # A spare probe must not pass it off as served meanwhile.
        words = f"{refusal}, for {listed(read.points, most=3)} ({_shown(read)})"
        raise RefusedError(words, refusal.code) from None

    def _is_torn(self, read: Read, values: Values) -> bool:
        """While settings are read again, only part of a reply may be decoded. The rest would stay older."""
        record = self.record
        return (
            len(values) < len(read.points)
            and not self.essential <= record.known.keys()
            and any(name in record.read_at for name in read.points if name not in values)
        )

    async def _repeated(self, read: Read, sample: Sample, errors_before: int) -> Sample:
        """The sample, once it agrees with the reading before it. Noise does not strike twice alike."""
        record = self.record
        before = Sample({name: record.values.get(name) for name in sample.values}, math.inf)
        # A read that takes silence for an answer can be fooled by an old value, or by a reply that came late.
        if read.twice and any(record.expiry(name) <= sample.taken for name in sample.values):
            before = Sample({}, math.inf)
        for _ in range(_REPEATS):
            agrees = sample.values == before.values and not (
                read.twice and self.line.stray_at >= before.taken
            )
            if read.twice:  # The device must show that it is there, or its absence could explain the reading.
                await self.probe(self.supported.probe, None)
                if agrees and record.errors != errors_before:
                    raise BadReplyError("the device was away for some of the time")
            if agrees:
                return sample
            before, sample = sample, await self.ask(read)
        raise BadReplyError("no two readings in a row agree")

    async def _after_loss(self, read: Read, failure: ExchangeError, recheck: bool) -> None:
        """Raises the read's own failure if the device does not answer a probe either."""
        probe = self.supported.probe_after(read)
        await self.pause()
        try:
            try:
                await self.probe(probe, 1)
            except BadReplyError:  # The read's own reply may have come late, and collided with this one.
                await self.probe(probe, 1)
        except LOST:
            raise failure from None
        # A reply of the wrong shape may mean that the settings by which it is decoded have changed.
        if recheck and isinstance(failure, BadReplyError) and self.essential.isdisjoint(read.points):
            self.record.mark_unverified(self.driver.decode_settings)
            await self._verify_instrument()

    def _name_lack(self, read: Read, points: list[str], failure: ExchangeError) -> None:
        what = listed(points, most=4) if points else "restart flag"
        notice = Diagnosis(f"gives no {what}", f"{_shown(read)} gets: {failure}", fault=False)
        self.record.notices[read] = notice
        self._log.once(read.request.frame, f"{notice.summary}: {notice}")


def _shown(read: Read) -> str:
    return f"the request {WIRES[read.request.wire].show(read.request.frame)}"
