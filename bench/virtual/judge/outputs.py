"""Promise 3: every change that a frame makes is traced to who asked for that value, in time."""

import math
from collections.abc import Iterator, Mapping

from bench.virtual.judge.codec import Value
from bench.virtual.judge.facts import Asked, Facts, Run, Watch
from bench.virtual.judge.guards import Guards, rounding, sets
from bench.virtual.judge.meaning import Masks, is_ignored
from bridge.model import Kind
from bridge.simulator import M7003

_MASKS = ("safe_relays", "power_on_relays")  # A module without function 15 gets these bit by bit.
_FEEDS_ALARMS = ("_type", "_limit", "data_format")
_BUSY_PAUSES = 0.4


class Outputs:
    def __init__(self, facts: Facts, guards: Guards) -> None:
        self._facts = facts
        self._guards = guards
        self._alarm_mode: dict[Watch, Value] = {}  # What the bridge has turned off, and must turn on again.

    def on_write(self, watch: Watch, changes: Mapping[str, Value | None], passed_through: bool) -> None:
        facts = self._facts
        sent_at = facts.now - watch.lag
        live = [each for each in watch.writes if each.request.sent <= sent_at <= each.ended + 1e-3]
        self._check_commands(watch, live, sent_at, passed_through)
        for point, value in changes.items():
            described = watch.device.points[point]
            if not described.writable or _is_side_effect(point, changes):
                continue
            watch.stored[point] += described.kind is Kind.SETTING and not passed_through
            excuse = None if passed_through else self._trace(watch, point, value, live, sent_at)
            facts.ledger.enter("outputs", excuse)

    def _trace(self, watch: Watch, point: str, value: Value, live: list[Asked], sent_at: float) -> str | None:
        """Gives the excuse, if the change can be traced to nobody and is no fault of the bridge."""
        facts, unit = self._facts, watch.unit
        is_output = watch.device.points[point].kind is Kind.OUTPUT
        askers = [
            each
            for each in live
            if any(_asks_for(watch, values, point, value) for values in wanted_values(each, watch))
            and self.is_in_time(each, watch, sent_at, finishes=not is_output)
        ]
        by_failsafe, excuse = (
            self._guards.why_failsafe(watch, point, value, sent_at) if is_output else (False, None)
        )
        by_file = by_failsafe or (not is_output and self._is_pinned(watch, point, value))
        if point == "alarm_mode":
            by_file |= self._is_alarm_pause(watch, value, live)
        if by_failsafe:
            facts.ledger.counts["failsafe writes"] += 1
        if by_failsafe and not askers:
            self._guards.check_override(watch, point)
        elif askers and is_output and not by_failsafe:
            self._check_latch(watch, point, value, askers)
            self._check_off_came_first(watch, point, value, askers)
        if len(askers) == 1 and not by_file:
            askers[0].reached = True
        if askers and is_output:
            self._check_polarity(watch, point)
        elif askers and not by_file:
            self._check_budget(watch, point)
        if point.endswith("_type") and (askers or by_file):
            self._check_alarms_are_off(watch, point, askers)
        if askers or by_file:
            return None if askers else excuse
        if 0 <= sent_at - unit.restarted_at < 2 * watch.pace.hold + 3 * watch.pace.exchange:
            return "a restart between the read and the write"
        if watch.happened(
            "has an output moved by hand", sent_at - 2 * watch.pace.hold - 3 * watch.pace.exchange
        ):
            return "a move by hand between the read and the write"
        words = f"{watch.device.name}.{point} becomes {value!r}, which nobody has asked for in time"
        facts.breach(3, "unasked change", words, watch)
        return None

    def is_in_time(self, asked: Asked, watch: Watch, sent_at: float, finishes: bool = False) -> bool:
        """`finishes` is for a setting: once a request has begun, its settings are sent however late."""
        facts, request = self._facts, asked.request
        if True not in asked.may_write and asked.meanings[0].needs_rights:
            return False
        deadline = request.sent + max(each.write_deadline for each in watch.devices_since(request.sent))
        deadline = min(deadline, request.sent + request.client.timeout)
        if finishes and self._may_have_begun(asked):
            return True
        versions = facts.versions_since(request.sent)
        barred = [
            each.since for each in versions[1:] if not each.addresses.file.may_write(request.client.host)
        ]
        lost = min(*barred, request.client.closed_at, math.inf)
        if barred and versions[-1].addresses.file.may_write(request.client.host):
            lost = request.client.closed_at
        # The bridge looks at the client before it waits for the line, or for a busy device.
        noticed = max(lost, facts.stood_still(watch.line)) + watch.pace.hold + _BUSY_PAUSES
        return sent_at <= min(deadline + 0.001 + finishes * 2 * watch.pace.exchange, noticed)

    def _may_have_begun(self, asked: Asked) -> bool:
        sent = asked.request.sent
        for meaning in asked.meanings:
            for name, values in meaning.writes.items():
                watch = self._facts.watches[name]
                allowed = max(each.write_deadline for each in watch.devices_since(sent))
                deadline = sent + min(allowed, asked.request.client.timeout)
                if "disabled" in values or max(watch.line.held_at, watch.line.stalled_until) >= sent:
                    return True
                if watch.happened("refuses a request", sent) or any(
                    sent <= at <= deadline + watch.pace.exchange for at in watch.written_at
                ):
                    return True
        return False

    def _is_pinned(self, watch: Watch, point: str, value: Value) -> bool:
        """Settings that have begun are finished, so a file counts for a while after its successor came."""
        files = watch.devices_since(
            min(
                self._facts.now - 4 * watch.pace.set_up - 1,
                watch.outage.began if watch.excuse(self._facts.now - 10) else math.inf,
            )
        )
        if any(_asks_for(watch, each.pins, point, value) for each in files):
            return True
        was_guarded = any(device.watchdog for _, device in watch.files)
        return (
            (point, value) == ("watchdog_enabled", 0) and was_guarded and not all(d.watchdog for d in files)
        )

    def _is_alarm_pause(self, watch: Watch, mode: Value, live: list[Asked]) -> bool:
        """Alarms go off while a range and its limit change, and then come back as they were."""
        before = watch.unit.past["alarm_mode"][-1].value
        if mode:
            return self._alarm_mode.pop(watch, None) == mode
        names = [name for each in live for values in wanted_values(each, watch) for name in values]
        names += [name for each in watch.devices_since(self._facts.now - 60) for name in each.pins]
        if any(name.endswith(_FEEDS_ALARMS) for name in names):
            self._alarm_mode[watch] = before
            return True
        return False

    def _check_commands(self, watch: Watch, live: list[Asked], sent_at: float, passed_through: bool) -> None:
        """An instrument from a model file tells which commands it has run."""
        facts, instrument = self._facts, watch.unit.instrument
        commands, save = getattr(instrument, "commands", []), getattr(watch.device.model, "save", None)
        for command in [each for each in commands if each != save and not passed_through]:
            wanting = [w for w in live if any(command in values for values in wanted_values(w, watch))]
            askers = [w for w in wanting if self.is_in_time(w, watch, sent_at)]
            facts.ledger.enter("outputs")
            if not Run(f"{watch.device.name}.{command}", facts.now, askers).book():
                facts.breach(
                    3, "unasked command", f"{watch.device.name} runs {command} unasked, or once more", watch
                )
            elif len(askers) == 1:
                askers[0].reached = True
        commands.clear()

    def _check_latch(self, watch: Watch, point: str, value: Value, askers: list[Asked]) -> None:
        if watch.latched_since < min(each.request.sent for each in askers):
            safe = [
                each.failsafe.outputs for each in watch.devices_since(watch.latched_since) if each.failsafe
            ]
            if all(point in each for each in safe):
                self._facts.breach(
                    3, "latch", f"{watch.device.name}.{point} is latched, and becomes {value!r}"
                )

    def _check_off_came_first(self, watch: Watch, point: str, value: Value, askers: list[Asked]) -> None:
        """Two bits of one request may be the halves of an interlock."""
        points, unit, sent = watch.device.points, watch.unit, askers[0].request.sent
        is_plain = not (
            askers[1:] or watch.lag or watch.happened("ignores a write", sent) or askers[0].meanings[1:]
        )
        for values in (
            wanted_values(askers[0], watch)
            if is_plain and value == 1 and points[point].type == "bool"
            else ()
        ):
            for other in (
                name for name in values if (points[name].kind, points[name].type) == (Kind.OUTPUT, "bool")
            ):
                is_free = not (self._guards.may_be_latched(watch, sent) or unit.held.get("alarm_mode"))
                if (
                    is_free
                    and values[other] == 0
                    and all(unit.held_since(other, sent))
                    and not unit.held.get("relay_polarity")
                ):
                    self._facts.breach(
                        3, "on before off", f"{watch.device.name}.{point} comes on while {other} still is"
                    )

    def _check_budget(self, watch: Watch, point: str) -> None:
        """A request that a pinned setting or an alarm's pause has nothing to do with spends the budget."""
        budget = max(each.flash_budget for _, each in watch.files)
        exact = (
            point not in _MASKS
            and point not in ("alarm_mode", "zero_mode")
            and not point.startswith("offset")
        )
        is_all_counted = exact and not any(point in each.pins for _, each in watch.files)
        if is_all_counted and watch.stored[point] > budget and self._facts.now - watch.new_at < 3600:
            words = f"{watch.device.name}.{point} is stored {watch.stored[point]} times, of {budget} allowed"
            self._facts.breach(2, "flash budget", words, watch)

    def _check_polarity(self, watch: Watch, output: str) -> None:
        wanted = {each.settings.get("relay_polarity") for each in watch.devices_since(self._facts.now - 5)}
        unseen = watch.happened("ignores a write", watch.unit.fitted_at) or watch.twin
        if len(wanted) == 1 and wanted - {None, watch.unit.held.get("relay_polarity")} and not unseen:
            words = f"{watch.device.name}.{output} is written before relay_polarity is as the plant file says"
            self._facts.breach(3, "output before its setting", words, watch)

    def _check_alarms_are_off(self, watch: Watch, point: str, askers: list[Asked]) -> None:
        if not (isinstance(watch.unit.instrument, M7003) and watch.unit.instrument.alarms_on):
            return
        files = watch.devices_since(self._facts.now - 60)
        asked = [
            values
            for each in askers
            for values in wanted_values(each, watch)
            if point not in watch.device.settings
        ]
        asked = asked or ([files[0].settings] if len(files) == 1 else [])
        if asked and all(
            any(n.startswith(point[:3]) and n.endswith("_limit") for n in each) for each in asked
        ):
            words = f"{watch.device.name}.{point} changes while alarms are on and its limit has not"
            self._facts.breach(3, "alarms left on", words, watch)


