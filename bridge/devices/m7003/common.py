"""What the M-7003's two drivers share: the rules for writes, and the groups in which points travel."""

from collections.abc import Callable, Mapping, Sequence

from bridge.devices.driver import Ask, Driver, Setter, Values, Written
from bridge.devices.m7003.model import CHANNELS, RELAYS, each_channel
from bridge.devices.m7003.ranges import DISABLED, RANGES, Range, Sample
from bridge.model import BadValueError
from bridge.protocols.base import RefusedError, Request
from bridge.words import Value

RELAY_POINTS = ("relays", *(f"relay{n}" for n in RELAYS))
INPUTS = (*each_channel(), *each_channel("_quality"))
LATCHES = (*each_channel("_max"), *each_channel("_min"))
ALARMS = (*each_channel("_high_alarm"), *each_channel("_low_alarm"))
LIMITS = (*each_channel("_high_limit"), *each_channel("_low_limit"))
RELAY_LATCHES = ("relays_latched_high", "relays_latched_low")
THRESHOLD = ("threshold_enabled", "threshold")
FILTER_BIT, FAST_BIT = 0x80, 0x20  # of the configuration byte


def relay_values(mask: int) -> Values:
    return {"relays": mask & 0x0F, **{f"relay{n}": mask >> n & 1 for n in RELAYS}}


def channel_bits(suffix: str, mask: int) -> Values:
    return {f"ai{n}{suffix}": mask >> n & 1 for n in CHANNELS}


def filter_values(flags: int) -> Values:
    return {"filter": int(bool(flags & FILTER_BIT)), "fast_mode": int(bool(flags & FAST_BIT))}


def threshold_values(word: int) -> Values:
    return {"threshold_enabled": word >> 8 & 1, "threshold": (word & 0xFF) / 10}


def points_of_channel(n: int) -> list[str]:
    """What a new range changes."""
    return [f"ai{n}{suffix}" for suffix in ("", "_quality", "_max", "_min", "_high_limit", "_low_limit")]


class M7003Driver(Driver):
    basis = ("data_format", "channel_mask", *each_channel("_type"))
    seldom = (*RELAY_LATCHES, "init_switch", "watchdog_trips")

    def alarm(self) -> str:
        if self.known.get("watchdog_tripped"):
            return "its host watchdog has tripped; the relays keep their safe state until watchdog_reset"
        return ""

    def range_of(self, channel: int) -> Range:
        return RANGES[self.number(f"ai{channel}_type")]

    def enabled(self, channel: int) -> bool:
        return bool(self.number("channel_mask") >> channel & 1)

    def samples(self, suffix: str, channels: Sequence[int], sample: Callable[[int], Sample]) -> Values:
        """The mask decides which channels count, whatever arrived in a disabled one's place."""
        values: Values = {}
        for n in channels:
            values[f"ai{n}{suffix}"], quality = sample(n) if self.enabled(n) else DISABLED
            if not suffix:
                values[f"ai{n}_quality"] = int(quality)
        return values

    def merged(self, values: Written, name: str, per_unit: int = 1) -> int:
        """For a command that sets several points at once: the new value, or else the present one."""
        value = values.get(name, self.known.get(name))
        if value is None:
            raise RefusedError(f"the module does not tell its {name}, which this write would overwrite")
        return round(float(value) * per_unit)

    def filter_flags(self, values: Written) -> int:
        return self.merged(values, "filter") * FILTER_BIT | self.merged(values, "fast_mode") * FAST_BIT

    def threshold_word(self, values: Written) -> int:
        return self.merged(values, "threshold_enabled") << 8 | self.merged(values, "threshold", 10)

    def relay_mask(self, values: Written) -> int:
        mask = self.merged(values, "relays")
        for n in RELAYS:
            if f"relay{n}" in values:
                mask = mask & ~(1 << n) | int(values[f"relay{n}"]) << n
        return mask

    def command(self, name: str, request: Request, affects: Sequence[str]) -> Setter:
        return Setter([name], lambda ask, _: ask(request), affects=affects)

    def relay_setter(self, send: Callable[[Ask, Written], object]) -> Setter:
        return Setter(RELAY_POINTS, send, needs=["watchdog_tripped"], affects=RELAY_POINTS)

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        if "relays" in values:
            whole = relay_values(int(values["relays"]))
            if any(values.get(name, bit) != bit for name, bit in whole.items()):
                raise BadValueError("relays and the single relays in the same write contradict each other")
        if known.get("watchdog_tripped") and not values.keys().isdisjoint(RELAY_POINTS):
            raise RefusedError("its host watchdog has tripped; write 1 to watchdog_reset first")
        if 0 < int(values.get("reset_time", 0)) < 5:
            raise BadValueError(f"reset_time takes 0, or 5 to 255 s, not {values['reset_time']}")
        if (
            values.get("watchdog_enabled")
            and values.get("watchdog_timeout", known.get("watchdog_timeout")) == 0
        ):
            raise BadValueError("the watchdog cannot be armed while watchdog_timeout is 0")
        return {name: self._limit(name, values, known) if name in LIMITS else values[name] for name in values}

    def limit_decimals(self, span: Range) -> int:
        return span.decimals

    def _limit(self, name: str, values: Written, known: Mapping[str, Value | None]) -> Value:
        held_code = known.get(f"{name[:3]}_type")
        code = values.get(f"{name[:3]}_type", held_code)
        if code is None or (code, values[name]) == (held_code, known.get(name)):
            return values[name]
        span, limit = RANGES[int(code)], float(values[name])
        if not span.low <= limit <= span.high:
            raise BadValueError(
                f"in the range {span.name}, {name} takes {span.low} to {span.high}, not {limit}"
            )
        return round(limit, self.limit_decimals(span))
