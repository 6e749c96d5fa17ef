"""Promise 2: every exception to a write has a cause. docs/scada.md lists them under "Writes"."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

from bench.virtual.judge import meaning
from bench.virtual.judge.codec import Value
from bench.virtual.judge.facts import Asked, Facts, Watch
from bench.virtual.judge.guards import rounding, taken_as
from bench.virtual.judge.meaning import Masks, is_valid
from bench.virtual.judge.outputs import wanted_values
from bench.virtual.judge.plant_file import RTU_MASTER
from bench.virtual.judge.timing import REST, RTU_DATING
from bridge.model import Kind
from bridge.simulator.m7003.inputs import RANGES

_QUEUE = 64  # Requests that may wait for one bus.
# They read what it depends on and what it holds, write it and read it back. Some are made twice.
_EXCHANGES_FOR_A_POINT = 8
_RESCUES = 1.5  # On an overloaded line, polls may keep a write waiting for so many seconds.


def cause_of(facts: Facts, asked: Asked, watches: list[Watch]) -> str | None:
    return next(filter(None, _causes(facts, asked, watches)), None)


def holds_back_all(facts: Facts, asked: Asked, watches: list[Watch]) -> bool:
    """Only a request that is bad, or whose client may not write, stops every output."""
    if asked.refusals or facts.may_lack_rights(asked.request):
        return True
    return asked.request.code == meaning.BAD_VALUE or any(_bad_in_this_state(asked, w) for w in watches)


def why_not_moved(facts: Facts, asked: Asked, watches: list[Watch], watch: Watch, point: str) -> str | None:
    """What may have stood in the way of this one output. It must be its own instrument, or its own line."""
    sent, unit, names = asked.request.sent, watch.unit, _names(asked, watch)
    lately = sent - 2 * watch.pace.hold
    events = (
        "ignores a request",
        "ignores a write",
        "is busy",
        "has been switched off and on",
        "misses a request",
    )
    owned = (_has_held(watch, p, _known_since(watch, sent)) for p in ("watchdog_tripped", "alarm_mode"))
    causes = {
        "it cannot be reached": facts.why_no_path(watch, sent) or watch.why_unreachable(sent),
        "a fault on its line": watch.line.faults_since(lately, besides=unit) > watch.device.retries,
        "its own failure": any(watch.happened(event, lately) for event in events),
        "a trip or an alarm owns it": any(owned),
        "it clamps, or is slow": point in unit.floors or watch.lag,
        "it is stuck, or a bit that must go off first is": point in unit.stuck
        or any(
            each.get(point) == 1 and any(each.get(name) == 0 for name in unit.stuck)
            for each in wanted_values(asked, watch)
        )
        or (
            watch.happened("refuses a write", sent)
            and not unit.quirks.isdisjoint(["refuses one output"])
            and not unit.stuck
        ),
        "the same request changes what it means": "relay_polarity" in names,
        "too many requests wait": _busy(facts, asked, watch) == "too many requests wait",
        "the deadline": _is_too_late(facts, asked, watches),
    }
    return next((cause for cause in causes if causes[cause]), None)


def _causes(facts: Facts, asked: Asked, watches: list[Watch]) -> Iterator[str | None]:
    """Exceptions 01, 03 and 06 promise that nothing was sent, so 04 and 0B take their places after that."""
    request, code = asked.request, asked.request.code
    for watch in watches:
        if code == meaning.NO_PATH or (code == meaning.NO_ANSWER and facts.stopping):
            yield facts.why_no_path(watch, request.sent)
        if code == meaning.NO_ANSWER:
            yield _unanswered(asked, watch)
        if code in (meaning.BUSY, meaning.NO_ANSWER):
            yield _busy(facts, asked, watch)
        if code == meaning.DEVICE_FAILED:
            yield from _not_taken(asked, watch)
        if code in (meaning.BAD_VALUE, meaning.DEVICE_FAILED):
            yield _bad_in_this_state(asked, watch)
    if code in (meaning.NOT_ALLOWED, meaning.DEVICE_FAILED) and facts.may_lack_rights(request):
        yield "no rights"
    if code in (meaning.BUSY, meaning.NO_ANSWER) and watches and _is_too_late(facts, asked, watches):
        yield "the deadline, on a line that was too slow or too busy"


def _is_too_late(facts: Facts, asked: Asked, watches: list[Watch]) -> bool:
    sent = asked.request.sent
    deadline = min(device.write_deadline for watch in watches for device in watch.devices_since(sent))
    deadline = min(deadline, asked.request.client.timeout)
    # The bridge gives up early if a late reply, or such a rest, would hold the line beyond the deadline.
    early = max(w.pace.hold if w.line.held_at > sent - w.pace.hold else 0 for w in watches)
    early = max(early, *(REST * bool(w.unit.deaf_for) for w in watches))
    early += RTU_DATING * (asked.request.client.host == RTU_MASTER)
    has_waited = facts.now - sent >= deadline - early - 0.001 or facts.world.frozen_until >= sent
    return has_waited and time_needed(facts, asked, watches) > deadline


def time_needed(facts: Facts, asked: Asked, watches: list[Watch]) -> float:
    """The longest that this write can take. It is infinite if a fault or other clients were in its way."""
    if asked.is_behind_others or facts.world.frozen_until >= asked.request.sent - 0.1:
        return math.inf
    needed = 0.01
    for watch in watches:
        if not _had_the_line(facts, asked, watch):
            return math.inf
        device, pace = watch.device, watch.pace
        points = len(asked.meaning.writes[device.name]) + 3 * bool(device.pins) + 2 * bool(device.failsafe)
        own = (_EXCHANGES_FOR_A_POINT * points + 4) * pace.exchange + pace.setback - 2 * min(pace.hold, 0.2)
        needed += 2 * own + (0.03 + 4 * watch.lag) * points  # The polls keep half of the line.
        if pace.full:
            needed += pace.round + (_RESCUES if pace.stretch > 1 else 0)
    return needed


def _had_the_line(facts: Facts, asked: Asked, watch: Watch) -> bool:
    """Whether nothing but the usual polls was in this write's way."""
    line, sent = watch.line, asked.request.sent
    lately = sent - 2 * watch.pace.hold
    troubles = [line.held_at, line.stalled_until, line.fetched_at, facts.stood_still(line)]
    for each in line.watches:
        if each.in_file and not each.device.passes_through and True not in each.disabled:
            troubles.append(each.outage.back)
        if each is not watch and each.device.failsafe and each.was_written_since(lately):
            return False
        if any(rival is not asked and rival.ended >= sent for rival in each.writes):
            return False
    is_settled = facts.versions[-1].since < sent - 4 * watch.pace.set_up and not watch.standing_excuse
    return is_settled and max(troubles) < lately and not watch.happened("is busy", lately)


