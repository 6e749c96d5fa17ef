"""Promises 3 and 5, for what happens when a controller falls silent: failsafes and watchdogs."""

import math
from bisect import bisect_right, insort
from collections.abc import Iterable
from itertools import pairwise

from bench.virtual.judge.codec import Value
from bench.virtual.judge.facts import NEVER, Asked, Facts, Watch
from bench.virtual.judge.meaning import Masks
from bench.virtual.judge.plant_file import RTU_MASTER, Controller, Failsafe, is_among, single_outputs
from bench.virtual.judge.timing import RTU_DATING

_LAST_FEED = 0.5  # Under `feed: client`, no feed comes later than this after the client's last request.
_WATCHED_EVERY = 5.0  # An active failsafe's outputs are read so often.
_RETRIES_WITHIN = 4.1  # A failsafe that has failed is tried again within so many seconds.
_TROUBLES = ("is busy", "ignores a write", "ignores a request", "misses a request", "spoils its reply")
_TROUBLES += ("has an output moved by hand",)
_LONGEST_PRESENCE = 10.0  # For so long, a client that waits for a reply counts as present.


class Guards:
    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        # When each host sent its requests. Under None are those of hosts that surely, or perhaps, may write.
        self._sent: dict[str | tuple[None, bool], list[float]] = {(None, True): [], (None, False): []}
        self._hosts: dict[tuple[Controller, int], list[str]] = {}
        self._fed_at: dict[Watch, float] = {}

    def on_request(self, asked: Asked) -> None:
        self._note_presence(asked)

    def on_reply(self, asked: Asked) -> None:
        self.note_waiting([asked])
        for watch in self._reset_by(asked) if not asked.request.code and asked.meaning else ():
            value = asked.meaning.writes[watch.device.name]["failsafe_reset"]
            if isinstance(value, Masks) and not value.applied_to(0):
                continue
            watch.reset_at = max(watch.reset_at, asked.request.sent)

    def note_waiting(self, waiting: Iterable[Asked]) -> None:
        facts = self._facts
        for asked in waiting:
            sent = asked.request.sent  # A request that came during a pause begins to wait after it.
            began = max(sent, facts.world.frozen_until) if sent >= facts.paused_at else sent
            if asked.request.client.closed_at > facts.now - 0.1 and facts.now < began + _LONGEST_PRESENCE:
                self._note_presence(asked)

    def _note_presence(self, asked: Asked) -> None:
        facts, request = self._facts, asked.request
        at = min(facts.now, request.client.closed_at, request.sent + request.client.timeout - RTU_DATING)
        insort(self._sent.setdefault(asked.request.client.host, []), at)
        if True in asked.may_write:
            insort(self._sent[None, False], at)
        if asked.may_write == {True}:
            insort(self._sent[None, True], at)
        for watch in self._reset_by(asked):
            watch.latched_since = math.inf

    def _reset_by(self, asked: Asked) -> list[Watch]:
        written = (each for meaning in asked.meanings for each in meaning.writes.items())
        return [self._facts.watches[name] for name, values in written if values.get("failsafe_reset", 0) != 0]

    def _series(self, controller: Controller, surely: bool) -> list[list[float]]:
        if controller is None:
            return [self._sent[None, surely]]
        if (key := (controller, len(self._sent))) not in self._hosts:
            self._hosts[key] = [h for h in self._sent if isinstance(h, str) and is_among(h, controller)]
        return [self._sent[host] for host in self._hosts[key]]

    def _last_heard(self, controller: Controller) -> float:
        return max((times[-1] for times in self._series(controller, False) if times), default=NEVER)

    def _was_silent(self, controller: Controller, seconds: float, since: float) -> bool:
        """Whether a silence of this length has lasted until `since` or longer."""
        facts, start = self._facts, since - seconds
        times = [
            at
            for each in self._series(controller, True)
            for at in each[max(0, bisect_right(each, start) - 1) :]
        ]
        times = sorted([facts.started, *times, facts.now])
        return any(end >= since and end - begin >= seconds for begin, end in pairwise(times))

    def _may_be_active(self, watch: Watch, failsafe: Failsafe, since: float) -> bool:
        """One that has fired lasts until its client is heard, whatever a reload does to `after`."""
        recent = [each.failsafe for each in watch.devices_since(since - 30) if each.failsafe]
        if self._was_silent(failsafe.client, min(each.after for each in (failsafe, *recent)), since):
            return True
        # The request that released the last latch may have come while the client was still silent.
        latches = [each.failsafe for each in watch.devices_since(watch.reset_at) if each.failsafe]
        begins = min(since, max(watch.reset_at - 1, self._facts.started))
        return failsafe.latch and (
            watch.reset_at > since - 1
            or any(
                self._was_silent(f.client, f.after, begins) or self._hid_clients(begins - f.after)
                for f in latches
            )
        )

    def may_be_latched(self, watch: Watch, since: float) -> bool:
        latches = (each.failsafe for each in watch.devices_since(since) if each.failsafe)
        return any(each.latch and self._may_be_active(watch, each, since) for each in latches)

    def _hid_clients(self, since: float) -> bool:
        """A request that waited while the process stood still counts as having come before that.

        An RTU master's is then dropped, so its master is not known to be waiting for it.
        """
        waits = self._facts.versions[-1].addresses.file.rtu_timeout * (RTU_MASTER in self._sent)
        return self._facts.world.frozen_until + waits >= since

    # Failsafes

    def why_failsafe(
        self, watch: Watch, point: str, value: Value | None, sent_at: float
    ) -> tuple[bool, str | None]:
        """Whether a failsafe accounts for this change of an output, and the excuse if it came too soon."""
        since = min(
            sent_at, self._facts.paused_at if self._facts.stood_still(watch.line) > sent_at - 1 else sent_at
        )
        since -= watch.pace.hold
        for failsafe in (each.failsafe for each in watch.devices_since(since) if each.failsafe):
            if sets(watch, failsafe.outputs, point, value):
                if self._may_be_active(watch, failsafe, since):
                    return True, None
                if self._hid_clients(since - failsafe.after):
                    return True, "a failsafe after a pause of the process"
        return False, None

    def check_shown(self, watch: Watch, active: bool, since: float) -> None:
        facts, name = self._facts, watch.device.name
        late = 0.2 + 2 * watch.pace.hold + watch.pace.round
        since = min(since, facts.paused_at) if facts.stood_still(watch.line) > since - late else since
        if active:
            failsafes = [each.failsafe for each in watch.devices_since(since - late) if each.failsafe]
            if not any(
                self._may_be_active(watch, f, since - late) or self._hid_clients(since - late - f.after)
                for f in failsafes
            ):
                facts.breach(
                    3,
                    "failsafe too soon",
                    f"the failsafe of {name} is active, although its client is there",
                    watch,
                )
            elif self._is_surely_latched(watch, since):
                watch.latched_since = min(watch.latched_since, facts.now)
        elif watch.latched_since < since:
            facts.breach(3, "latch", f"the failsafe of {name} has let go, and no client has reset it")
        elif (failsafe := watch.device.failsafe) and since > self._due(watch, failsafe) + late:
            facts.breach(
                5, "failsafe not active", f"the failsafe of {name} is overdue, and is not active", watch
            )

    def _is_surely_latched(self, watch: Watch, since: float) -> bool:
        """Its failsafe is active. After a reset it can be that without a latch, until its client is back."""
        failsafes = [each.failsafe for each in watch.devices_since(since)]
        resets = [each for each in watch.writes if watch in self._reset_by(each)]
        last_reset = max((each.ended for each in resets), default=watch.reset_at)
        return all(
            each and each.latch and (last_reset == NEVER or self._came_and_went(each, last_reset, since))
            for each in failsafes
        )

    def _came_and_went(self, failsafe: Failsafe, reset_at: float, since: float) -> bool:
        last = max((times[-1] for times in self._series(failsafe.client, True) if times), default=NEVER)
        ran_since = max(
            reset_at,
            self._facts.world.frozen_until,
            *(each.line.hangs_until for each in self._facts.lines.values()),
        )
        return ran_since + 3 < last < since - failsafe.after

    def check_override(self, watch: Watch, point: str) -> None:
        """The failsafe has just changed this output. It must leave one that an operator has moved."""
        failsafe, unit, pace = watch.device.failsafe, watch.unit, watch.pace
        if not failsafe or any(
            each.failsafe != failsafe for each in watch.devices_since(self._facts.now - 60)
        ):
            return
        value, at = watch.confirmed.get(point, (None, NEVER))
        fired_by = self._due(watch, failsafe) + 0.3 + 2 * pace.hold + pace.round
        asked = [each.request.sent for each in watch.writes if each.ended >= at]
        is_the_same = watch.outage.back < fired_by and watch.restart_told_at < fired_by
        if (
            is_the_same
            and not failsafe.latch
            and not watch.lag
            and not watch.twin
            and asked
            and min(asked) > fired_by
            and unit.past[point][-1].value == value
        ):
            self._facts.breach(
                3,
                "override undone",
                f"the failsafe sets {watch.device.name}.{point} again, after an operator has moved it",
            )

    def _due(self, watch: Watch, failsafe: Failsafe) -> float:
        if True in watch.disabled or self._facts.stopping:
            return math.inf
        begins = max(_in_force_since(watch), self._last_heard(failsafe.client))
        return max(begins + failsafe.after, self._facts.stood_still(watch.line), watch.switched_at)

    def check_failsafe(self, watch: Watch) -> None:
        facts, unit, failsafe = self._facts, watch.unit, watch.device.failsafe
        if failsafe is None or True in watch.disabled or facts.stopping or watch.why_unreachable(facts.now):
            return
        due, pace, is_latched = self._due(watch, failsafe), watch.pace, watch.latched_since < facts.now
        if is_latched:
            due = min(due, max(watch.latched_since, _in_force_since(watch), watch.switched_at))
        # It goes ahead of the polls. Only its own device's troubles make it wait for another try.
        troubles = [watch.reachable_at, watch.line.stalled_until, *watch.unanswered[-1:]]
        troubles += [at for at, by in watch.line.faults if by in (None, unit)]
        troubles += [watch.events.get(event, NEVER) for event in _TROUBLES]
        troubles += [min(facts.now, asked.ended) for each in facts.watches_of(unit) for asked in each.writes]
        start = max(due, max(troubles) + _RETRIES_WITHIN if max(troubles) > due - pace.hold else NEVER)
        patience = (
            0.3 + 2 * pace.hold + pace.round + 12 * pace.exchange + 8 * watch.lag + 1.5 * (pace.stretch > 1)
        )
        if max(watch.line.held_at, watch.line.busy_with_clients_at) > start:
            patience += 4 * pace.hold
        # An alarm or a trip owns the relays. A latch takes them back afterwards.
        since = (
            facts.now - _WATCHED_EVERY * pace.stretch - _RETRIES_WITHIN - patience if is_latched else due - 1
        )
        owned = any(
            any(unit.held_since(p, since)) for p in ("alarm_mode", "watchdog_tripped") if p in unit.held
        )
        for point, value in failsafe.outputs.items() if facts.now > start + patience and not owned else ():
            # An output that has moved by itself, as in a restart that nobody saw, is found by the next look.
            moved_at = next(unit.history(point)).since
            is_found = moved_at < due or facts.now > moved_at + _WATCHED_EVERY * pace.stretch + patience
            is_set = watch.alike(point, taken_as(watch, point, value), unit.held[point])
            if (
                is_found
                and not is_set
                and point not in unit.stuck
                and (is_latched or not self._may_be_by_hand(watch, point))
            ):
                words = (
                    f"{watch.device.name}.{point} is still {unit.held[point]!r} after {facts.now - due:.1f} s"
                )
                facts.breach(5, "failsafe not set", words, watch)

    def _may_be_by_hand(self, watch: Watch, point: str) -> bool:
        """A client that the failsafe does not name may move an output, until the instrument restarts."""
        failsafes = [each.failsafe for each in watch.devices_since(self._facts.now - 60) if each.failsafe]
        fired = min(self._last_heard(each.client) + each.after for each in failsafes)
        if watch.twin and any(each.ended >= fired for each in watch.twin.writes):
            return True
        return any(
            point in single_outputs(meaning.writes.get(called, {}))
            for asked in watch.writes
            if asked.ended >= fired and True in asked.may_write
            for meaning in asked.meanings
            for called in {device.name for _, device in watch.files}
        )

    # Watchdogs

    def on_feed(self, watch: Watch) -> None:
        facts, last_fed = self._facts, self._fed_at.get(watch, NEVER)
        self._fed_at[watch] = facts.now
        self._check_not_cut_off(watch)
        watchdog = watch.device.watchdog
        if not (watchdog and watchdog.fed_by_client and watch.in_file) or True in watch.disabled:
            return
        heard = max(self._last_heard(watchdog.client), facts.reloaded_at, facts.stood_still(watch.line))
        heard = max(heard, *(each.switched_at for each in watch.line.watches))
        # If the line was held meanwhile, the one feed that a request is worth may come late.
        if last_fed > heard + _LAST_FEED + watch.pace.hold and facts.now > last_fed + watch.pace.hold / 4:
            words = f"{watch.device.name} is fed {facts.now - heard:.2f} s after its client fell silent"
            facts.breach(3, "fed without its client", words, watch)

    def _check_not_cut_off(self, watch: Watch) -> None:
        """While a failsafe is due and no device of the line answers, only a trip can drop the outputs."""
        facts, line, pace = self._facts, watch.line, watch.pace
        polled = [
            w for w in line.watches if w.in_file and not (w.device.passes_through or w.disabled == {True})
        ]
        due = min((self._due(w, w.device.failsafe) for w in polled if w.device.failsafe), default=math.inf)
        # Each must have been asked in vain, which shows at its next poll, and then probed in vain.
        heard = max((w.unanswered[0] if w.unanswered else math.inf for w in polled), default=math.inf)
        since = max(due, heard, facts.reloaded_at, line.stalled_until, *(w.switched_at for w in polled))
        if facts.now > since + 2 + (2 * watch.device.retries + 4) * len(polled) * pace.hold:
            words = f"{watch.device.name} is fed, although a failsafe is due and no device answers"
            facts.breach(5, "fed while cut off", words, watch)

    def on_trip(self, watch: Watch) -> None:
        facts = self._facts
        cause = self._cause_of_trip(watch, watch.unit.instrument.watchdog_timeout / 10)
        facts.ledger.counts[f"watchdog trips, {cause}"] += 1
        if cause is None:
            facts.breach(
                3,
                "watchdog trips",
                f"{watch.device.name} trips its watchdog, for which there is no cause",
                watch,
            )

    def _cause_of_trip(self, watch: Watch, timeout: float) -> str | None:
        facts, line = self._facts, watch.line
        since = facts.now - timeout - 0.2
        if facts.stopping or not watch.in_file or watch.device.dialect.wire != "dcon":
            return "since nothing is there to feed it"
        if True in watch.disabled or watch.switched_at > since:
            return "since its device is disabled"
        for neighbour in line.watches:
            for watchdog in (each.watchdog for each in neighbour.devices_since(since - 30) if each.watchdog):
                if watchdog.fed_by_client and self._was_silent(watchdog.client, timeout - 0.1, since):
                    return "since its client was silent"
        if (
            max(
                line.stalled_until,
                facts.stood_still(line),
                watch.outage.ends if watch.outage.cause != "the start" else NEVER,
            )
            > since - watch.pace.hold
        ):
            return "during a fault"
        if timeout <= 1.2 * watch.pace.hold:
            return "since it is too short for its line, as `check` warns"
        return None

    def on_neglect(self, watch: Watch) -> None:
        """The module has restarted, since nobody asked it anything for its `reset_time`."""
        facts, reset_time = self._facts, watch.unit.instrument.reset_time
        excused = watch.excuse(facts.now - reset_time - 1) or not watch.in_file or facts.stopping
        if not excused and reset_time > 4 * watch.pace.hold * watch.pace.stretch:
            facts.breach(3, "left to restart", f"{watch.device.name} restarts for want of a request", watch)


def _in_force_since(watch: Watch) -> float:
    """When the bridge had taken up the device's present failsafe, at the latest."""
    others = [version.until for version, device in watch.files if device.failsafe != watch.device.failsafe]
    return max([watch.new_at, *others])


def sets(watch: Watch, values: dict[str, Value], output: str, value: Value | None) -> bool:
    """Whether a write of these values makes the output take this value."""
    if "relays" in values and output[:-1] == "relay":
        return single_outputs({"relays": values["relays"]})[output] == value
    return output in values and watch.alike(
        output, taken_as(watch, output, values[output]), value, rounding(watch, output)
    )


def taken_as(watch: Watch, point: str, value: Value) -> Value:
    """An instrument that clamps holds another value than it is sent."""
    return max(value, watch.unit.floors[point]) if point in watch.unit.floors else value


def rounding(watch: Watch, point: str) -> float:
    """By how much the instrument's resolution may change a value that is written."""
    described = watch.device.points[point]
    if not described.type.startswith("float"):
        return 1e-6
    source = getattr(watch.device.model, "sources", {}).get(point)
    return 0.500001 * (
        0.1 if source and source.exponent else 1 / float(source.scale) if source else described.step or 0
    )