def wanted_values(asked: Asked, watch: Watch) -> Iterator[dict[str, Value]]:
    """What the request may be asking of this device. Masks give a value for each that the point has held."""
    for meaning in asked.meanings:
        values = meaning.writes.get(watch.device.name)
        if not values or meaning.refusals:
            continue
        point, first = next(iter(values.items()))
        if isinstance(first, Masks):
            held = (
                [0, 1] if point not in watch.unit.held else watch.unit.held_since(point, asked.request.sent)
            )
            results = (first.applied_to(each) for each in held if isinstance(each, int | float))
            yield from ({point: result} for result in results if result is not None)
        else:
            yield {name: v for name, v in values.items() if not is_ignored(watch.device.points[name], v)}


def _asks_for(watch: Watch, values: Mapping[str, Value], point: str, value: Value) -> bool:
    unit = watch.unit
    if sets(watch, values, point, value):
        return True
    if point in _MASKS and point in values:
        return not (value ^ unit.past[point][-1].value) & (value ^ round(values[point]))
    if point.startswith("offset"):  # A preset moves the offset so that the angle reads as it says.
        axis = point.removeprefix("offset")
        target = 0 if {"zero", f"zero{axis}"} & values.keys() else None
        targets = [each for each in (target, values.get(f"preset{axis}")) if each is not None]
        return any(
            abs(unit.held[f"angle{axis}"] - each) % 360 <= 2 * rounding(watch, point) for each in targets
        )
    if point == "zero_mode":
        return value == 1 and "zero" in values
    return False


def _is_side_effect(point: str, changes: Mapping[str, Value | None]) -> bool:
    """The instrument itself moves some settings when another one is written."""
    if point.endswith("_limit"):
        return f"{point[:3]}_type" in changes or "data_format" in changes
    return point.startswith("offset") and "output_range" in changes
