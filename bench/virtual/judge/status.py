"""Promise 1, for what the bridge says of itself: the status points and the system values."""

from collections.abc import Mapping
from dataclasses import dataclass

from bench.virtual.judge import timing
from bench.virtual.judge.codec import Value
from bench.virtual.judge.disabling import Disabling
from bench.virtual.judge.facts import NEVER, Facts, Watch
from bench.virtual.judge.guards import Guards
from bench.virtual.judge.service import Service

GOOD, PORT_DOWN, DISABLED = 0, 4, 5
CONSTANTS = {"test_float": 1234.5678, "test_uint32": 305419896}
_AGE_STEP = 0.011

Shown = Mapping[str, Value | None]


@dataclass
class _Polls:
    """One device's good polls, as far as clients have been told of them."""

    sampled: float = NEVER
    count: int = 0
    errors: int = 0
    asked_at: float = NEVER  # A read that has waited through a reload gives the counts from before it.
    read_at: float = NEVER
    gap: float = 0.0  # Before the latest.
    slowest: float = 0.0  # The longest period that has lately held for two polls in a row.


def must_be_stale(facts: Facts, watch: Watch, since: float, values: bool = False) -> str | None:
    """Why the device cannot have been online at any time since then. With `values`, nor its values good."""
    line, device, hold = watch.line, watch.device, watch.pace.hold
    if watch.is_disabled_since(since):
        return "its device is disabled"
    ran_since = facts.stood_still(line)
    noticed = timing.REOPEN_INTERVAL + hold + line.line.is_modem  # A modem gets a second to call again.
    # Nobody looks at a port that has been let go, or at an idle connection that its peer has closed.
    users = [
        each.switched_at
        for each in line.watches
        if each.in_file
        and True not in each.disabled
        and not (each.device.passes_through and (each.twin or ":" in line.line.name))
    ]
    if users and not line.line.plugged and since > max(line.unplugged_at, ran_since, min(users)) + noticed:
        return "its port is down"
    if watch.unanswered[device.retries + 1 :] and not device.passes_through and not watch.twin:
        # Each of its reads that is due may be tried before the bridge asks whether it is there at all.
        began = max(watch.unanswered[0], facts.reloaded_at)  # The timeout may have been longer before.
        tried_all = began + (device.retries + 10) * hold + watch.pace.full * 2 * watch.pace.round
        if since < max(tried_all, max(watch.unanswered[device.retries + 1], ran_since) + 3 * hold):
            return None
        exact = values and any(each.stale_after for each in watch.devices_since(since - 60))
        if (
            since > watch.answered_at + timing.GRACE + _AGE_STEP
            and not exact
            and not watch.unit.instrument.powered
        ):
            return f"it has not answered {len(watch.unanswered)} requests in a row"
    return None


