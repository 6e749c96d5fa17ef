"""The kinds of device that a made-up plant can have, and what an engineer would do with each."""

from typing import Any, NamedTuple

from bench.virtual.judge.plant_file import Document

_METER = {
    "protocol": "modbus",
    "save": "save",
    "points": {
        "volts": {"ref": 30001, "scale": 10, "units": "V"},
        "amps": {"ref": 30002, "type": "int16"},
        "energy": {"ref": 30101, "type": "uint32"},
        "hours": {"ref": 30201, "when": "refresh"},
        "ready": {"ref": 10001},
        "serial": {"ref": 30301, "type": "string", "length": 4, "when": "connect"},
        "run": {"ref": "00001", "access": "rw"},
        "speed": {"ref": 40001, "access": "rw", "max": 50},
        "ratio": {"ref": 40011, "access": "rw", "stored": True, "max": 50},
        "mode": {"ref": 40012, "bits": "0-1", "access": "rw", "stored": True},
        "reverse": {"ref": 40012, "bit": 7, "access": "rw", "stored": True},
        "pulse": {"ref": "00009", "access": "w"},
        "save": {"ref": 40100, "access": "w", "value": 1},
    },
}
_SLOW = {
    "protocol": "modbus",
    "points": {n: _METER["points"][n] for n in ("volts", "energy", "speed", "ratio")},
}
_INVERTER = {
    "protocol": "modbus",
    "order": "cdab",
    "max_gap": 2,
    "blocks": [{"ref": 40101, "count": 4, "write_whole": True}],
    "points": {
        "amps": {"ref": 30001, "exponent": "amps_sf"},
        "amps_sf": {"ref": 30003, "type": "int16"},
        "energy": {"ref": 30005, "type": "uint32"},
        "heat": {"ref": 30007, "type": "int16", "scale": 10, "no_value": 32767},
        "boost": {"ref": 40101, "scale": 10, "access": "rw", "stored": True, "max": 50},
        "ratio": {"ref": 40103, "access": "rw", "stored": True, "max": 50},
        "limit": {"ref": 40201, "write_address": 300, "access": "rw", "max": 50},
        "clear": {"ref": 40401, "access": "w", "value": 23130},
    },
}
_BOARD = {
    "protocol": "modbus",
    "blocks": [{"ref": "00001", "count": 8}],
    "points": {
        **{f"in{n}": {"ref": 10001 + n} for n in range(2)},
        **{f"out{n}": {"ref": f"0000{n + 1}", "access": "rw", "write_function": 15} for n in range(6)},
    },
}
_RELAYS = {
    "protocol": "modbus",
    "points": {f"out{n}": {"table": "coil", "address": n, "access": "rw"} for n in range(12)},
}
_DRIVE = {
    "protocol": "modbus",
    "points": {
        "volts": {"ref": 30001, "scale": 10},
        "amps": {"ref": 30002, "type": "int16"},
        "speed": {"ref": 40001, "access": "rw", "max": 50},
        "ratio": {"ref": 40002, "access": "rw", "stored": True, "max": 50},
        "run": {"ref": "00001", "access": "rw"},
        "brake": {"ref": "00002", "access": "rw"},
    },
}
_DCON = {
    "protocol": "dcon",
    "requests": {
        "inputs": {"send": "#AA", "reply": ">"},
        "mask": {"send": "$AA6", "reply": "!AA"},
        "set_mask": {"send": "$AA5(data)", "reply": "!AA"},
    },
    "points": {
        "left": {"request": "inputs", "type": "decimal", "length": 7, "decimals": 3},
        "right": {"request": "inputs", "start": 7, "type": "decimal", "length": 7, "decimals": 3},
        "ratio": {
            "request": "mask",
            "write": "set_mask",
            "type": "hex",
            "length": 2,
            "stored": True,
            "max": 50,
        },
    },
}
_BW = {
    "protocol": "bw",
    "requests": {"angles": {"send": "04", "reply": "84"}},
    "points": {
        "pitch": {"request": "angles", "type": "signed_bcd", "length": 3, "scale": 100},
        "roll": {"request": "angles", "start": 3, "type": "signed_bcd", "length": 3, "scale": 100},
    },
}
_FLOW = {
    "protocol": "text",
    "end": "<CR>",
    "refused": "&{address}?{sum}",
    "requests": {
        "state": {"send": "&{address}R{sum}", "reply": "&{address}={flow},{heat},{run}*{sum}"},
        "speed": {"send": "&{address}V{sum}", "reply": "&{address}V={speed}*{sum}"},
        "ratios": {"send": "&{address}K{sum}", "reply": "&{address}K={ratio},{mode}*{sum}"},
        "set_speed": {"send": "&{address}V{speed}*{sum}", "reply": "&{address}OK{sum}"},
        "set_run": {"send": "&{address}{run}{sum}", "reply": "&{address}OK{sum}"},
        "set_ratios": {"send": "&{address}K{ratio},{mode}*{sum}", "reply": "&{address}OK{sum}"},
        "pulse": {"send": "&{address}P{sum}", "reply": "&{address}OK{sum}"},
    },
    "fields": {"address": {"length": 2}, "sum": {"checksum": "crc16-xmodem"}},
    "points": {
        "flow": {"type": "decimal"},
        "heat": {"type": "integer", "scale": 10},
        "run": {"type": "word", "words": {"STOP": 0, "GO": 1}, "write": "set_run"},
        "speed": {"type": "digits", "length": 2, "max": 50, "write": "set_speed"},
        "ratio": {"type": "digits", "length": 2, "max": 50, "write": "set_ratios", "stored": True},
        "mode": {"type": "hex", "length": 1, "write": "set_ratios", "stored": True},
        "pulse": {"write": "pulse"},
    },
}
_BATH = {
    "protocol": "binary",
    "requests": {
        "heat": {"send": "CA {address} 20 {sum}", "reply": "CA {address} A0 {places} {heat} {sum}"},
        "valves": {"send": "CA {address} 21 {sum}", "reply": "CA {address} A1 {valves} {sum}"},
        "set_valves": {"send": "CA {address} 22 {valves} {sum}", "reply": "CA {address} A2 {sum}"},
    },
    "fields": {"places": {"type": "uint8"}, "valves": {"type": "uint8"}, "sum": {"checksum": "crc16-kermit"}},
    "points": {
        "heat": {"type": "int16", "decimals_from": "places"},
        **{f"out{n}": {"field": "valves", "bit": n, "write": "set_valves"} for n in range(3)},
    },
}
_SCALE = {
    "protocol": "text",
    "end": "<CR><LF>",
    "stream": {"weight": {"frame": "{weight} kg {sum}", "every": "600ms"}},
    "requests": {"pulse": {"send": "T", "reply": "T A {sum}"}},
    "fields": {"sum": {"checksum": "crc16-xmodem"}},
    "points": {"weight": {"type": "decimal"}, "pulse": {"write": "pulse"}},
}
_GYRO = {
    "protocol": "binary",
    "stream": {
        "angles": {"frame": "55 53 {pitch} {roll} {sum}", "every": "600ms"},
        "heat": {"frame": "55 54 {heat} {sum}", "every": "600ms"},
    },
    "fields": {"sum": {"checksum": "crc16-kermit"}},
    "points": {name: {"type": "int16", "scale": 10} for name in ("pitch", "roll", "heat")},
}
MODEL_FILES: dict[str, Document] = {
    "meter.yaml": _METER,
    "slow.yaml": _SLOW,  # Its instrument is slower to show a write than the file says.
    "settling.yaml": _SLOW | {"settle": "500ms"},
    "inverter.yaml": _INVERTER,
    "board.yaml": _BOARD,
    "relays.yaml": _RELAYS,
    "drive.yaml": _DRIVE,
    "dcon.yaml": _DCON,
    "bw.yaml": _BW,
    "flow.yaml": _FLOW,
    "bath.yaml": _BATH,
    "scale.yaml": _SCALE,
    "gyro.yaml": _GYRO,
}


