"""Model files that several tests use, and a way to load one."""

from textwrap import dedent

import pytest

from bridge.config import PlantError, load_with_warnings
from bridge.devices.catalog import MAPPINGS

EXAMPLES = {path.stem: path.read_text() for path in sorted((MAPPINGS / "examples").glob("*.yaml"))}

TILT = """\
protocol: modbus
points:
  tilt:   {table: holding, address: 0, type: int32, order: cdab, scale: 1000, units: deg}
  filter: {table: holding, address: 4, type: uint16, access: rw, min: 2, max: 5000, stored: true}
"""

# Each has every type of its protocol, with a value to write for each writable point.
EVERYTHING = {
    "modbus": (
        """\
protocol: modbus
order: cdab
save: keep
blocks:
  - {table: holding, address: 40, count: 6, write_whole: true}
  - {table: coil, address: 8, count: 8}
x-rw: &rw {table: holding, access: rw}
points:
  level: {ref: 30001, type: int16, scale: 10, no_value: 0x8000}
  count: {ref: 30002, type: uint64}
  door: {ref: 10001}
  alarm: {ref: 30006, bit: 3}
  serial: {ref: 30007, type: string, length: 5, when: connect}
  pump: {ref: 00001, access: rw}
  fan: {ref: 00002, access: rw, write_function: 15}
  a: {<<: *rw, address: 0, type: int16, scale: 100, offset: 0.5, stored: true}
  b: {<<: *rw, address: 1, type: uint32, write_function: 6}
  c: {<<: *rw, address: 3, type: int64, order: dcba}
  d: {<<: *rw, address: 7, type: float32, order: badc}
  e: {<<: *rw, address: 9, type: float64}
  f: {<<: *rw, address: 13, type: string, length: 5, order: badc}
  g: {<<: *rw, address: 16, type: int32, bits: 28-31}
  h: {<<: *rw, address: 16, type: int32, bit: 0}
  i: {<<: *rw, address: 18, choices: {3: slow, 7: fast}}
  j: {<<: *rw, address: 19, type: bcd32, multiplier: 0.01}
  k: {<<: *rw, address: 21, type: string, length: 3, chars_per_register: 1}
  l: {<<: *rw, address: 24, type: s16, exponent: power}
  power: {ref: 40028, type: int16}
  m: {<<: *rw, address: 41}
  n: {<<: *rw, address: 44, bits: 4-7}
  o: {table: coil, address: 10, access: R/W, write_address: 512}
  keep: {table: holding, address: 99, access: w, value: 0xA55A}
""",
        {"pump": 1, "fan": 1, "a": -1.235, "b": 2**32 - 2, "c": -(2**62) - 1, "d": 0.1, "e": 1 / 3}
        | {"f": "Tank", "g": -3, "h": 1, "i": 7}
        | {"j": 1234.56, "k": "ab", "l": -2.5, "m": 9, "n": 5, "o": 1},
    ),
    "dcon": (
        """\
protocol: dcon
requests:
  inputs: {send: "#AA", reply: ">"}
  state: {send: "@AADI", reply: "!"}
  name: {send: $AAM, reply: "!AA"}
  set_a: {send: "@AAHI(data)C0", reply: "!AA"}
  set_b: {send: "@AAB(data)", reply: "!AA"}
  set_c: {send: "@AAC(data)", reply: "!AA"}
  set_do: {send: "#AA00(data)", reply: ">"}
  set_name: {send: ~AAO(data), reply: "!AA"}
  clear: {send: ~AA1, reply: "!AA"}
points:
  level: {request: inputs, type: decimal, length: 7}
  a: {request: state, write: set_a, type: decimal, length: 7, decimals: 3, stored: true}
  b: {request: state, write: set_b, start: 7, type: digits, length: 4}
  c: {request: state, write: set_c, start: 11, type: signed_hex, length: 4}
  d: {request: state, write: set_do, start: 15, type: hex, length: 2, bit: 0}
  e: {request: state, write: set_do, start: 15, type: hex, length: 2, bits: 4-7}
  f: {request: name, write: set_name, type: string, length: 6, stored: true}
  clear: {write: clear}
""",
        {"a": -3.5, "b": 42, "c": -2, "d": 1, "e": 10, "f": "Tank"},
    ),
    "bw": (
        """\
protocol: bw
save: keep
requests:
  angle: {send: 01, reply: 81}
  alarm: {send: 21 02, reply: A1 02}
  rest: {send: 30, reply: B0}
  set_alarm: {send: 20 02 (data), reply: A0}
  set_b: {send: 31 (data), reply: B1}
  set_c: {send: 32 (data), reply: B2}
  set_d: {send: 33 (data) 01, reply: B3}
  keep: {send: 0A, reply: 8A}
points:
  level: {request: angle, type: signed_bcd, length: 3, scale: 100}
  a: {request: alarm, write: set_alarm, type: signed_bcd, length: 3, scale: 100, stored: true}
  b: {request: rest, write: set_b, type: bcd, length: 2}
  c: {request: rest, write: set_c, start: 2, type: binary, length: 3}
  d: {request: rest, write: set_d, start: 5, type: signed_binary, length: 1}
  keep: {write: keep, at: none}
""",
        {"a": -26.8, "b": 1234, "c": 70000, "d": -128},
    ),
}


def modbus(*points, top=""):
    """The points are p0, p1 and so on, from line 3."""
    listed = "".join(f"  p{n}: {{{keys}}}\n" for n, keys in enumerate(points))
    return f"protocol: modbus\npoints:\n{listed}{top}\n"


class ModelFile:
    """A model file, and a plant file with one device `d` of that model."""

    def __init__(self, folder):
        self.path, self.plant = folder / "model.yaml", folder / "plant.yaml"

    def write(self, content, device="base: 0"):
        self.path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        self.plant.write_text(
            "buses: {b: {port: COM1, baud: 115200}}\n"
            f"devices: {{d: {{model: model.yaml, bus: b, address: 1, {device}}}}}\n"
        )
        return self.plant

    def load(self, content, device="base: 0"):
        return load_with_warnings(self.write(content, device))[0].devices["d"].model

    def warnings(self, content):
        return [
            problem for problem in load_with_warnings(self.write(content))[1] if problem.file == self.path
        ]

    def errors(self, content, device="base: 0"):
        with pytest.raises(PlantError) as caught:
            self.load(content, device)
        return caught.value.problems
