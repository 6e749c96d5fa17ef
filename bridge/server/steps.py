"""One client's write as steps, one for each device. Only a bad value holds back the others."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

from bridge.errors import BAD_REQUEST, Code, ModbusError
from bridge.model import BadValueError, Kind, Point
from bridge.registers.map import Writes
from bridge.values import DISABLED, FAILSAFE_RESET, Change, LiveDevice, Outcome, Quality, Ticket, Wanted
from bridge.words import Type

_AT_ONCE = 16  # Devices of one request. A bus takes only so many requests at a time.
_LONGEST_HEAD_START = 0.5  # Seconds for which a bit that comes on waits for another device's to go off.

Save = Callable[[], Awaitable[None]]  # It makes `disabled` and the latches outlast a restart.


class _Wave(IntEnum):
    """Bits go off before others come on, even where they belong to different devices."""

    OFF = 0
    BOTH = 1
    ON = 2


@dataclass(eq=False)
class Step:
    """One device's part of a request."""

    name: str
    device: LiveDevice
    values: Mapping[str, Wanted]
    ticket: Ticket
    failure: Exception | None = None

    def __post_init__(self) -> None:
        points = self.device.device.model.points
        self._on_the_wire = {n: v for n, v in self.values.items() if points[n].kind is not Kind.STATUS}

    @property
    def uses_the_line(self) -> bool:
        return bool(self._on_the_wire)

    @property
    def has_outputs(self) -> bool:
        return any(self.device.device.model.points[name].kind is Kind.OUTPUT for name in self.values)

    def validate(self) -> None:
        self._switch(DISABLED)
        self._switch(FAILSAFE_RESET)
        try:
            if self._on_the_wire:
                self.device.validate(self._on_the_wire)
        except ModbusError as error:
            if error.code in BAD_REQUEST:
                raise

    async def dry_run(self) -> None:
        """Raises if a value is bad in the device's state. One that is away must not hold up the others."""
        is_away = not self.device.online and self.device.snapshot.fault is not Quality.NOT_READ_YET
        if self._depends_on_state() and not is_away:
            ticket = replace(self.ticket, changes={})  # It may still be running when the write begins.
            try:
                await asyncio.wrap_future(self.device.dry_run(self._on_the_wire, ticket))
            except ModbusError as error:
                if error.code in BAD_REQUEST:
                    raise

    def wave(self) -> _Wave | None:
        """None if no bit of it is known to move."""
        held, points = self.device.snapshot.values, self.device.device.model.points
        moves = {
            bool(value)
            for written, wanted in self._on_the_wire.items()
            if not callable(wanted)
            for name, value in self.device.single_outputs(written, wanted).items()
            if (points[name].kind, points[name].type) == (Kind.OUTPUT, Type.BOOL) and held.get(name) != value
        }
        if not (moves and self.device.online):
            return None
        return _Wave.BOTH if len(moves) > 1 else _Wave.ON if True in moves else _Wave.OFF

    async def carry_out(self, save: Save) -> None:
        """A device that answers takes the request's outputs before it is disabled, and any other after."""
        fault = self.device.snapshot.fault
        answers = self.device.online or fault in (Quality.BAD_REPLY, Quality.NOT_READ_YET)
        switches_last = self.uses_the_line and answers
        parts = [self._reset_failsafe, self._write]
        parts.insert(len(parts) if switches_last else 0, self._set_disabled)
        for part in (*parts, *([save] if self._on_the_wire != self.values else [])):
            try:
                await part()
            except Exception as error:
                self.failure = self.failure or error

    def _depends_on_state(self) -> bool:
        """The range of a plain output is known without the line."""
        points = self.device.device.model.points
        return any(
            points[name].kind is not Kind.OUTPUT or points[name].type.is_float or callable(value)
            for name, value in self._on_the_wire.items()
        )

    def _switch(self, point: Point) -> bool | None:
        """What is written to one of the bridge's own points, if anything."""
        if point.name not in self.values or point.name in self._on_the_wire:
            return None
        wanted, before = (
            self.values[point.name],
            point is DISABLED and self.device.snapshot.fault is Quality.DISABLED,
        )
        try:
            return bool(point.vet(wanted(int(before)) if callable(wanted) else wanted))
        except BadValueError as error:
            raise ModbusError(Code.ILLEGAL_DATA_VALUE, str(error)) from None

    async def _write(self) -> None:
        if self._on_the_wire:
            await asyncio.wrap_future(self.device.write(self._on_the_wire, self.ticket))

    async def _set_disabled(self) -> None:
        if (new := self._switch(DISABLED)) is not None:
            old = await asyncio.wrap_future(self.device.set_disabled(new))
            self.ticket.sent |= old != new
            self.ticket.changes[DISABLED.name] = Change(int(old), int(new), Outcome.DONE)

    async def _reset_failsafe(self) -> None:
        if resets := self._switch(FAILSAFE_RESET):
            was_latched = await asyncio.wrap_future(self.device.reset_failsafe())
            self.ticket.sent |= was_latched
            self.ticket.changes[FAILSAFE_RESET.name] = Change(int(not was_latched), 1, Outcome.DONE)
        elif resets is not None:
            self.ticket.changes[FAILSAFE_RESET.name] = Change(None, 0, Outcome.IGNORED)


def steps(writes: Writes, devices: Mapping[str, LiveDevice], whole: Ticket) -> list[Step]:
    """In the order of their addresses. Each gets a ticket of its own, which `whole` then knows."""
    found = [
        Step(name, devices[name], values, Ticket(whole.received, whole.check, expires=whole.expires))
        for name, values in writes.items()
    ]
    whole.others = [step.ticket for step in found]
    for step in found:
        step.ticket.others = whole.others
    return found


async def carry_out(all_steps: Sequence[Step], save: Save, write_deadline: float) -> None:
    """Raises for a bad value, and has then sent nothing. Any other failure is left in its step."""
    for step in all_steps:
        step.validate()
    if len(all_steps) == 1:  # A device judges its whole part before it sends any of it.
        await all_steps[0].carry_out(save)
        return
    room = asyncio.Semaphore(_AT_ONCE)

    async def in_turn(work: Callable[[], Awaitable[None]], after: Sequence[asyncio.Task[None]] = ()) -> None:
        if after:
            await asyncio.wait(after, timeout=_LONGEST_HEAD_START)
        async with room:
            await work()

    # A device that has just fallen silent must not use up the deadline of another one's stop.
    patience = write_deadline / 2 if any(step.has_outputs for step in all_steps) else None
    dry_runs = (asyncio.wait_for(in_turn(step.dry_run), patience) for step in all_steps)
    verdicts = await asyncio.gather(*dry_runs, return_exceptions=True)
    if bad := next((each for each in verdicts if each and not isinstance(each, TimeoutError)), None):
        raise bad
    waves, started = {step: step.wave() for step in all_steps}, dict[Step, asyncio.Task[None]]()
    for step in sorted(all_steps, key=lambda step: waves[step] or 0):
        earlier = [task for other, task in started.items() if waves[other] in range(waves[step] or 0)]
        started[step] = asyncio.create_task(in_turn(partial(step.carry_out, save), earlier))
    await asyncio.gather(*started.values())