class Kind(NamedTuple):
    keys: dict[str, Any]
    wire: str
    bauds: tuple[int, ...]
    weight: float = 1


STREAM = "stream"  # Such a device has its bus to itself.
_ANY = (1200, 2400, 4800, 9600, 19200, 115200)
_T7, _TILT = (9600, 19200, 115200), (2400, 4800, 9600, 19200, 115200)
KINDS = [
    Kind({"model": "t7"}, "t7", _T7, 3),
    Kind({"model": "t7-3"}, "t7", _T7),
    Kind({"model": "t7-can-adapter"}, "t7", _T7, 0.5),
    Kind({"model": "t7", "protocol": "modbus"}, "modbus", _T7),
    Kind({"model": "m7003", "checksum": True}, "dcon", _ANY, 5),
    Kind({"model": "m7003"}, "dcon", _ANY),
    Kind({"model": "m7003", "protocol": "modbus"}, "modbus", _ANY, 3),
    Kind({"model": "bw-tilt"}, "bw", _TILT),
    Kind({"model": "meter.yaml"}, "modbus", _ANY, 2),
    Kind({"model": "slow.yaml"}, "modbus", _ANY, 0.5),
    Kind({"model": "settling.yaml"}, "modbus", _ANY, 0.5),
    Kind({"model": "inverter.yaml"}, "modbus", _ANY),
    Kind({"model": "board.yaml"}, "modbus", _ANY),
    Kind({"model": "relays.yaml"}, "modbus", _ANY),
    Kind({"model": "drive.yaml"}, "modbus", _ANY, 1.5),
    Kind({"model": "dcon.yaml", "checksum": True}, "dcon", _ANY),
    Kind({"model": "i7063", "checksum": True}, "dcon", _ANY, 2),
    Kind({"model": "i7021", "checksum": True}, "dcon", _ANY),
    Kind({"model": "bw.yaml"}, "bw", _ANY, 0.5),
    Kind({"model": "flow.yaml"}, "text", _ANY, 2.5),
    Kind({"model": "bath.yaml"}, "binary", _ANY, 1.5),
    Kind({"model": "scale.yaml"}, STREAM, _ANY[1:]),
    Kind({"model": "gyro.yaml"}, STREAM, _ANY[1:]),
    Kind({"model": "passthrough"}, "modbus", _ANY, 2),
]


