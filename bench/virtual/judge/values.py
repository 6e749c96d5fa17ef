"""Promise 1: a value that is served as good is one that the instrument held, and no older than its limit."""

import math
from collections.abc import Sequence

from bench.virtual.judge import timing
from bench.virtual.judge.address_map import BIT_TABLES, Place
from bench.virtual.judge.codec import Value
from bench.virtual.judge.facts import NEVER, Facts, Watch
from bench.virtual.judge.meaning import BUSY, NO_ANSWER, NO_PATH
from bench.virtual.judge.status import Status, must_be_stale
from bench.virtual.unit import ANY, Past
from bridge.model import Kind, Point

_ROUNDING = 0.02  # Seconds. The bridge may take its time stamp this much before the instrument hears it.


class Values:
    def __init__(self, facts: Facts, status: Status) -> None:
        self._facts = facts
        self._status = status

    def check_words(self, place: Place, words: bytes, since: float, online: bool | None) -> None:
        """`online` is what the same reply says of the device, if it says anything."""
        facts, watch = self._facts, self._facts.watches[place.device]
        codec, point = place.codec, place.point.name
        if point in watch.device.dialect.lacks:
            if words != codec.sentinel:
                facts.breach(
                    1, "never held", f"{place.name} has a value, which its protocol cannot give", watch
                )
            excuse = None
        elif words == codec.sentinel:
            excuse = self._check_sentinel(place, watch, since, online)
        else:
            value = codec.decode(words)
            error = 0 if isinstance(value, str) else codec.error(value)
            held_over = place.on_stale == "hold" and not online and bool(watch.excuse(since))
            excuse = self.check(watch, point, value, since, error, held_over)
            if _is_from_memory(watch, point, since) and not watch.excuse(since):
                facts.breach(1, "not fetched", f"{place.name} is on demand, and is served unasked", watch)
        facts.ledger.enter("values", excuse)

    def check(
        self, watch: Watch, point: str, value: Value, since: float, error: float = 0, held_over: bool = False
    ) -> str | None:
        """Gives the excuse, if the value cannot be compared. One that is held over may have any age."""
        facts, unit = self._facts, watch.unit
        served = f"{watch.device.name}.{point} is served as {value!r}"
        if is_unconfirmable(watch, point):
            return "a setting that cannot be read, after an ignored write"
        past = self._find(watch, point, value, error)
        if past is None:
            facts.breach(
                1, "never held", f"{served}, which it has never held. It holds {unit.held[point]!r}", watch
            )
        elif not held_over:
            age, limit = facts.now - past.last_asked, self._limit(watch, point, past)
            if age > limit + _ROUNDING:  # This very read may have made the periods longer.
                self._status.service.plan()
                limit = self._limit(watch, point, past)
            if age > limit + _ROUNDING:
                facts.breach(
                    1, "too old", f"{served}, which is {age:.2f} s old. The limit is {limit:.2f} s", watch
                )
            elif cause := must_be_stale(facts, watch, since, values=True):
                facts.breach(1, "not stale", f"{served}, although {cause}", watch)
            elif any(past.until < at < since for at in _written_at(watch, point)) and not watch.lag:
                facts.breach(
                    1, "from before a write", f"{served}, although a later write is acknowledged", watch
                )
            elif (
                point == "serial_number"
                and past.until < watch.outage.back < since
                and point not in watch.lacks
            ):
                facts.breach(1, "another instrument's", f"{served}, although a spare is being served", watch)
            elif past.since > unit.fitted_at and _counts_up(watch.device.points[point]):
                self._check_pins_came_first(watch, served)
        return "an input beyond the range of the hex format" if past and past.value is ANY else None

    def check_refusal(self, places: Sequence[Place], code: int, since: float, request: object) -> None:
        facts = self._facts
        if cause := self.cause_of_refusal(places, code, since):
            facts.ledger.refusals[f"a read, {code:02X}: {cause}"] += 1
        else:
            watches = dict.fromkeys(facts.watches[place.device] for place in places if place.is_on_the_wire)
            facts.breach(
                4,
                "read refused",
                f"{request} gets exception {code:02X}, for which there is no cause",
                *watches,
            )

    def cause_of_refusal(self, places: Sequence[Place], code: int, since: float) -> str | None:
        watches = self._facts.watches
        causes = (self._cause(p, watches[p.device], code, since) for p in places if p.is_on_the_wire)
        return next(filter(None, causes), None)

    def _cause(self, place: Place, watch: Watch, code: int, since: float) -> str | None:
        if code == BUSY:
            # A device that has been busy for long is asked only now and then.
            known_since = min(since, watch.outage.began) if watch.outage.ends > since else since
            return "a busy device" if watch.happened("is busy", known_since - 0.1 - watch.pace.hold) else None
        if code != NO_ANSWER and not (code == NO_PATH and self._facts.why_no_path(watch, since)):
            return None
        is_bit = place.table in BIT_TABLES or (place.bit is not None and place.on_stale == "exception")
        has_no_sentinel = is_bit and not place.has_substitute
        if code == NO_ANSWER and must_be_stale(self._facts, watch, since) == "its port is down":
            return None
        if has_no_sentinel and self._why_none(place, watch, since):
            return "a bit without a value"
        if has_no_sentinel or place.on_stale == "exception":
            return (
                "the bridge stops"
                if self._facts.stopping
                else watch.excuse(since) or self._spoilt(watch, since)
            )
        return None

    def _check_sentinel(self, place: Place, watch: Watch, since: float, online: bool | None) -> str | None:
        facts, codec, point = self._facts, place.codec, place.point.name
        stale = must_be_stale(facts, watch, since, values=True)
        if stale and place.on_stale == "exception":
            facts.breach(1, "not stale", f"{place.name} gives no exception, although {stale}", watch)
        for past in watch.unit.history(point):
            if (
                past.until < math.inf
                and facts.now - past.last_asked > self._limit(watch, point, past) + _ROUNDING
            ):
                break
            if past.value is ANY:
                return "an input beyond the range of the hex format"
            if past.value is None or not codec.fits(past.value) or codec.encode(past.value) == codec.sentinel:
                return None
        excuse = self._why_none(place, watch, since) or watch.excuse(since)
        if place.bit is not None and online and point in watch.lacks and not place.has_substitute:
            facts.breach(
                1, "stale bit beside online", f"{place.name} reads 0 while its device is online", watch
            )
        elif not (excuse or facts.stopping):
            facts.breach(4, "no value", f"{place.name} reads as the sentinel, although all is well", watch)
        return "no value was served, for a known cause"

    def may_lack(self, place: Place, since: float) -> bool:
        return bool(self._why_none(place, self._facts.watches[place.device], since))

    def _why_none(self, place: Place, watch: Watch, since: float) -> str | None:
        """A read that has failed for a while is tried less and less often."""
        outage, point = watch.outage, place.point.name
        if point in watch.lacks or point in watch.device.dialect.lacks or _is_unreadable(watch, point):
            return "the instrument does not tell it"
        if since < outage.ends + 2 * (outage.ends - outage.began) + 2 + watch.limit:
            return outage.cause
        return self._spoilt(watch, since)

    def _spoilt(self, watch: Watch, since: float) -> str | None:
        """A read that waits is tried three times, and then gives what there is."""
        is_any_full = any(each.pace.full for each in self._facts.live())
        if watch.device.poll is None and is_any_full and self._facts.now - since > 1:
            return "values on demand have aged while the read waited for others"
        writes = sum(at > since for each in self._facts.live() for at in each.written_at)
        is_among = watch.written_at and watch.written_at[-1] > since
        return (
            "writes have spoilt it again and again while the read waited"
            if is_among and writes >= 2
            else None
        )

    def _find(self, watch: Watch, point: str, value: Value, error: float) -> Past | None:
        for past in watch.unit.history(point):
            if watch.alike(point, value, past.value, error):
                return past
        return None

    def _limit(self, watch: Watch, point: str, past: Past) -> float:
        facts, device, pace = self._facts, watch.device, watch.pace
        kind, limit = device.points[point].kind, self._status.limit(watch)
        if kind is Kind.IDENTITY or (_is_unreadable(watch, point) and past.until == math.inf):
            return math.inf
        if point in watch.lacks and past.until == math.inf:
            return math.inf  # A pinned setting that cannot be read is taken on trust.
        files = watch.devices_since(facts.now - max(limit, 60))
        for each in files:
            if point in each.poll_points and not each.stale_after:
                limit = max(limit, timing.age_limit(each.poll_points[point] * pace.stretch, pace.setback))
        source = getattr(device.model, "sources", {}).get(point)
        seldom = (point == "devices" or (source and source.seldom)) and not all(d.stale_after for d in files)
        # The bridge must soon notice what its own write has changed. Anything else waits for the refresh.
        if seldom or (kind is Kind.SETTING and not past.written):
            return max(limit, pace.settings_limit) if len(files) == 1 else math.inf
        if kind is Kind.SETTING and past.until < math.inf:  # It was last read at some time before the write.
            return past.until - past.last_asked + limit + max(0.0, facts.stood_still(watch.line) - past.until)
        return limit

    def _check_pins_came_first(self, watch: Watch, served: str) -> None:
        unit = watch.unit
        if unit.count is None or "ignores a write" in watch.events:
            return
        first, *later = watch.devices_since(unit.fitted_at)
        for point, value in first.settings.items():
            if point in watch.lacks or any(each.settings.get(point) != value for each in later):
                continue
            own = unit.held_since(point, unit.fitted_at + 1e-6)  # The old instrument held it until then.
            if not any(watch.alike(point, value, held, 1e-3) for held in own):
                words = f"{served}, before this instrument has got its pinned {point}"
                self._facts.breach(1, "before its settings", words, watch)


def _counts_up(point: Point) -> bool:
    """A flag or a code may be the same in the old instrument and in its spare."""
    return point.kind is Kind.MEASURED and point.type != "bool" and not point.choices


def _written_at(watch: Watch, point: str) -> tuple[float, float]:
    return watch.confirmed.get(point, (None, NEVER))[1], watch.voided.get(point, NEVER)


def _is_from_memory(watch: Watch, point: str, since: float) -> bool:
    """A read may share a fetch that is under way, but the device must have been heard since the read came."""
    is_on_demand = all(each.poll is None for each in watch.devices_since(since - 1))
    is_measured = watch.device.points[point].kind is Kind.MEASURED
    return is_on_demand and is_measured and watch.answered_at < since - watch.pace.hold


def is_unconfirmable(watch: Watch, point: str) -> bool:
    """Where a setting cannot be read, nothing shows that an acknowledged write was ignored."""
    return (_is_unreadable(watch, point) or point in watch.lacks) and "ignores a write" in watch.events


def _is_unreadable(watch: Watch, point: str) -> bool:
    return point == "relay_polarity" and watch.device.dialect.name == "m7003-modbus"