def _has_held(watch: Watch, flag: str, since: float) -> bool:
    return flag in watch.unit.held and any(watch.unit.held_since(flag, since))


def _names(asked: Asked, watch: Watch) -> set[str]:
    return {name for values in wanted_values(asked, watch) for name in values}


def _known_since(watch: Watch, sent: float) -> float:
    """The bridge may judge by what it last read, which for a device that was away may be long ago."""
    return (watch.outage.began if watch.excuse(sent) else sent) - 0.1


def _busy(facts: Facts, asked: Asked, watch: Watch) -> str | None:
    sent, device = asked.request.sent, watch.device
    rivals = sum(each.ended >= sent for other in watch.line.watches for each in other.writes) - 1
    if watch.happened("is busy", _known_since(watch, sent)):
        return "a busy device"
    if rivals >= _QUEUE // 2:
        return "too many requests wait"
    budget = min(each.flash_budget for each in watch.devices_since(sent))
    stored = [name for name in _names(asked, watch) if device.points[name].wears_flash]
    under_way = sum(
        each is not asked and (each.ended >= sent or each.request in facts.open) for each in watch.writes
    )
    spent = [watch.sent[name] + under_way for name in stored]
    spent += [watch.sent[name] + watch.stored[name] for name in device.pins if stored]
    if stored and "spoils its reply" in watch.events:  # A save that is not confirmed is sent again.
        spent.append(len(watch.written_at))
    return "the flash budget" if max(spent, default=0) >= budget else None


def _unanswered(asked: Asked, watch: Watch) -> str | None:
    sent = asked.request.sent
    if excuse := watch.excuse(sent):
        return excuse
    is_sent_once = any(watch.device.points[name].kind is Kind.COMMAND for name in _names(asked, watch))
    retries = 0 if is_sent_once else min(each.retries for each in watch.devices_since(sent))
    if watch.line.faults_since(sent - 2 * watch.pace.hold, besides=watch.unit) > retries:
        return "more lost replies than retries"
    if watch.happened("misses a request", sent) and retries == 0:
        return "the device misses a request that follows its reply"
    return "the device ignores one of its requests" if watch.happened("ignores a request", sent) else None


