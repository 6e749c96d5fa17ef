"""Sets a device's outputs to their failsafe values while its client is silent.

Each output is set once for each silence, so an operator can still move it by hand, unless the failsafe is a
latch. It is set again if it has moved without a write, since the instrument may have restarted with its
power-on values. Where a restart flag shows that there was none, an alarm may own the output, and only a
latch sets it again.
"""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from bridge.back_off import BackOff
from bridge.bus.device.lifecycle import ConnectedDevice
from bridge.bus.tasks.scheduler import Job, Rank, Task
from bridge.bus.writing.sender import Progress
from bridge.decisions import Output, Step
from bridge.errors import Code, ModbusError
from bridge.model import Kind
from bridge.plant import Failsafe
from bridge.values import Outcome, Ticket
from bridge.words import Value

_LOOK_EVERY = 0.1  # Seconds between looks for the client's return.
_RETRY = BackOff(0.25, 4.0)  # Between tries that fail.


class FailsafeWatch:
    """Watches for the silence of one device's client. What must outlive it is in the device's decisions."""

    def __init__(
        self, device: ConnectedDevice, write: Callable[[Mapping[str, Value], Progress], Job[None]]
    ) -> None:
        self._device = device
        self._write = write
        self._task = Task(self._set_outputs, Rank.WRITE)
        self._failures = 0  # Tries in a row.
        self._next_try = -math.inf
        self._has_complained = False

    @property
    def is_due(self) -> bool:
        """Its client is silent."""
        return self._device.decisions.fired_at is not None

    def reconfigure(self) -> None:
        """An output whose value the plant file leaves as it was stays as far as it has come."""
        decisions, new = self._device.decisions, self._device.device.failsafe
        if new:  # A hand on one relay of a mask must leave the others to the failsafe.
            singles = (self._device.driver.single_outputs(*output) for output in new.outputs.items())
            new = replace(new, outputs={name: value for each in singles for name, value in each.items()})
        old, decisions.failsafe = decisions.failsafe, new
        if new is None or old is None or new.client != old.client:
            decisions.watched_since = self._device.now()
        if not (new and new.latch):
            decisions.is_latched = False
        elif self.is_due and not (old and old.latch):
            decisions.is_latched = True
        if new is None or not (self.is_due or decisions.is_latched):
            self._end("the plant file has changed")
        else:
            was = old.outputs if old else {}
            kept = {n: each for n, each in decisions.outputs.items() if was.get(n) == new.outputs.get(n)}
            decisions.outputs = {name: kept.get(name, Output()) for name in new.outputs}
            self._try_again(self._at(Step.OVERRIDDEN) if decisions.is_latched else ())
        self._show()

    def reconnected(self) -> None:
        """The instrument may have restarted. An operator's value stays if it is found to be there still."""
        outputs = self._device.decisions.outputs
        self._try_again([name for name, output in outputs.items() if output.by_hand is None])

    def is_latched(self, name: str, value: Value) -> bool:
        """Whether the latch forbids this write."""
        return self._device.decisions.is_latched and bool(self._undone_by(name, value))

    def reset(self) -> bool:
        """Gives whether it was latched."""
        decisions = self._device.decisions
        was_latched, decisions.is_latched = decisions.is_latched, False
        if was_latched and not self.is_due:
            self._end("a client has reset its latch")
        return was_latched

    def note_write(self, ticket: Ticket) -> None:
        """A client has written. With no changes on its ticket, the bridge cannot tell what."""
        device, decisions = self._device, self._device.decisions
        moved = dict.fromkeys(() if ticket.changes else decisions.outputs, False)
        for name, (_, value, outcome) in ticket.changes.items():
            if device.driver.points[name].kind is not Kind.STATUS:
                moved |= dict.fromkeys(self._undone_by(name, value), outcome is Outcome.DONE)
        if decisions.is_latched or decisions.fired_at is None or ticket.received <= decisions.fired_at:
            self._try_again(moved)  # What was asked for before the failsafe fired is undone.
            return
        for name, is_confirmed in moved.items():
            if is_confirmed or decisions.outputs[name].step in (Step.SET, Step.OVERRIDDEN):
                held = device.driver.known.get(name) if is_confirmed else None
                decisions.outputs[name] = Output(Step.OVERRIDDEN, device.now(), held)

    def look(self, now: float) -> float:
        """Gives when to look again."""
        device, decisions, failsafe = self._device, self._device.decisions, self._device.decisions.failsafe
        if failsafe is None or device.disabled:
            self._client_is_back("the device is disabled")
            return math.inf
        due = self._follow_client(failsafe, now)
        if device.record.failsafe_active != bool(decisions.outputs):  # A client has reset it during a reload.
            self._show()
        if not decisions.outputs:
            return due
        if not device.writer.busy:
            self._compare(failsafe)
        # A client that a reload has just named gets its time, although the failsafe stays as it is.
        is_time = now >= self._next_try and (
            decisions.is_latched or now >= decisions.watched_since + failsafe.after
        )
        if is_time and self._task.job is None and self._at(Step.PENDING, Step.WRITING):
            if device.takes_outputs:
                device.context.scheduler.schedule(self._task, min(now, self._task.due))
            elif (problem := device.snapshot.problem) and problem.fault:
                self._complain(problem)
        return now + _LOOK_EVERY

    def _follow_client(self, failsafe: Failsafe, now: float) -> float:
        """Gives when the failsafe is next due."""
        decisions, seen = self._device.decisions, self._device.context.client_seen(failsafe.client)
        due = max(decisions.watched_since, seen) + failsafe.after
        if decisions.fired_at is None and now >= due and not self._device.context.is_closing:
            self._fire(failsafe, now)
        elif self._has_returned(failsafe):
            self._client_is_back("its client is back")
        return math.inf if self._device.context.is_closing else due

    def _has_returned(self, failsafe: Failsafe) -> bool:
        """A reload that makes `after` longer does not bring the client back."""
        decisions, seen = self._device.decisions, self._device.context.client_seen(failsafe.client)
        return self.is_due and seen != decisions.last_heard and self._device.now() < seen + failsafe.after

    def _fire(self, failsafe: Failsafe, now: float) -> None:
        decisions = self._device.decisions
        decisions.fired_at, decisions.is_latched = now, failsafe.latch
        decisions.last_heard = self._device.context.client_seen(failsafe.client)
        decisions.outputs, self._has_complained = dict.fromkeys(failsafe.outputs, Output()), False
        self._try_again(failsafe.outputs)
        self._show()
        latched = ". It is latched until a client writes 1 to failsafe_reset" if failsafe.latch else ""
        self._log(logging.WARNING, f"failsafe: its client has been silent for {failsafe.after:g} s{latched}")
        if failsafe.latch:
            self._device.context.reports.latched()

    def _client_is_back(self, why: str) -> None:
        self._device.decisions.fired_at = None
        if not self._device.decisions.is_latched:
            self._end(why)

    def _end(self, why: str) -> None:
        decisions = self._device.decisions
        decisions.fired_at = None
        if decisions.outputs:
            decisions.outputs = {}
            self._show()
            self._log(logging.INFO, f"failsafe has ended, since {why}. No output is restored")

    def _compare(self, failsafe: Failsafe) -> None:
        """Notice the outputs that have moved without a write."""
        device, outputs, driver = self._device, self._device.decisions.outputs, self._device.driver
        for name, (step, since, by_hand) in outputs.items():
            held = driver.known.get(name)
            if step is Step.OVERRIDDEN and device.reader.trust.restarted_at > since:
                self._try_again([name])
            elif held is None or name in device.record.unsettled:
                continue
            elif driver.same(name, held, failsafe.outputs[name]):
                if step is Step.OVERRIDDEN:
                    outputs[name] = Output(Step.SET, device.now())
            elif step is Step.OVERRIDDEN and by_hand is None:
                outputs[name] = Output(step, since, held)
            elif step is Step.OVERRIDDEN:
                self._try_again([name] if held != by_hand else [])
            elif step is Step.SET and (
                device.decisions.is_latched or device.reader.verifier.may_miss_restart(since)
            ):
                self._try_again([name])

    def _at(self, *steps: Step) -> list[str]:
        return [name for name, output in self._device.decisions.outputs.items() if output.step in steps]

    def _undone_by(self, name: str, value: Value) -> list[str]:
        decisions, undoes = self._device.decisions, self._device.driver.undoes
        safe = decisions.failsafe.outputs if decisions.failsafe else {}
        return [output for output in decisions.outputs if undoes(name, value, output, safe[output])]

    def _try_again(self, names: Iterable[str]) -> None:
        for name in names:
            self._device.decisions.outputs[name] = Output()
            self._next_try, self._failures = -math.inf, 0

    async def _set_outputs(self) -> None:
        """After a failed try each output goes by itself, in case it was one of them that failed the rest."""
        pending, failures = self._at(Step.PENDING, Step.WRITING), self._failures
        for names in [[name] for name in pending] if failures else [pending]:
            if self._device.takes_outputs and await self._has_failed_to_set(names):
                self._next_try, self._failures = self._device.now() + _RETRY.pause(failures), failures + 1

    async def _has_failed_to_set(self, names: list[str]) -> bool:
        device, decisions, failsafe = self._device, self._device.decisions, self._device.decisions.failsafe
        names = [name for name in names if name in self._at(Step.PENDING, Step.WRITING)]
        if failsafe is None or not names:
            return False
        values, writing = {name: failsafe.outputs[name] for name in names}, Output(Step.WRITING, device.now())
        decisions.outputs.update(dict.fromkeys(names, writing))

        def is_called_off() -> bool:
            is_back = self._has_returned(failsafe) and not decisions.is_latched
            return is_back or any(decisions.outputs.get(name) is not writing for name in names)

        def check() -> None:
            if is_called_off():
                raise ModbusError(Code.GATEWAY_TARGET_FAILED, "it was called off")

        ticket, failure = Ticket(device.now(), check), "its port was lost"
        try:
            await self._write(values, Progress(ticket, is_failsafe=True))
        except ModbusError as error:
            failure = str(error)
        finally:
            was_wanted = not is_called_off()
            self._book(ticket, writing, failure)
        if has_failed := was_wanted and any(name in names for name in self._at(Step.PENDING)):
            self._complain(failure)
        return has_failed

    def _book(self, ticket: Ticket, writing: Output, failure: str) -> None:
        device, outputs = self._device, self._device.decisions.outputs
        done = [name for name, change in ticket.changes.items() if change.outcome is Outcome.DONE]
        for name in [name for name in outputs if outputs[name] is writing]:
            outputs[name] = Output(Step.SET, device.now()) if name in done else Output()
        if done := [name for name in done if name in outputs]:
            self._log(logging.WARNING, f"failsafe: {self._in_words(done)} is confirmed")
        if not self._at(Step.PENDING):
            self._has_complained = False
        device.log_write("the failsafe", ticket.changes, failure)

    def _complain(self, cause: object) -> None:
        if not self._has_complained:
            self._has_complained, pending = True, self._in_words(self._at(Step.PENDING, Step.WRITING))
            self._log(logging.ERROR, f"failsafe: {pending} is not set yet: {cause}. Trying again")

    def _in_words(self, names: Iterable[str]) -> str:
        failsafe = self._device.decisions.failsafe
        points, outputs = self._device.device.model.points, failsafe.outputs if failsafe else {}
        return ", ".join(f"{name} = {points[name].shown(outputs[name])}" for name in names if name in outputs)

    def _log(self, level: int, words: str) -> None:
        self._device.log.event(level, words, topic="failsafe")

    def _show(self) -> None:
        self._device.record.failsafe_active = bool(self._device.decisions.outputs)
        self._device.record.publish()
