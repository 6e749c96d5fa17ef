"""Promise 2: a write is acknowledged only if the instrument holds it, and an exception tells the truth.

Promise 5: whatever else of a request fails, each of its outputs gets there if its instrument can be reached.
"""

from bench.virtual.judge.codec import Value
from bench.virtual.judge.facts import Asked, Facts, Watch
from bench.virtual.judge.guards import Guards, rounding
from bench.virtual.judge.meaning import DEVICE_FAILED, NOTHING_SENT, Masks
from bench.virtual.judge.outputs import wanted_values
from bench.virtual.judge.refusals import cause_of, holds_back_all, time_needed, why_not_moved
from bench.virtual.judge.values import is_unconfirmable
from bridge.model import Kind

_SETTLED = 0.11  # Degrees. An angle that is so near its preset may be taken for it.


class Writes:
    def __init__(self, facts: Facts, guards: Guards) -> None:
        self._guards = guards
        self._facts = facts

    def check(self, asked: Asked, read_may_fail: bool) -> str | None:
        """Gives the excuse, if the reply cannot be checked. Function 23 may fail in its read."""
        facts, request = self._facts, asked.request
        watches = [facts.watches[name] for name in asked.meaning.writes]
        if request.code in NOTHING_SENT and asked.reached:
            words = f"{request} gets exception {request.code:02X}, but some of it has been carried out"
            facts.breach(2, "carried out", words, *watches)
        if request.code:
            cause = cause_of(facts, asked, watches) or ("its read" if read_may_fail else None)
            if request.code == DEVICE_FAILED and any(self._meets_latch(asked, watch) for watch in watches):
                cause = cause or "the failsafe is latched"
            if not holds_back_all(facts, asked, watches):
                self._check_outputs_moved(asked, watches)
            if cause is None:
                words = f"{request} gets exception {request.code:02X}, for which there is no cause"
                facts.breach(2, "write refused", words, *watches)
                return None
            facts.ledger.refusals[f"a write, {request.code:02X}: {cause}"] += 1
            return cause if any(cause == watch.standing_excuse for watch in watches) else None
        facts.ledger.counts["writes acknowledged"] += 1
        if request.pdu[0] != 23 and request.reply != (
            request.pdu[:5] if request.pdu[0] in (15, 16) else request.pdu
        ):
            facts.breach(2, "malformed reply", f"{request} gets {request.reply.hex(' ')}")
        self._check_time(asked, watches)
        excuses = [self._check_held(asked, watch) for watch in watches]
        return next(filter(None, excuses), None)

    def on_power_cycle(self, watch: Watch) -> None:
        """A setting that was acknowledged has been saved."""
        facts, unit = self._facts, watch.unit
        if "ignores a write" in watch.events:
            return
        if watch.happened("is changed by another master", max(watch.written_at, default=0)):
            return  # The bridge sends no value that is held already, so it saves none for another master.
        for point, (value, at) in watch.confirmed.items():
            past = unit.past.get(point)
            lost = (
                past and past[-1].until > facts.now - 1e-4 and not past[-1].written and past[-1].since <= at
            )
            if (
                lost
                and watch.device.points[point].kind is Kind.SETTING
                and at > unit.fitted_at
                and point != "watchdog_enabled"
            ):
                words = f"{watch.device.name}.{point} was acknowledged as {value!r}, and is lost at power-off"
                facts.breach(2, "not saved", words, watch)

    def _meets_latch(self, asked: Asked, watch: Watch) -> bool:
        names = asked.meaning.writes[watch.device.name]
        moves = "relay_polarity" in names or any(watch.device.points[n].kind is Kind.OUTPUT for n in names)
        return moves and self._guards.may_be_latched(watch, asked.request.sent)

    def _check_outputs_moved(self, asked: Asked, watches: list[Watch]) -> None:
        for watch in watches:
            readings = list(wanted_values(asked, watch))
            for point in readings[0] if readings and not self._meets_latch(asked, watch) else ():
                if watch.device.points[point].kind is not Kind.OUTPUT:
                    continue
                held = watch.unit.held_since(point, asked.request.sent)
                if any(self._is(watch, point, values[point], each) for values in readings for each in held):
                    self._facts.ledger.counts["outputs that got there beside a failure"] += 1
                elif not why_not_moved(self._facts, asked, watches, watch, point):
                    words = f"{asked.request} is refused, and {point} stays {held[0]!r}"
                    self._facts.breach(5, "held back", words)

    def _check_time(self, asked: Asked, watches: list[Watch]) -> None:
        request = asked.request
        if (needed := time_needed(self._facts, asked, watches)) < request.answered - request.sent:
            words = f"{request} takes {request.answered - request.sent:.2f} s. The wire allows {needed:.2f} s"
            self._facts.breach(4, "slow write", words, *watches)

    def _check_held(self, asked: Asked, watch: Watch) -> str | None:
        facts, request, unit = self._facts, asked.request, watch.unit
        readings, excuse = list(wanted_values(asked, watch)), None
        is_masked = any(isinstance(each, Masks) for each in asked.meaning.writes[watch.device.name].values())
        for point in readings[0] if readings else ():
            described = watch.device.points[point]
            if described.kind is Kind.COMMAND:
                self._check_command(asked, watch, point)
            elif described.kind is Kind.STATUS:
                continue  # The status points are held against what was acknowledged.
            elif is_unconfirmable(watch, point):
                excuse = "a setting that cannot be read, after an ignored write"
            elif not is_masked and self._is_pinned_otherwise(watch, point, readings[0][point], request.sent):
                facts.breach(
                    2,
                    "not refused",
                    f"{request} is acknowledged, although the plant file pins {point}",
                    watch,
                )
            else:
                held = unit.held_since(point, request.sent)
                value = next(
                    (v[point] for v in readings if any(self._is(watch, point, v[point], h) for h in held)),
                    None,
                )
                if value is None:
                    facts.breach(
                        2,
                        "not held",
                        f"{request} is acknowledged, but {point} is {unit.held[point]!r}",
                        watch,
                    )
                    continue
                if self._is(watch, point, value, unit.held[point]):
                    watch.confirmed[point] = value, facts.now
                if (lag := watch.lag) and not is_masked:
                    facts.world.after(
                        lag + 0.01, lambda p=point, v=value: self._check_kept(asked, watch, p, v)
                    )
        if readings and not is_masked:
            self._check_spared(asked, watch, readings[0])
        self._note_side_effects(asked, watch)
        return excuse

    def _note_side_effects(self, asked: Asked, watch: Watch) -> None:
        """No point that this write has moved may show its old value any more."""
        sent, device = asked.request.sent, watch.device
        writes = (each for w in self._facts.watches_of(watch.unit) for each in w.writes)
        if device.failsafe or any(each is not asked and each.ended >= sent for each in writes):
            return  # The frame may have been another's, whose reply is still on its way.
        for point, past in watch.unit.past.items():
            # A relay's latches are measured, and follow with their next poll.
            if past[-1].written and past[-1].until >= sent and "latched" not in point:
                watch.voided[point] = self._facts.now

    def _is_pinned_otherwise(self, watch: Watch, point: str, value: Value, since: float) -> bool:
        if point == "watchdog_enabled" and any(
            watch.unit.held_since("watchdog_tripped", since - watch.limit)
        ):
            return False
        files = watch.devices_since(since)
        return all(
            point in each.pins and not self._is(watch, point, value, each.pins[point]) for each in files
        )

    def _is(self, watch: Watch, point: str, value: Value, held: Value | None) -> bool:
        return watch.alike(point, value, held, rounding(watch, point))

    def _check_command(self, asked: Asked, watch: Watch, command: str) -> None:
        sent, name = asked.request.sent, watch.device.name
        if command == "watchdog_reset":
            has_run = not all(watch.unit.held_since("watchdog_tripped", sent))
        elif hasattr(watch.unit.instrument, "commands") and command != watch.device.model.save:
            runs = (each.runs.get(f"{name}.{command}") for each in watch.writes)
            has_run = any(run and run.at >= sent for run in runs) or watch.happened("ignores a write", sent)
        elif watch.device.model.name.startswith("t7") and command.startswith(("zero", "preset")):
            has_run = any(
                _shows_preset(watch, command, v[command], sent) for v in wanted_values(asked, watch)
            )
        else:
            has_run = any(at >= sent for at in watch.written_at)
        if not has_run:
            self._facts.breach(
                2, "not run", f"{asked.request} is acknowledged, but {command} has not run", watch
            )

    def _check_kept(self, asked: Asked, watch: Watch, point: str, value: Value) -> None:
        """A slow instrument must end at the last value that was acknowledged."""
        unit, sent = watch.unit, asked.request.sent
        rivals = [
            each
            for w in (watch, watch.twin)
            if w
            for each in w.writes
            if each is not asked and each.ended >= sent
        ]
        moved = (
            point in watch.device.pins
            or watch.device.failsafe
            or watch.happened("is changed by another master", sent)
        )
        undisturbed = unit.restarted_at < sent - 1 and not watch.happened("ignores a write", sent - 1)
        if undisturbed and not (rivals or moved) and not self._is(watch, point, value, unit.held[point]):
            words = f"{asked.request} was acknowledged, but {point} has ended at {unit.held[point]!r}"
            self._facts.breach(2, "not held", words, watch)

    def _check_spared(self, asked: Asked, watch: Watch, values: dict[str, Value]) -> None:
        """A setting that already has its value is not sent, so that a PLC may write it in every scan."""
        unit, sent, device = watch.unit, asked.request.sent, watch.device
        if not (values and watch.written_at and watch.written_at[-1] >= sent):
            return
        # After a write that has failed, the bridge cannot be sure what is on its way.
        others = [each for each in watch.writes if each is not asked and each.ended >= sent - 10]
        if any(
            each.ended >= sent or each.request.code not in (None, *NOTHING_SENT) or not each.request.reply
            for each in others
        ):
            return
        changed_lately = any(
            past[-1].until >= sent for name, past in unit.past.items() if device.points[name].writable
        )
        if (
            watch.excuse(sent - 10)
            or watch.twin
            or device.failsafe
            or changed_lately
            or "relay_polarity" in {*values, *device.pins}
        ):
            return
        if all(
            device.points[p].kind is Kind.SETTING and p not in watch.lacks and unit.held[p] == v
            for p, v in values.items()
        ):
            self._facts.breach(
                2, "flash worn", f"{asked.request} changes nothing, and is sent all the same", watch
            )


def _shows_preset(watch: Watch, command: str, value: float, since: float) -> bool:
    """Whether the axes that the command names have shown its angle at some time since then."""
    axis, target = (
        command.removeprefix("zero").removeprefix("preset"),
        0 if command.startswith("zero") else value,
    )
    return all(
        any(
            abs((held - target + 180) % 360 - 180) <= _SETTLED for held in watch.unit.held_since(point, since)
        )
        for point in watch.unit.held
        if point.startswith(f"angle{axis}")
    )