def _not_taken(asked: Asked, watch: Watch) -> Iterator[str | None]:
    unit, sent, names = watch.unit, asked.request.sent, _names(asked, watch)
    for event in (
        "ignores a write",
        "refuses a write",
        "has been switched off and on",
        "is changed by another master",
    ):
        if watch.happened(event, sent):
            yield f"the device {event}"
    moves_outputs = any(watch.device.points[name].kind is Kind.OUTPUT for name in names)
    if moves_outputs and _has_held(watch, "watchdog_tripped", _known_since(watch, sent)):
        yield "its watchdog has tripped"
    if "watchdog_reset" in names and watch.happened("trips its watchdog", sent):
        yield "its watchdog has tripped"
    if moves_outputs and _has_held(watch, "alarm_mode", sent):
        yield "an alarm owns the relay"
    for name, value in (item for each in wanted_values(asked, watch) for item in each.items()):
        copied = getattr(getattr(watch.device.model, "sources", {}).get(name), "copies", None)
        if copied and not all(watch.alike(name, value, held) for held in unit.held_since(copied, sent)):
            yield "the module can store only its present outputs"
    if any(name.startswith(("zero", "preset")) for name in names):
        angles = [unit.held_since(point, sent) for point in unit.held if point.startswith("angle")]
        if any(abs(one - other) > 0.1 for each in angles for one, other in pairwise(each)):
            yield "the angle has moved meanwhile"
    if any(
        taken_as(watch, n, value) != value
        for each in wanted_values(asked, watch)
        for n, value in each.items()
    ):
        yield "the device clamps the value"
    written = asked.meaning.writes[watch.device.name]
    if written.keys() & watch.lacks or isinstance(written.get("relay_polarity"), Masks):
        yield "the device does not tell what it holds"
    if watch.lag > getattr(watch.device.model, "settle", 0):
        yield "the device is slower to show the value than its model file says"
    yield watch.excuse(sent)


def _bad_in_this_state(asked: Asked, watch: Watch) -> str | None:
    sent, points = asked.request.sent, watch.device.points
    since = -math.inf if "is changed by another master" in watch.events else _known_since(watch, sent)
    readings = list(wanted_values(asked, watch))
    if any(isinstance(each, Masks) for each in asked.meaning.writes[watch.device.name].values()) and not (
        readings and all(is_valid(points[name], value) for each in readings for name, value in each.items())
    ):
        return "the masks give a bad value"
    for device in watch.devices_since(sent):
        for values in readings:
            for name in values.keys() & device.pins.keys():
                if not watch.alike(name, values[name], device.pins[name], rounding(watch, name) / 2):
                    return "it differs from a pinned setting"
            together = {**device.settings, **values}
            if any(_conflicts(watch, name, together, device.settings, since) for name in together):
                return "it does not fit the other settings"
    return None


def _conflicts(
    watch: Watch, name: str, together: Mapping[str, Value], pinned: Mapping[str, Value], since: float
) -> bool:
    """The rules of the pages under docs/instruments."""

    def may_be(point: str) -> list[Value | None]:
        return [together[point]] if point in together else watch.unit.held_since(point, since)

    dialect, value = watch.device.dialect.name, together[name]
    match dialect.partition("-")[0], name.rstrip("0123456789"):
        case "m7003", "relay" if "relays" in together:
            return round(together["relays"]) >> int(name[-1]) & 1 != value
        case "m7003", "reset_time":
            return 0 < value < 5
        case "m7003", "name":
            return not value or dialect == "m7003-modbus"
        case "m7003", "data_format":
            return value == 1 and dialect == "m7003-modbus"
        case _, "watchdog_enabled" | "watchdog_timeout":
            return any(may_be("watchdog_enabled"))
        case "m7003", _ if name.endswith("_limit"):
            spans = [RANGES[round(code)] for code in may_be(f"{name[:3]}_type")]
            return any(not span.low <= value <= span.high for span in spans)
        case "t7", "zero" | "preset" if any(each.startswith("offset") for each in pinned):
            return True
        case "t7", "offset" | "preset":
            return any(
                not (0 <= value < 360 if mode else -180 <= value < 180) for mode in may_be("output_range")
            )
        case "bw", "zero":
            return pinned.get("zero_mode") == 0
    return False