class Uses(NamedTuple):
    measured: tuple[str, ...] = ()  # The first is its main value.
    written: tuple[str, ...] = ()  # A PLC writes these as registers.
    bits: tuple[str, ...] = ()  # It writes these as coils, and as bits of a word.
    flags: tuple[str, ...] = ()  # It reads these as bits.
    pins: tuple[dict[str, Any], ...] = ()
    failsafes: tuple[dict[str, Any], ...] = ()
    own_periods: tuple[str, ...] = ()
    harmless: str | None = None  # A setting on which nothing else depends.


_RATIO = ({"ratio": 7},)
USES = {
    "t7": Uses(
        ("angle", "temperature"),
        ("damping", "offset"),
        ("zero",),
        pins=({"damping": 50}, {"direction": 1, "offset": 2.5}, {"output_range": 1}),
        own_periods=("temperature", "damping"),
        harmless="damping",
    ),
    "t7-3": Uses(
        ("angle0", "angle2"), ("preset1",), pins=({"damping": 70}, {"offset1": 4}), harmless="damping"
    ),
    "t7-can-adapter": Uses(("serial_number",)),
    "m7003": Uses(
        ("ai0", "ai6"),
        ("relays", "ai0_type", "ai0_high_limit"),
        ("relay0", "relay1", "watchdog_reset"),
        ("relay0", "ai0_high_alarm"),
        (
            {"ai0_type": 10},
            {"ai1_type": "4-20mA", "ai2_type": 9},
            {"relay_polarity": 1},
            {"relay_polarity": 1, "ai0_type": 9},
            {"alarm_mode": 2, "ai0_type": 9, "ai0_high_limit": 4.9},
            {"alarm_mode": 2, "ai0_type": 8, "ai0_high_limit": 9.9},
            {"reset_time": 5},
            {"power_on_relays": 3},
            {"data_format": 2, "channel_mask": 0x7F},
        ),
        ({"relay0": 0}, {"relays": 6}, {"relay0": 0, "relay1": 1}),
        ("relay0", "ai0_max", "ai3_type"),
        "power_on_relays",
    ),
    "bw-tilt": Uses(
        ("angle",),
        ("alarm_pos", "zero_mode"),
        ("zero",),
        pins=({"alarm_pos": 12.5}, {"zero_mode": 1}, {"on_delay_neg": 2, "alarm_neg": 3}),
        harmless="alarm_pos",
    ),
    "meter.yaml": Uses(
        ("volts", "energy"),
        ("speed", "ratio", "mode"),
        ("run", "reverse", "pulse"),
        ("run", "ready"),
        ({"ratio": 7}, {"mode": 2, "reverse": 1}),
        ({"run": 0, "speed": 5},),
        ("energy",),
        "ratio",
    ),
    "slow.yaml": Uses(("volts",), ("ratio", "speed"), failsafes=({"speed": 0},)),
    "settling.yaml": Uses(("volts",), ("speed",), pins=_RATIO),
    "inverter.yaml": Uses(
        ("amps", "heat"),
        ("limit", "ratio", "boost"),
        ("clear",),
        (),
        _RATIO,
        ({"limit": 1},),
        harmless="ratio",
    ),
    "board.yaml": Uses(
        bits=("out0", "out1", "out2"), flags=("in0", "out0"), failsafes=({"out0": 0, "out1": 1},)
    ),
    "relays.yaml": Uses(bits=("out0", "out1", "out11"), flags=("out0",), failsafes=({"out1": 0, "out0": 1},)),
    "drive.yaml": Uses(
        ("volts", "amps"), ("speed", "ratio"), ("run", "brake"), ("run",), _RATIO, ({"speed": 0, "run": 0},)
    ),
    "dcon.yaml": Uses(("left", "right"), ("ratio",), pins=({"ratio": 15},), harmless="ratio"),
    "i7063": Uses(
        written=("safe_relays", "power_on_relays"),
        bits=("do0", "do1", "watchdog_reset"),
        flags=("di0", "do0"),
        failsafes=({"do0": 0}, {"do0": 0, "do1": 1}),
    ),
    "i7021": Uses(("ao0_readback",), ("ao0", "safe_ao0"), ("watchdog_reset",), failsafes=({"ao0": 4},)),
    "bw.yaml": Uses(("pitch", "roll")),
    "flow.yaml": Uses(
        ("flow", "heat"),
        ("speed", "ratio", "mode"),
        ("run", "pulse"),
        ("run",),
        _RATIO,
        ({"run": 0, "speed": 0},),
        harmless="ratio",
    ),
    "bath.yaml": Uses(
        ("heat",), bits=("out0", "out1", "out2"), flags=("out0",), failsafes=({"out0": 0, "out1": 1},)
    ),
    "scale.yaml": Uses(("weight",), bits=("pulse",)),
    "gyro.yaml": Uses(("pitch", "heat")),
    "passthrough": Uses(),
}
