"""A write from start to end, for a client, a failsafe or the plant file's settings.

The plant file's settings are put in place first, but an output waits only for those that change its meaning.
The write is then validated as a whole, and carried out part by part (see sequence.py).
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial

from bridge.bus.line.retry import LOST
from bridge.bus.reading.reader import Reader
from bridge.bus.tasks.scheduler import Job, Scheduler
from bridge.bus.writing.sender import Progress, Sender
from bridge.bus.writing.sequence import Sequencer, stops_outputs
from bridge.bus.writing.turns import Turns
from bridge.bus.writing.vetting import validate
from bridge.devices.driver import Written
from bridge.errors import Code, ModbusError
from bridge.model import BadValueError
from bridge.protocols.base import BusyError, RefusedError, TooLateError
from bridge.values import Change, Outcome, Ticket, Wanted
from bridge.wording import listed
from bridge.words import Type, Value

_OWN_FINISHES = 3  # A device may save its settings and never say so. Each further try would wear its flash.


class Writer:
    """Carries out the writes to one device, in the order in which they came."""

    def __init__(self, reader: Reader, scheduler: Scheduler, after_write: Callable[[set[str]], None]) -> None:
        self.turns = Turns(reader, scheduler, after_write)
        self.sender = Sender(reader, self.turns.pause)
        self._carry_out = Sequencer(reader, self.sender).carry_out
        self.is_latched: Callable[[str, Value], bool] = lambda name, value: False  # Against this write.
        self.on_pinned: Callable[[Mapping[str, Change], str], None] = lambda changes, failure: None
        self._reader = reader
        self._driver = reader.driver
        self._now = reader.line.clock.now
        self._ignored_pins = False  # The latest write of the plant file's settings got no good reply.

    @property
    def busy(self) -> bool:
        return bool(self.turns.queue)

    @property
    def midway(self) -> bool:
        """Some of a write has been sent, and the rest must follow."""
        return any(progress.reached for turn in self.turns.queue for progress in turn.writes)

    def pins_differ(self) -> bool:
        """Whether the bridge wants a setting that the instrument is not known to hold."""
        return not all(self.sender.holds(name, value) for name, value in self._pins().items())

    def write(self, wanted: Mapping[str, Wanted], progress: Progress, *, dry_run: bool) -> Job[None]:
        """Raises ModbusError or an ExchangeError. The ticket tells what became of each point."""
        work, may_pass = (
            partial(self._for_client, wanted, progress, dry_run),
            self._driver.all_stand_alone(wanted),
        )
        return self.turns.take(work, self._reach(wanted), may_pass)

    def apply_pins(self) -> Job[None]:
        """Put the plant file's settings in place."""
        pinned = {*self._driver.pending_settings, *self._driver.pins()}
        return self.turns.take(self._for_plant_file, self._reach(pinned))

    def _reach(self, names: Collection[str]) -> set[str]:
        """The points that share a frame with these. A setting that changes outputs reaches them all."""
        driver = self._driver
        reach = {
            point for setter in self._driver.setters_of(names) for point in (*setter.points, *setter.needs)
        }
        if not reach.isdisjoint(driver.output_settings):
            reach.update(filter(driver.stands_alone, driver.points))
        return reach

    async def _for_client(self, wanted: Mapping[str, Wanted], progress: Progress, dry_run: bool) -> None:
        driver, ticket = self._driver, progress.ticket
        if not ticket.has_begun:
            ticket.check()
            if self._now() > progress.deadline:
                raise TooLateError
        self.turns.queue[0].writes.append(progress)
        try:
            values = await self._prepare(wanted, progress)
        except (RefusedError, ModbusError) as error:
            alone = {n: v for n, v in wanted.items() if driver.stands_alone(n) and self._is_possible(n, v)}
            if 0 < len(alone) < len(wanted) and not dry_run and not stops_outputs(driver, error, wanted):
                await self._write_values(await self._prepare(alone, progress), alone, progress)
            raise
        if not dry_run:
            await self._write_values(values, wanted, progress)

    def _is_possible(self, name: str, value: Wanted) -> bool:
        try:
            validate(self._driver, {name: value}, self._driver.known)
        except (RefusedError, ModbusError):
            return False
        return True

    async def _prepare(self, wanted: Mapping[str, Wanted], progress: Progress) -> Written:
        """Puts those of the plant file's settings in place that must go first. Gives the values to write."""
        driver, progress.since = self._driver, self._now()
        if self.sender.needs_verifying(wanted):
            await self._reader.verifier.verify_instrument()
            await self._reader.pause()  # On a slow line, a neighbour may be about to go stale.
        if self._driver.all_stand_alone(wanted):
            pins = {name: value for name, value in driver.pins().items() if name in driver.output_settings}
            if not all(self.sender.holds(name, value) for name, value in pins.items()):
                await self._for_plant_file(pins)
                progress.since = self._now()
        elif self.pins_differ():
            await self._for_plant_file()
            progress.since = self._now()
        return await self._validate(wanted, progress)

    async def _write_values(self, values: Written, wanted: Collection[str], progress: Progress) -> None:
        driver = self._driver
        for name in wanted:
            driver.pending_settings.pop(name, None)
            if name not in values:
                progress.ticket.changes[name] = Change(None, 0, Outcome.IGNORED)
        latched = [n for n in values if not progress.is_failsafe and self.is_latched(n, values[n])]
        singles = {n: v for name in latched for n, v in driver.single_outputs(name, values[name]).items()}
        values = {n: v for n, v in {**values, **singles}.items() if not (latched and self.is_latched(n, v))}
        progress.holds_back_ons = any(
            value == 0 and driver.points[name].type is Type.BOOL
            for name, value in singles.items()
            if name not in values
        )
        # A new setting may move a pinned one, as a range moves its limits. That is then put back at once.
        affected = {name for setter in self._driver.setters_of(values) for name in setter.affects}
        moved = affected.intersection(driver.device.settings).difference(values)
        together = driver.vet({**driver.device.settings, **values}, driver.known) if moved else {}
        await self._carry_out({**{name: together[name] for name in moved}, **values}, values, progress)
        if latched:
            reason = f"the failsafe has latched {listed(latched, most=4)}; write 1 to failsafe_reset first"
            raise ModbusError(Code.SERVER_DEVICE_FAILURE, reason)

    async def _for_plant_file(self, only: Written | None = None) -> None:
        """`only` are those settings for which an output is waiting."""
        driver, failure = self._driver, "not confirmed"
        progress = Progress(Ticket(self._now()), pinning=True, is_urgent=only is not None)
        self.turns.queue[0].writes.append(progress)
        try:
            if only is None:
                await self._reader.refresh(driver.pending_settings, -math.inf)
            if only or self.pins_differ():
                pins = only or self._pins()
                first = {name: value for name, value in pins.items() if name in driver.first_pins}
                for group in filter(None, (first, {n: v for n, v in pins.items() if n not in first})):
                    values = await self._validate(group, progress)
                    await self._carry_out(values, values, progress)
            elif self.sender.failed_finishes < _OWN_FINISHES:
                with suppress(RefusedError, ModbusError, *LOST):
                    await self.sender.finish(progress)
        except BusyError:
            raise
        except (RefusedError, ModbusError) as error:
            failure = str(error)
            # An output may have passed this write, and then a safe value is no longer wanted for now.
            if only or driver.unfinished or self.pins_differ():
                raise _not_applied(error) from None
        except LOST as error:
            if progress.lost and self._ignored_pins:
                # It has been connected again, only to ignore them again.
                raise _not_applied(f"writing {listed(progress.ticket.changes)} gets: {error}") from None
            self._ignored_pins = progress.lost
            raise
        else:
            self._ignored_pins = False
        finally:
            changes = {name: each for name, each in progress.ticket.changes.items() if each.old != each.new}
            driver.pinned(changes)
            self.on_pinned(changes, failure)
            for name, (old, new, outcome) in changes.items():
                if outcome is Outcome.DONE:
                    shown = driver.points[name].shown
                    words = f"set {name} from {shown(old)} to {shown(new)}"
                    self._reader.log.event(logging.INFO, words, topic=name)
        pending = driver.pending_settings
        driver.pending_settings = {n: v for n, v in pending.items() if not self.sender.holds(n, v)}

    def _pins(self) -> Written:
        """What the bridge wants the instrument to hold, rounded as the instrument will round it."""
        driver = self._driver
        wanted = {**driver.pending_settings, **driver.pins()}
        # One that cannot be read is written at each connection, so a spent budget must not keep the device
        # offline. An output that needs it has it written all the same.
        for name in self._unknown_pins():
            if self.sender.budget.spent(name):
                wanted.pop(name, None)
        try:
            return driver.vet(wanted, driver.known) if wanted else wanted
        except (BadValueError, RefusedError):
            return wanted

    def _unknown_pins(self) -> list[str]:
        return [name for name in self._driver.pins() if self._driver.known.get(name) is None]

    async def _validate(self, wanted: Mapping[str, Wanted], progress: Progress) -> Written:
        """Reads what the verdict depends on. That is all the points only if the first verdict is no."""
        needs = {name for setter in self._driver.setters_of(wanted) for name in self._driver.needs(setter)}
        needs.update(name for name, value in wanted.items() if callable(value))
        await self.sender.read_for(wanted, needs, progress.since)
        try:
            return self._verdict(wanted, progress)
        except (ModbusError, RefusedError):
            await self.sender.read_for(wanted, wanted, progress.since)
            return self._verdict(wanted, progress)

    def _verdict(self, wanted: Mapping[str, Wanted], progress: Progress) -> Written:
        driver, sender = self._driver, self.sender
        values = validate(driver, wanted, driver.known, progress.pinning)
        for name, value in values.items() if not progress.is_urgent else ():
            if not (sender.holds(name, value) and self._reader.record.read_since(name, progress.since)):
                sender.budget.check(name)
        return values


def _not_applied(cause: object) -> ModbusError:
    return ModbusError(Code.SERVER_DEVICE_FAILURE, f"the plant file's settings cannot be applied: {cause}")
