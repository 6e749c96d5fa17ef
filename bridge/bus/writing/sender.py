"""One setter's part of a write: read what is there, send what differs, invalidate, and read back.

The first frame follows the read at once, so that a write which keeps some of what it has read undoes nothing.
Once a frame may have reached the device, all that it can have changed is invalid, whatever the reply says.

A point that was sent and not confirmed is unsettled for a while, since the device may yet take it up. It is
then read often, and a write of its old value is sent although that seems to change nothing.
"""

import math
from collections.abc import Awaitable, Callable, Collection, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from bridge.bus.line.retry import LOST, ask
from bridge.bus.reading.reader import Reader
from bridge.bus.state.record import Unsettled
from bridge.bus.tasks.scheduler import NOW, Job
from bridge.bus.writing.vetting import FlashBudget
from bridge.devices.driver import Send, Sending, Setter, Values, Written
from bridge.errors import ModbusError
from bridge.model import BadValueError, Kind
from bridge.protocols.base import BusyError, ExchangeError, PortDownError, RefusedError, Request, TooLateError
from bridge.values import Change, Outcome, Ticket
from bridge.words import Value

_UNSETTLED_FOR = 5.0  # Seconds, on top of the model's `settle`.
_SETTLE_STEP = 0.05  # The least pause between read-backs from a device that is slow to show a value.
_ALL_SETTINGS = "the configuration"  # Repeated saves count against the flash budget under this name.


@dataclass
class Progress:
    """How far one write to one device has come."""

    ticket: Ticket
    deadline: float = math.inf
    since: float = -math.inf  # A reading from before this is too old to decide anything.
    pinning: bool = False  # It writes the plant file's settings, and not a client's values.
    reached: bool = False  # The device may have carried out some of it.
    lost: bool = False  # One of its own frames got no good reply.
    invalidated: set[str] = field(default_factory=set)
    is_failsafe: bool = False  # Its outputs go in the order given, and only if they differ.
    holds_back_ons: bool = False  # One of its bits may not go off, so no other may come on.
    is_urgent: bool = False  # An output is waiting for these settings, so the flash budget does not count.


@dataclass
class Part:
    """What one setter has to send."""

    setter: Setter
    values: Written
    told: Collection[str]  # The points whose outcome the ticket tells.
    before: Values
    progress: Progress
    earlier: Mapping[str, Unsettled]  # Writes to its points that may still take effect.
    reached: bool = False


