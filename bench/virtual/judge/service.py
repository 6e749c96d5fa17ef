"""Promise 4: a healthy device stays served, and one that was away comes back in good time."""

import math

from bench.virtual.judge import timing
from bench.virtual.judge.facts import NEVER, Facts, LineWatch, Outage, Watch
from bench.virtual.judge.meaning import DEVICE_FAILED, NO_ANSWER
from bench.virtual.judge.plant_file import Device
from bridge.simulator import M7003, Fault

MEDDLED = "another master has changed a pinned setting"
_READ_LATELY = 25.0  # For so long after a client has read a point, the bridge may keep its rate.
_PASS_THROUGH_PAUSE = 2.0  # A request that has failed three times is refused unsent for so long.


class Service:
    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._seen_good: dict[Watch, float] = {}

    # What keeps a device from being served

    def on_fault(self, line: LineWatch, fault: Fault, seconds: float) -> None:
        facts = self._facts
        if fault is Fault.UNPLUG:
            line.unplugged_at = facts.now
            # An idle bridge may take as long to notice as it then waits before it opens the port again.
            self.port_lost(line, "an unplugged adapter", max(seconds, timing.REOPEN_INTERVAL))
        elif fault is Fault.BABBLE:
            self.stall(line, "a line that babbles", seconds)
        else:
            self.reply_lost(line)
            again = len({at for at, _ in line.faults if at > facts.now - 2 * line.watches[0].pace.hold}) > 1
            if line.line.closes_after_reply and (again or facts.now < line.port_down_until + 1):
                # A peer that hangs up without a good reply, at first or twice in a row, counts as refusing.
                self.port_lost(line, "a peer that hangs up at once", line.watches[0].pace.hold)
            if fault is Fault.DEAF:
                line.stalled_until = max(line.stalled_until, facts.now + seconds + line.watches[0].pace.hold)

    def stall(
        self, line: LineWatch, cause: str, seconds: float, notice: float = timing.PROBE_INTERVAL
    ) -> None:
        line.stalled_until = max(line.stalled_until, self._facts.now + seconds)
        line.held_at = self._facts.now
        self._facts.disturb(line.watches, cause, seconds, notice)

    def on_hung_session(self, line: LineWatch) -> None:
        """It shows only after four requests, and the devices may be asked seldom."""
        longest = max(watch.pace.period for watch in line.watches)
        self.stall(
            line, "a session that hangs", longest + timing.PROBE_INTERVAL + 6 * line.watches[0].pace.hold
        )

    def port_lost(self, line: LineWatch, cause: str, seconds: float) -> None:
        facts = self._facts
        line.port_down_until = max(line.port_down_until, facts.now + seconds + timing.REOPEN_INTERVAL)
        self.stall(line, cause, seconds + timing.REOPEN_INTERVAL, notice=0)

    def reply_lost(self, line: LineWatch, by_habit_of: Watch | None = None) -> None:
        """Each device outlasts one fault on its line at a time, be it a lost reply or a neighbour's death.

        A device that is there, and leaves requests unanswered by habit, is a fault only for its neighbours.
        """
        facts, pace = self._facts, line.watches[0].pace
        lately = facts.now - 4 * pace.hold - pace.round
        aftermath = pace.hold + (pace.round if pace.stretch > 1 else 0)
        for watch in line.watches:
            own = by_habit_of is not None and watch.unit is by_habit_of.unit
            if line.faults_since(lately, besides=watch.unit if own else None):
                facts.disturb([watch], "two faults at nearly the same time", aftermath)
            elif pace.stretch > 1 and line.busy_with_clients_at > facts.now - 1 and not own:
                facts.disturb([watch], "a fault on an overloaded line while clients write", aftermath)
        line.faults.append((facts.now, by_habit_of and by_habit_of.unit))
        line.held_at = facts.now

    def on_request(self, watch: Watch, answered: bool) -> None:
        """The bridge has sent something to this device alone."""
        now, instrument = self._facts.now, watch.unit.instrument
        if answered:
            watch.answered_at, watch.unanswered = now, []
            if isinstance(instrument, M7003):
                watch.line.delay = max(watch.line.delay, instrument.delay_ms / 1000)
            if watch.restart_told_at == math.inf and not instrument.was_reset:
                watch.restart_told_at = now
            rest = timing.REST * bool(watch.unit.deaf_for)
            watch.line.delay = max(watch.line.delay, instrument.response_delay + rest)
            return
        # The tries that follow the first belong to the same fault.
        if not watch.unanswered and not (watch.device.passes_through and watch.twin):
            habits = ["ignores a request", *(["misses a request"] if watch.device.retries else ())]
            by_habit = any(watch.happened(each, now - 1e-6) for each in habits)
            self.reply_lost(watch.line, watch if by_habit else None)
        is_slow = watch.line.line.settings.baud <= 2400 and watch.device.dialect.name == "file-modbus"
        if is_slow and watch.happened("ignores a request", now - 1e-6):
            self._facts.disturb([watch], "a request that it ignores, on a slow line", 2 * watch.pace.hold)
        watch.unanswered.append(now)
        watch.line.held_at = now

    def on_meddling(self, watch: Watch) -> None:
        if _was_meddled_with(watch):  # The bridge will take it for another instrument.
            self._facts.disturb([watch], MEDDLED)

    def on_refusal(self, watch: Watch) -> None:
        """It is not served while it refuses a pinned setting, nor until the bridge has tried again."""
        if misplaced_pins(watch):
            if watch.outage.ends < self._facts.now:
                watch.outage.found = min(watch.outage.found, self._facts.now + watch.pace.hold)
            watch.refuses_until = self._facts.now + 2 * timing.PROBE_INTERVAL + 2 * recovery_time(watch)

    def on_restart(self, watch: Watch) -> None:
        self._facts.disturb([watch], "a restart or a swap")
        if watch.unit.has_restart_flag and not watch.device.passes_through:
            watch.restart_told_at = math.inf

    # What each device can expect

    def plan(self) -> None:
        for line in self._facts.lines.values():
            self._plan(line)

    def _plan(self, line: LineWatch) -> None:
        facts = self._facts
        watches = [watch for watch in line.watches if watch.in_file]
        if not watches:
            return
        wanted = [self._wanted(watch) for watch in watches]
        unsettled = sum(map(self._unsettled, watches))
        for watch, pace in zip(
            watches,
            timing.paces(line.line, [w.device for w in watches], line.delay, wanted, unsettled),
            strict=True,
        ):
            watch.pace, limit = pace, watch.device.stale_after or pace.usual_limit
            if limit >= watch.limit or facts.now > watch.limit_until:
                watch.limit, watch.limit_until = limit, facts.now + limit + 2
            if excuse := _standing_excuse(watch, watches):
                watch.standing_excuse = excuse
            elif watch.standing_excuse:
                facts.disturb([watch], watch.standing_excuse)
                watch.standing_excuse = None

    def _wanted(self, watch: Watch) -> set[str]:
        since = self._facts.now - _READ_LATELY - 2 * (watch.device.poll or 0)
        watch.read_at = {points: at for points, at in watch.read_at.items() if at > since}
        entries = watch.files[-1][0].addresses.entries
        return {place.point.name for place in entries if place.device == watch.device.name}.union(
            *watch.read_at
        )

    def _unsettled(self, watch: Watch) -> int:
        """How many of its points may have been written lately without confirmation."""
        failed = [
            each
            for each in watch.writes
            if each.request.code in (DEVICE_FAILED, NO_ANSWER)
            or each.request.sent <= watch.line.held_at <= each.ended
        ]
        lately = (m for each in failed if each.ended > self._facts.now - 8 for m in each.meanings)
        return len({point for meaning in lately for point in meaning.writes.get(watch.device.name, ())})

    def account(self, seconds: float) -> None:
        facts = self._facts
        for watch in facts.live():
            outage = watch.outage
            if True in watch.disabled or (
                watch.device.passes_through and watch.twin and True in watch.twin.disabled
            ):
                facts.disturb([watch], "disabled", notice=0)
            self.on_meddling(watch)
            if not watch.unit.instrument.powered and outage.ends < facts.now:
                facts.disturb([watch], "a silent device", seconds)
            elif (
                not watch.line.line.plugged
                and watch.line.port_down_until < facts.now + timing.REOPEN_INTERVAL
            ):
                self.port_lost(watch.line, "an unplugged adapter", seconds)
            elif True not in watch.disabled and (
                watch.device.passes_through
                and facts.now > outage.ends + _PASS_THROUGH_PAUSE + 2 * watch.pace.hold
            ):
                outage.back = min(outage.back, facts.now)
            excuse = watch.excuse(facts.now)
            recovers = excuse == outage.cause and outage.ends < facts.now and excuse != "the start"
            facts.ledger.enter(
                "service", "coming back after one of the others" if recovers else excuse, seconds
            )

    # What clients see

    def on_quality(self, watch: Watch, good: bool, sampled: float | None, since: float) -> None:
        """`sampled` is when its last good poll began, if the client has read that too."""
        facts, outage = self._facts, watch.outage
        if watch.device.passes_through or facts.stopping:
            return
        if good:
            self._seen_good[watch] = facts.now
            if (
                outage.back == math.inf
                and sampled is not None
                and _is_over(watch, outage, sampled, facts.now)
            ):
                outage.back = facts.now
                facts.ledger.counts["recoveries"] += 1
        elif not watch.excuse(since):
            facts.breach(4, "not served", f"{watch.device.name} is not online, although all is well", watch)
        else:
            start = max(outage.noticed_by, self._seen_good.get(watch, NEVER), watch.files[-1][0].since)
            start = max(start, watch.refuses_until)
            patience = recovery_time(watch) * (5 if watch.standing_excuse else 1)
            if facts.now > start + patience and not spent_pins(watch):
                words = f"{watch.device.name} is offline {facts.now - outage.ends:.1f} s after {outage.cause}"
                facts.breach(4, "not back", words, watch)

    def check_pins(self, watch: Watch) -> None:
        """The bridge writes a pinned setting whenever the instrument has another value."""
        facts, device, line = self._facts, watch.device, watch.line
        since, patience = max(watch.files[-1][0].since, line.busy_with_clients_at), recovery_time(watch)
        if _was_meddled_with(watch):
            since = max(since, line.held_at, line.stalled_until, watch.switched_at)
            patience += (
                math.inf if device.poll is None or True in watch.disabled else watch.pace.settings_limit
            )
        elif watch.excuse(facts.now):
            return
        else:
            since = max(since, watch.outage.back)
        self._check_disarmed(watch, since + patience)
        for point in misplaced_pins(watch) if "ignores a write" not in watch.events else ():
            past = next(watch.unit.history(point))
            if facts.now > max(since, past.since) + patience and not facts.stopping:
                words = f"{device.name}.{point} stays {past.value!r}, and not {device.pins[point]!r}"
                facts.breach(4, "pinned setting not in place", words, watch)

    def _check_disarmed(self, watch: Watch, due: float) -> None:
        """A reload that removes the key `watchdog` disarms the module."""
        if len(watch.files) > 1 and watch.files[-2][1].watchdog and not watch.device.watchdog:
            is_same = watch.new_at < watch.files[-1][0].since and "ignores a write" not in watch.events
            past = next(watch.unit.history("watchdog_enabled"))
            later = [each for each in watch.writes if each.ended >= watch.files[-1][0].since]
            is_untouched = not any(
                "watchdog_enabled" in m.writes.get(watch.device.name, ())
                for each in later
                for m in each.meanings
            )
            if is_same and is_untouched and past.value and self._facts.now > max(due, past.since):
                self._facts.breach(4, "still armed", f"{watch.device.name} stays armed")