class Status:
    def __init__(self, facts: Facts, service: Service, guards: Guards, disabling: Disabling) -> None:
        self._disabling = disabling
        self._facts = facts
        self.service = service
        self._guards = guards
        self._polls: dict[Watch, _Polls] = {}

    def limit(self, watch: Watch) -> float:
        """The age limit of a measurement. On a line that is slower than planned, it follows the period."""
        polls = self._polls.get(watch)
        if polls is None or (watch.device.stale_after and watch.limit == watch.device.stale_after):
            return watch.limit
        under_way = min(polls.gap, watch.answered_at - polls.sampled)
        return max(watch.limit, 3 * polls.slowest, 3 * under_way)

    def check(self, watch: Watch, shown: Shown, since: float) -> None:
        """These status points of the device were in one reply."""
        facts = self._facts
        facts.ledger.counts["status points checked"] += len(shown)
        for point, value in CONSTANTS.items():
            if point in shown and not (shown[point] and abs(shown[point] - value) < 1e-3):
                self._wrong(watch, "constant", f"{point} is {shown[point]!r}")
        says = [bool(shown["online"])] if "online" in shown else []
        says += [shown["quality"] == GOOD] if "quality" in shown else []
        sampled = None if shown.get("age") is None else facts.now - shown["age"]
        if (
            len(set(says)) > 1
            or shown.get("quality", 0) not in range(6)
            or shown.get("online", 0) not in (0, 1)
        ):
            self._wrong(
                watch, "quality", f"online is {shown.get('online')} and quality {shown.get('quality')}"
            )
        disabled = {bool(shown["disabled"])} if "disabled" in shown else set()
        disabled |= {shown["quality"] == DISABLED} if "quality" in shown else set()
        self._disabling.check_shown(watch, disabled, since)
        if "polls" in shown and "errors" in shown and "age" in shown:
            self._check_counts(watch, sampled, shown["polls"], shown["errors"], since)
        if "quality" in shown:
            self._check_port(watch, shown["quality"], since)
        if says and says[0]:
            self._check_online(watch, sampled, since)
        if says:
            self.service.on_quality(watch, says[0], sampled, since)
        if "failsafe_active" in shown:
            self._guards.check_shown(watch, bool(shown["failsafe_active"]), since)

    def check_system(self, shown: Shown, devices: Mapping[str, Shown], since: float) -> None:
        facts, watches = self._facts, self._facts.live()
        facts.ledger.counts["status points checked"] += len(shown)
        wrong = []
        if "heartbeat" in shown and abs(shown["heartbeat"] + 0.5 - (facts.now - facts.started)) > 0.6:
            facts.breach(1, "system value", f"heartbeat is {shown['heartbeat']}")
        if facts.versions_since(since)[1:]:
            return  # The devices are being changed.
        # For each device, the qualities that it may have: good, disabled or any other.
        states = [self._states(watch, devices.get(watch.device.name, {}), since) for watch in watches]
        for name, state in (("devices_online", GOOD), ("devices_offline", None)):
            least, most = sum(each == {state} for each in states), sum(state in each for each in states)
            if name in shown and not least <= shown[name] <= most:
                wrong.append(name)
        if "all_online" in shown and shown["all_online"] not in {int(not least), int(not most)}:
            wrong.append("all_online")
        for name in wrong:
            facts.breach(1, "system value", f"{name} is {shown[name]}")

    def _states(self, watch: Watch, shown: Shown, since: float) -> set[int | None]:
        if "quality" in shown:
            return {shown["quality"] if shown["quality"] in (GOOD, DISABLED) else None}
        if not watch.excuse(since) and not watch.device.passes_through and not self._facts.stopping:
            return {GOOD}
        return {None, DISABLED} if must_be_stale(self._facts, watch, since) else {GOOD, None, DISABLED}

    def _wrong(self, watch: Watch, rule: str, words: str) -> None:
        self._facts.breach(1, rule, f"for {watch.device.name}, {words}", watch)

    def _check_online(self, watch: Watch, sampled: float | None, since: float) -> None:
        facts, device = self._facts, watch.device
        silence = facts.now - watch.answered_at
        if cause := must_be_stale(facts, watch, since):
            self._wrong(watch, "online", f"online is 1, although {cause}")
        elif watch.answered_at == NEVER:
            self._wrong(watch, "online", "online is 1, although it has never answered")
        elif device.passes_through:
            return
        elif any(each.poll is None for each in watch.devices_since(facts.now - 2 * watch.limit)):
            if (
                device.poll is None
                and watch.unit.instrument.powered is False
                and min(silence, facts.now - max(watch.outage.began, facts.stood_still(watch.line)))
                > 5 + watch.limit
            ):
                self._wrong(watch, "online while silent", f"online is 1 after {silence:.1f} s of silence")
        elif (age := silence if sampled is None else facts.now - sampled) > self.limit(watch) + 2 * _AGE_STEP:
            self._wrong(
                watch,
                "online",
                f"online is 1 at an age of {age:.2f} s. The limit is {self.limit(watch):.2f} s",
            )
        elif sampled is not None:
            self._check_period(watch, sampled)

    def _check_period(self, watch: Watch, sampled: float) -> None:
        """On a calm line with room, a poll is late by one round of the others at most."""
        facts, pace, line = self._facts, watch.pace, watch.line
        troubles = (line.held_at, line.busy_with_clients_at, watch.files[-1][0].since)
        troubles += tuple(
            each.outage.back for each in line.watches if each.in_file and not each.device.passes_through
        )
        calm = max(troubles) < sampled - 2 * pace.hold - pace.period
        if (
            calm
            and not pace.full
            and not watch.standing_excuse
            and facts.now - sampled > pace.period + pace.round + 0.3
        ):
            words = (
                f"{watch.device.name} has had no poll for {facts.now - sampled:.2f} s, on a line with room"
            )
            facts.breach(4, "period", words, watch)

    def _check_counts(
        self, watch: Watch, sampled: float | None, count: int, errors: int, since: float
    ) -> None:
        facts, polls = self._facts, self._polls.setdefault(watch, _Polls())
        if watch.new_at >= polls.asked_at:
            polls.count, polls.errors = 0, 0 if errors < polls.errors else polls.errors
        elif count < polls.count or errors < polls.errors:
            self._wrong(watch, "counts", f"polls and errors fall to {count} and {errors}")
        elif count > polls.count and watch.answered_at < polls.sampled - _AGE_STEP:
            self._wrong(watch, "counts", "polls rises, although it has not answered")
        elif errors > polls.errors and not self._may_have_failed(watch, polls.read_at):
            self._wrong(watch, "counts", "errors rises, although every exchange was good")
        elif (
            not errors
            and watch.unanswered[2:]
            and not watch.twin
            and watch.unanswered[0] > max(watch.new_at, watch.line.port_down_until)
        ):
            self._wrong(watch, "counts", "errors is 0, although it does not answer")
        if (sampled is None) != (count == 0):
            self._wrong(
                watch, "age", f"the age is {'unknown' if sampled is None else 'known'} after {count} polls"
            )
        if sampled is not None:
            # A pass-through device's age counts from the reply, and any other's from the request.
            late = watch.pace.hold + max(0.0, facts.stood_still(watch.line) - watch.answered_at)
            on_the_wire = (
                watch.pace.exchange * watch.device.dialect.streams
            )  # A frame counts from its arrival.
            if sampled > watch.answered_at + _AGE_STEP + on_the_wire + late * watch.device.passes_through:
                self._wrong(watch, "age", f"the age is {sampled - watch.answered_at:.2f} s too low")
            if count > polls.count:
                gap = sampled - polls.sampled + _AGE_STEP if polls.count else 0.0
                polls.slowest = max(
                    min(gap, polls.gap), polls.slowest * 0.8 ** (count - polls.count - 1) * 0.9
                )
                polls.gap, polls.sampled = gap, sampled
        polls.count, polls.errors, polls.asked_at, polls.read_at = count, errors, since, facts.now

    def _may_have_failed(self, watch: Watch, since: float) -> bool:
        line = watch.line
        since = (
            min(since, self._facts.paused_at if self._facts.stood_still(line) > since else since)
            - 2 * watch.pace.hold
        )
        events = (
            "refuses a request",
            "spoils its reply",
            "is busy",
            "ignores a write",
            "has been switched off and on",
        )
        troubled = max(line.held_at, line.stalled_until, watch.outage.back) >= since or watch.standing_excuse
        # The echo of a command can land inside a frame of the stream.
        troubled = troubled or (
            watch.device.dialect.streams and line.line.echo and watch.was_written_since(since)
        )
        return bool(troubled) or any(watch.happened(event, since) for event in events)

    def _check_port(self, watch: Watch, quality: int, since: float) -> None:
        facts = self._facts
        if quality == PORT_DOWN and not facts.why_no_path(watch, since):
            self._wrong(watch, "quality", "quality says that the port is down, which it is not")
        elif (
            quality not in (PORT_DOWN, DISABLED) and must_be_stale(facts, watch, since) == "its port is down"
        ):
            self._wrong(watch, "quality", f"quality is {quality}, although its port is down")