class Sender:
    """Sends a setter's frames, and confirms them by reading."""

    def __init__(self, reader: Reader, pause: Callable[[float], Awaitable[None]]) -> None:
        self.pause = pause  # It lets others use the line until the given time.
        self._reader = reader
        self._driver = reader.driver
        self._record = reader.record
        self._now = reader.line.clock.now
        self.budget = FlashBudget(reader.driver, self._now)
        self.failed_finishes = 0  # In a row.
        self.failed_at: dict[str, float] = {}  # When the write of each output last failed.
        self.joins_again_at = -math.inf  # Before then, no frame carries several outputs.

    def holds(self, name: str, value: Value) -> bool:
        """Whether the device is known to hold this, with no other value on its way."""
        driver, unsettled = self._driver, self._record.unsettled.get(name)
        return driver.same(name, driver.known.get(name), value) and (
            unsettled is None or driver.same(name, unsettled.last_sent, value)
        )

    def needs_verifying(self, names: Collection[str]) -> bool:
        """An output means the same to any instrument of the model, unless a pinned setting says otherwise."""
        driver = self._driver
        return not (driver.all_stand_alone(names) and driver.pins().keys().isdisjoint(driver.output_settings))

    def read_for(self, writing: Collection[str], names: Collection[str], since: float) -> Job[None]:
        """Read what a write of these points depends on."""
        verified = self.needs_verifying(writing)
        self._reader.supported.retry_now(names)
        return self._reader.refresh(names, since, verified=verified, twice=self._driver.unchecked)

    async def set(
        self, setter: Setter, values: Written, told: Collection[str], progress: Progress, since: float
    ) -> None:
        driver = self._driver
        await self.read_for(values, {*setter.points, *driver.needs(setter)}, since)
        before = dict(driver.known)
        if to_send := self.to_send(setter, values, progress):
            for name in to_send.keys() & told if not progress.is_urgent else ():
                self.budget.check(name)
            part = self.part(setter, to_send, told, before, progress)
            await self.send(part)
            await self.pause(NOW)  # On a slow line, a neighbour may be about to go stale.
            if failures := await self.read_back([part]):
                raise next(iter(failures.values()))
        for name in told:
            progress.ticket.changes[name] = Change(before.get(name), values[name], Outcome.DONE)

    def to_send(self, setter: Setter, values: Written, progress: Progress) -> Written:
        """Those of the values that are sent. A frame for several setters takes all of them or none."""
        needed = {name: value for name, value in values.items() if self._must_send(name, value, progress)}
        return values if self._driver.side_effects(setter) or (needed and setter.members) else needed

    def part(
        self, setter: Setter, values: Written, told: Collection[str], before: Values, progress: Progress
    ) -> Part:
        earlier = {name: each for name, each in self._record.unsettled.items() if name in values}
        return Part(setter, values, told, before, progress, earlier)

    async def send(self, part: Part) -> None:
        try:
            await self._send(part.setter.send(part.values), part.progress, part)
        except (RefusedError, TooLateError, ModbusError) as error:
            if part.reached:
                await self._look_after_refusal(part, error)
            raise

    async def read_back(self, parts: Sequence[Part]) -> dict[str, RefusedError]:
        """Gives the points that the device has acknowledged and does not hold, each with its error."""
        driver, progress = self._driver, parts[0].progress
        checked = {
            n for p in parts for n in (*p.setter.points, *(p.setter.affects if p.setter.confirm else ()))
        }
        values = {name: value for part in parts for name, value in part.values.items()}
        stored = {name: v for name, v in values.items() if driver.points[name].kind is not Kind.COMMAND}
        patient_until, unsettled = self._now() + driver.settle, self._record.unsettled
        if driver.settle and any(
            unsettled[name].other_until > self._now() for name in stored if name in unsettled
        ):
            await self.pause(patient_until)
        while True:
            asked_at = self._now()
            # If the driver found that nothing had to be sent, what was read before the write still counts.
            since = asked_at if any(part.reached for part in parts) else progress.since
            self._reader.supported.retry_now(checked)
            await self._reader.refresh(checked, since, verified=self.needs_verifying(values))
            self._take_on_trust(stored, progress)
            wrong = [name for name in stored if not driver.same(name, driver.known.get(name), stored[name])]
            if not wrong or asked_at >= patient_until:
                break
            await self.pause(min(patient_until, self._now() + max(_SETTLE_STEP, driver.settle / 8)))
        failures = {name: _not_held(name, stored[name], driver.known.get(name)) for name in wrong}
        for part in parts:
            if part.setter.confirm and not part.setter.confirm(part.values, part.before):
                words = f"it acknowledged {', '.join(part.values)}, but did not carry that out"
                failures = dict.fromkeys(part.values, RefusedError(words)) | failures
            self._settle(part, part.values.keys() - failures.keys())
        return failures

    async def finish(self, progress: Progress) -> None:
        if self._driver.unfinished:
            if self.failed_finishes:
                self.budget.check(_ALL_SETTINGS)
                self.budget.spend(_ALL_SETTINGS)
            self.failed_finishes += 1
            await self._send(self._driver.finish(), progress, None)
            self._driver.unfinished, self.failed_finishes = False, 0

    def _must_send(self, name: str, value: Value, progress: Progress) -> bool:
        kind, resends = (
            self._driver.points[name].kind,
            self._driver.resends_outputs and not progress.is_failsafe,
        )
        if kind is Kind.COMMAND or (kind is Kind.OUTPUT and resends):
            return True
        return not self.holds(name, value)

    async def _send(self, sending: Send | Sending, progress: Progress, part: Part | None) -> None:
        """Send what the driver asks for, and hand it each reply or failure."""
        if not isinstance(sending, Generator):
            await self._ask(sending, progress, part)
            return
        resume = partial(next, sending)
        with suppress(StopIteration):
            while True:
                send = resume()
                try:
                    resume = partial(sending.send, (await self._ask(send, progress, part)))
                except ExchangeError as error:
                    resume = partial(sending.throw, error)

    async def _ask(self, send: Send, progress: Progress, part: Part | None) -> bytes:
        line, ticket = self._reader.line, progress.ticket
        requests = (send,) if isinstance(send, Request) else send
        writes = any(request.writes for request in requests)
        bound = part is not None and self._is_bound_by_deadline(part)

        def after_try(error: ExchangeError | None) -> None:
            # Even a refusal counts, since some devices refuse a write that they have partly taken.
            if writes and not isinstance(error, BusyError):
                self._may_have_reached(progress, part)
            self._reader.attempts.after_try(error)

        job = ask(
            line,
            self._driver.device.name,
            requests,
            bytes,
            tries=1 if part and part.setter.once and writes else None,
            by=progress.deadline if bound else math.inf,
            before_try=ticket.check if bound else None,
            after_try=after_try,
            wait=self._reader.pause,
        )
        try:
            return await job
        except LOST:
            progress.lost = True
            raise
        except PortDownError:
            if writes:
                self._may_have_reached(progress, part)
            raise

    def _is_bound_by_deadline(self, part: Part) -> bool:
        kinds = {self._driver.points[name].kind for name in part.values}
        if Kind.OUTPUT in kinds:
            return True
        return not (part.reached if Kind.COMMAND in kinds else part.progress.ticket.has_begun)

    def _may_have_reached(self, progress: Progress, part: Part | None) -> None:
        progress.ticket.sent = progress.reached = True
        if part is None:
            return
        driver, until = self._driver, self._now() + _UNSETTLED_FOR + self._driver.settle
        for name, value in part.values.items():
            if not part.reached and driver.points[name].wears_flash:
                self.budget.spend(name)
            if name in part.told:
                progress.ticket.changes[name] = Change(part.before.get(name), value, Outcome.UNCONFIRMED)
            if driver.points[name].kind is not Kind.COMMAND:
                self._record.unsettled[name] = Unsettled(value, until, _other_until(part, name))
        part.reached = True
        driver.unfinished |= driver.needs_finishing(part.values)
        touched = {*part.setter.points, *part.setter.affects} - driver.of_kind(Kind.COMMAND)
        touched.update(driver.side_effects(part.setter))
        self._record.invalidate(touched)
        if untold := touched & self._reader.supported.untold():
            self._record.mark_unavailable(untold)
        progress.invalidated |= touched

    async def _look_after_refusal(self, part: Part, refusal: Exception) -> None:
        """Show what the device holds now. That may also give a better reason than its own."""
        verified = self.needs_verifying(part.values)
        await self._reader.refresh({*part.setter.points, *part.setter.needs}, self._now(), verified=verified)
        if isinstance(refusal, RefusedError) and not part.progress.lost:
            self._settle(part, part.values)
            # Nothing was stored, and a drive that refuses while it runs must take the setting once it stands.
            for name in part.values if part.reached else ():
                if self._driver.known.get(name) == part.before.get(name) is not None:
                    self.budget.give_back(name)
            with suppress(BadValueError):
                self._driver.vet(part.values, self._driver.known)

    def _take_on_trust(self, stored: Written, progress: Progress) -> None:
        """Where a setting cannot be read, the device's acknowledgement is all that there is."""
        supported = self._reader.supported
        unanswered = (
            {name for read in supported.unanswered for name in read.points} if progress.pinning else ()
        )
        unread: Values = {
            name: value
            for name, value in stored.items()
            if name in supported.unreadable or (name in unanswered and self._driver.known.get(name) is None)
        }
        if unread:
            self._record.learn(unread, self._now())
            self._record.keep(unread)

    def _settle(self, part: Part, names: Collection[str]) -> None:
        """This write is over. An earlier one keeps the points unsettled for no longer than it would have."""
        unsettled = self._record.unsettled
        for name in names:
            if name in part.earlier and name in unsettled and name not in self._reader.supported.unreadable:
                unsettled[name] = unsettled[name]._replace(until=part.earlier[name].until)
            else:
                unsettled.pop(name, None)


def _not_held(name: str, sent: Value, held: Value | None) -> RefusedError:
    found = "does not tell what it holds" if held is None else f"holds {held!r}"
    return RefusedError(f"it acknowledged {name} = {sent!r}, but {found}")


def _other_until(part: Part, name: str) -> float:
    if (earlier := part.earlier.get(name)) is None:
        return -math.inf
    return earlier.other_until if earlier.last_sent == part.values[name] else earlier.until - _UNSETTLED_FOR