def misplaced_pins(watch: Watch) -> list[str]:
    """A watchdog that has tripped stays off until a client resets it."""
    held = watch.unit.held
    return [
        point
        for point, value in watch.device.pins.items()
        if not (watch.alike(point, value, held[point], 1e-3) or point in watch.lacks)
        if not (point == "watchdog_enabled" and held["watchdog_tripped"])
    ]


def _was_meddled_with(watch: Watch) -> bool:
    """Whether a pinned setting still has the value that another master gave it."""
    at = watch.events.get("is changed by another master")
    return at is not None and any(next(watch.unit.history(p)).since <= at for p in misplaced_pins(watch))


def recovery_time(watch: Watch) -> float:
    """Setting up gets a third of a line that the others' polls fill, and some of it may fail at first."""
    silent = sum(bool(each.unanswered) for each in watch.line.watches)
    return 1 + 4 * watch.pace.set_up + (4 + 4 * silent) * watch.pace.hold


def spent_pins(watch: Watch) -> bool:
    """Whether the flash budget of a pinned setting may be used up."""
    return any(watch.stored[point] >= watch.device.flash_budget - 2 for point in watch.device.pins)


def _is_over(watch: Watch, outage: Outage, sampled: float, now: float) -> bool:
    """A restart that the bridge has not yet been told of will still interrupt the service."""
    told = min(
        watch.restart_told_at,
        outage.ends + 10 + watch.limit if "ignores a request" in watch.unit.quirks else math.inf,
    )
    return sampled > outage.ends + 0.011 and now > told + watch.pace.hold and not watch.unanswered


def _standing_excuse(watch: Watch, neighbours: list[Watch]) -> str | None:
    """These are listed under "The limits of the promises" in docs/failures.md."""
    device, pace = watch.device, watch.pace
    wires = {each.device.dialect.wire for each in watch.line.watches}
    if device.stale_after and device.stale_after < pace.period + pace.setback:
        return "a stale_after that the line cannot deliver"
    if "t7" in wires and len(wires) > 1:
        return "a binary T7 beside another protocol"
    if any(_is_hard_to_feed(each.device, watch.line) for each in neighbours):
        return "a watchdog whose feed takes much of the line"
    if spent_pins(watch):
        return "a pinned setting whose flash budget is spent"
    return None


def _is_hard_to_feed(device: Device, line: LineWatch) -> bool:
    return bool(device.watchdog) and device.watchdog.timeout < 300 * line.line.settings.byte_time
