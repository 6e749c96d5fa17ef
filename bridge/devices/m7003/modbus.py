"""The M-7003 under Modbus RTU. Addresses here are 0-based; the manual's table starts at 1."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from bridge.devices.driver import RESTARTED, Read, Send, Sending, Setter, Values, Written
from bridge.devices.m7003 import common
from bridge.devices.m7003.common import (
    ALARMS,
    INPUTS,
    LATCHES,
    LIMITS,
    RELAY_LATCHES,
    RELAY_POINTS,
    THRESHOLD,
)
from bridge.devices.m7003.model import CHANNELS, RELAYS, each_channel
from bridge.devices.m7003.ranges import ENGINEERING, HEX, PERCENT, RANGES, Range, Sample, known_type
from bridge.model import BadValueError
from bridge.plant import Device
from bridge.protocols import rtu
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError, Request
from bridge.words import Table, Value

_WORK_TIME = 0.05  # the manual gives no figure for a setting; this allows for an EEPROM write
_RESTART_COIL = 272
_FILTER = ("filter", "fast_mode")
# Function 0x46: the size of each sub-function's reply.
_REPLY_SIZES: dict[int, int | None] = {
    0x00: 4,
    0x04: 4,
    0x05: 8,
    0x06: 8,
    0x07: 1,
    0x08: 1,
    0x20: None,  # The manual has four bytes, and sibling modules send three.
    0x25: 1,
    0x26: 1,
    0x29: 1,
    0x2A: 1,
}
_FIRMWARE_FRAME = 9  # The longer of its two forms has this many bytes.
_SETS = (0x04, 0x06, 0x08, 0x26, 0x2A)


def settings_request(address: int, sub_function: int, *data: int) -> Request:
    head, writes = bytes([0x46, sub_function]), sub_function in _SETS
    return rtu.request(
        address,
        head + bytes(data),
        head,
        _REPLY_SIZES[sub_function],
        writes=writes,
        work_time=_WORK_TIME * writes,
        also_from=data[0] if sub_function == 0x04 else None,  # the manual does not say which address replies
    )


def check_status(data: bytes) -> None:
    if any(data):
        raise RefusedError(f"status {data.hex(' ').upper()}")


class M7003Modbus(common.M7003Driver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._address = device.address
        self.probe = self._vendor(["name"], lambda data: {"name": data.hex().upper()[2:6]}, 0x00)
        self._single_coils = False  # The module has turned out not to take function 15.
        self.restart_flag = self._bits(Table.COIL, _RESTART_COIL, 1, (), lambda mask: {RESTARTED: mask})
        relays = self._bits(Table.COIL, 0, len(RELAYS), RELAY_POINTS, common.relay_values)
        self.spare_probes = [relays]
        self.reads = [self.probe, *self._settings(), relays, *self._measurements()]
        self.setters = [*self._input_setters(), *self._module_setters(), *self._commands()]

    def reconnected(self) -> None:
        self._single_coils = False

    def always(self) -> Collection[str]:
        return ("reset_time", "watchdog_mode", "watchdog_enabled")

    def only_reads(self, request: Request) -> bool:
        function, sub_function = request.frame[1:3]
        return function == 0x46 and sub_function in _REPLY_SIZES and sub_function not in _SETS

    def takes_restart_flag(self, pdu: bytes, reply: bytes | None) -> bool:
        bit, count = _RESTART_COIL - int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])
        is_asked = pdu[0] == 1 and 0 <= bit < count
        return is_asked and (reply is None or bool(int.from_bytes(reply[2:], "little") >> bit & 1))

    def may_clear_trip(self) -> bool:
        return self.known.get("watchdog_mode") != 0 and self.known.get("watchdog_enabled") != 0

    def side_effects(self, setter: Setter) -> Collection[str]:
        clears_trip = self.known.get("watchdog_tripped") and self.known.get("watchdog_mode")
        return ["watchdog_tripped"] if clears_trip and setter.points is RELAY_POINTS else ()

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        if values.get("data_format") == PERCENT:
            raise BadValueError("under Modbus, data_format takes 0 (engineering) or 2 (hex)")
        if "name" in values and values["name"] != known.get("name", "7003"):
            raise BadValueError("under Modbus the name is fixed")
        return super().vet(values, known)

    def limit_decimals(self, span: Range) -> int:
        return round(math.log10(span.counts))

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        code = self.known.get(f"{name[:3]}_type") if name in LIMITS else None
        if code is not None and held is not None and self.known.get("data_format") == HEX:
            return abs(float(held) - float(wanted)) <= RANGES[int(code)].high / 0x7FFF
        return super().same(name, held, wanted)

    # Reading

    def _vendor(self, points: Collection[str], decode: Callable[[bytes], Values], *request: int) -> Read:
        return Read(settings_request(self._address, *request), points, decode)

    def _bits(
        self, table: Table, start: int, count: int, points: Collection[str], decode: Callable[[int], Values]
    ) -> Read:
        request = rtu.read(self._address, table, start, count)
        return Read(request, points, lambda data: decode(data[0] & (1 << count) - 1))

    def _special_coils(self, start: int, decode: Callable[[int], Values], *names: str) -> Read:
        """The manual does not say that these can be read together, so the fallback asks for one at a time.

        `names` has the point of each coil.
        """

        def alone(shift: int, name: str, size: int) -> Read:
            *first, last = (rtu.read(self._address, Table.COIL, start + shift + n, 1) for n in range(size))

            def pick(data: bytes) -> Values:
                return {name: decode(sum((byte & 1) << shift + n for n, byte in enumerate(data)))[name]}

            return Read(last, [name], pick, first=tuple(first))

        together = self._bits(Table.COIL, start, len(names), dict.fromkeys(names), decode)
        return replace(together, fallback=[alone(names.index(n), n, names.count(n)) for n in together.points])

    def _mask(self, table: Table, start: int, name: str) -> Read:
        return self._bits(table, start, len(RELAYS), [name], lambda mask: {name: mask})

    def _register(
        self, at: int, points: Sequence[str], decode: Callable[[int], Values] | None = None
    ) -> Read:
        convert = decode or (lambda word: {points[0]: word})
        request = rtu.read(self._address, Table.HOLDING, at, 1)
        return Read(request, points, lambda data: convert(int.from_bytes(data)))

    def _analog(self, table: Table, start: int, suffix: str) -> Read:
        def decode(data: bytes) -> Values:
            if not self.can_decode():
                return {}
            words, data_format = rtu.words(data), self.number("data_format")

            def sample(n: int) -> Sample:
                return self.range_of(n).from_word(words[n], data_format)

            # A disabled channel keeps its limits.
            return self.samples(suffix, CHANNELS, sample, masked=table is Table.INPUT)

        request = rtu.read(self._address, table, start, len(CHANNELS))
        return Read(request, each_channel(suffix) if suffix else INPUTS, decode)

    def _settings(self) -> Iterator[Read]:
        yield self._special_coils(268, _format_and_trip, "data_format", "watchdog_tripped")
        yield self._vendor(["channel_mask"], lambda data: {"channel_mask": data[0]}, 0x25)
        one_by_one = [self._vendor([f"ai{n}_type"], partial(_type, n), 0x07, 0, n) for n in CHANNELS]
        yield Read(
            rtu.read(self._address, Table.HOLDING, 256, 8), each_channel("_type"), _types, fallback=one_by_one
        )
        firmware = self._vendor(["firmware"], _firmware, 0x20)
        yield replace(firmware, request=replace(firmware.request, reply_size=_FIRMWARE_FRAME))
        yield self._vendor(_FILTER, lambda data: common.filter_values(data[0]), 0x29)
        yield self._special_coils(
            259, _modes, "watchdog_mode", "watchdog_enabled", "alarm_mode", "alarm_mode"
        )
        yield self._mask(Table.COIL, 128, "safe_relays")
        yield self._mask(Table.COIL, 160, "power_on_relays")
        yield self._mask(Table.DISCRETE, 72, "relays_latched_high")
        yield self._mask(Table.DISCRETE, 104, "relays_latched_low")
        yield self._register(487, ["response_delay"])
        yield self._register(488, ["watchdog_timeout"], lambda word: {"watchdog_timeout": word / 10})
        yield self._register(491, ["watchdog_trips"])
        yield self._register(493, THRESHOLD, common.threshold_values)
        yield self._register(501, ["reset_time"])
        yield self._analog(Table.HOLDING, 576, "_high_limit")
        yield self._analog(Table.HOLDING, 608, "_low_limit")

    def _measurements(self) -> Iterator[Read]:
        for start, suffix in ((704, "_high_alarm"), (736, "_low_alarm")):
            yield self._bits(Table.COIL, start, 8, each_channel(suffix), partial(common.channel_bits, suffix))
        yield self._analog(Table.INPUT, 512, "_max")
        yield self._analog(Table.INPUT, 544, "_min")
        yield self._analog(Table.INPUT, 0, "")

    # Writing

    def _coil(self, at: int, bit: Value) -> Request:
        return rtu.write_one(self._address, Table.COIL, at, int(bit), _WORK_TIME)

    def _send_mask(self, start: int, name: str, mask: int) -> Sending:
        """The manual does not list function 15, so a module that does not take it gets function 5."""
        bits, held = [mask >> n & 1 for n in RELAYS], self.known.get(name)
        if not self._single_coils:
            try:
                yield rtu.write_many(self._address, Table.COIL, start, bits, _WORK_TIME)
                return
            except NoReplyError:
                held = None
            except RefusedError as error:
                if error.code not in (rtu.ILLEGAL_FUNCTION, rtu.ILLEGAL_ADDRESS, rtu.ILLEGAL_VALUE):
                    raise
        differing = [n for n in RELAYS if held is None or int(held) >> n & 1 != bits[n]]
        for n in sorted(differing or RELAYS, key=bits.__getitem__):  # Relays go off before others come on.
            yield self._coil(start + n, bits[n])
        self._single_coils = True

    def _set_mask(self, name: str, start: int) -> Setter:
        return Setter([name], lambda values: self._send_mask(start, name, int(values[name])))

    def _holding(self, at: int, word: Value) -> Request:
        return rtu.write_one(self._address, Table.HOLDING, at, int(word), _WORK_TIME)

    def _set(self, name: str, request: Callable[[Value], Request], affects: Collection[str] = ()) -> Setter:
        return Setter([name], lambda values: request(values[name]), affects=affects)

    def _set_vendor(self, points: Sequence[str], request: Sequence[int], affects: Collection[str]) -> Setter:
        def send(values: Written) -> Sending:
            byte = self.filter_flags(values) if points is _FILTER else int(values[points[0]])
            check_status((yield settings_request(self._address, *request, byte)))

        return Setter(points, send, affects=affects)

    def _input_setters(self) -> Iterator[Setter]:
        yield self._set(
            "data_format", lambda code: self._coil(268, code == ENGINEERING), INPUTS + LATCHES + LIMITS
        )
        yield self._set_vendor(_FILTER, [0x2A], ())
        yield self._set_vendor(["channel_mask"], [0x26], INPUTS + LATCHES)
        for n in CHANNELS:
            yield self._set_vendor([f"ai{n}_type"], [0x08, 0, n], common.points_of_channel(n))
        for n in CHANNELS:
            yield self._set(f"ai{n}_high_limit", partial(self._limit_request, 576, n))
            yield self._set(f"ai{n}_low_limit", partial(self._limit_request, 608, n))
        yield Setter(THRESHOLD, lambda values: self._holding(493, self.threshold_word(values)), (), INPUTS)

    def _module_setters(self) -> Iterator[Setter]:
        yield Setter(["alarm_mode"], self._send_alarm_mode, affects=ALARMS + RELAY_POINTS)
        yield self._set_mask("safe_relays", 128)
        yield self._set_mask("power_on_relays", 160)
        yield self._set("relay_polarity", partial(self._coil, 278))  # which cannot be read
        yield self._set("reset_time", partial(self._holding, 501))
        yield self._set("response_delay", partial(self._holding, 487))
        yield self._set("watchdog_timeout", lambda seconds: self._holding(488, round(float(seconds) * 10)))
        yield self._set("watchdog_mode", partial(self._coil, 259))
        yield self._set("watchdog_enabled", partial(self._coil, 260))

    def _commands(self) -> Iterator[Setter]:
        yield Setter(
            ["watchdog_reset"],
            self._send_reset,
            needs=["watchdog_tripped"],
            affects=("watchdog_tripped", *RELAY_POINTS),
            confirm=lambda *_: not self.known.get("watchdog_tripped"),
        )
        # The relays follow the reset, so that one request can clear a trip and switch them.
        yield self.relay_setter(self._send_relays, "watchdog_mode")
        yield self.command("clear_max", self._coil(279, 1), each_channel("_max"))
        yield self.command("clear_min", self._coil(280, 1), each_channel("_min"))
        yield self.command("clear_relay_latches", self._coil(263, 1), RELAY_LATCHES)
        yield self.command("clear_watchdog_trips", self._holding(491, 0), ["watchdog_trips"])
        for n in CHANNELS:
            for start, peak in ((512, "max"), (544, "min")):
                yield self.command(f"ai{n}_clear_{peak}", self._coil(start + n, 1), [f"ai{n}_{peak}"])
            for start, side in ((704, "high"), (736, "low")):
                yield self.command(
                    f"ai{n}_{side}_alarm_reset", self._coil(start + n, 1), ALARMS + RELAY_POINTS
                )

    def _limit_request(self, start: int, channel: int, limit: Value) -> Request:
        return self._holding(
            start + channel, self.range_of(channel).to_word(float(limit), self.merged({}, "data_format"))
        )

    def _send_reset(self, values: Written) -> Sending:
        if self.known.get("watchdog_tripped") != 0:
            yield self._coil(269, 1)

    def _send_alarm_mode(self, values: Written) -> Send:
        mode = values["alarm_mode"]
        return (self._coil(262, mode == 2), self._coil(261, 1)) if mode else self._coil(261, 0)

    def _send_relays(self, values: Written) -> Send | Sending:
        for n in RELAYS:
            if values.keys() == {f"relay{n}"}:
                return self._coil(n, values[f"relay{n}"])
        return self._send_mask(0, "relays", self.relay_mask(values))


def _format_and_trip(mask: int) -> Values:
    return {"data_format": ENGINEERING if mask & 1 else HEX, "watchdog_tripped": mask >> 1}


def _firmware(data: bytes) -> Values:
    if len(data) not in (3, 4):
        raise BadReplyError(f"a firmware version has 3 or 4 bytes, not {len(data)}")
    return {"firmware": f"{data[0]}.{data[1]}.{data[-1]}"}


def _modes(mask: int) -> Values:
    alarm_mode = 1 + (mask >> 3) if mask & 4 else 0
    return {"watchdog_mode": mask & 1, "watchdog_enabled": mask >> 1 & 1, "alarm_mode": alarm_mode}


def _type(channel: int, data: bytes) -> Values:
    return {f"ai{channel}_type": known_type(data[0])}


def _types(data: bytes) -> Values:
    return {f"ai{n}_type": known_type(code) for n, code in enumerate(rtu.words(data))}
