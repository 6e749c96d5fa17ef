"""The worked example of docs/plc-example.md, with the page's own plant file."""

import re
import struct

import yaml

from bench.virtual.plant import VirtualPlant
from tests.process import ROOT

PUMP, RESET = 0x0001, 0x8000


def test_a_plc_runs_the_plant_and_the_pump_stops_without_it():
    page = (ROOT / "docs" / "plc-example.md").read_text(encoding="utf-8")
    with VirtualPlant(yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])) as plant:
        plc, tanks, boom = plant.client("10.0.0.5"), plant.units["tank_io"], plant.units["boom_tilt"]

        def scans(outputs, seconds=1.5):
            """The last scan's five registers, and its write's exception."""
            for _ in range(round(seconds / 0.1)):
                plant.run(0.1)
                code = plc.wait(plc.send(1, struct.pack(">BHH", 6, 0, outputs))).code
                registers = struct.unpack(
                    ">5h", plc.wait(plc.send(1, bytes.fromhex("04 0000 0005"))).reply[2:]
                )
            return *registers, code

        tanks.pin(ai0=12.0, ai1=20.0)
        boom.pin(angle=-12.34)
        *values, heartbeat, code = scans(PUMP)
        assert (values, code, tanks.instrument.relays) == ([125, 250, -1234, 0b1011], None, 1)
        boom.instrument.powered = False
        *values, later, code = scans(PUMP)
        assert (values, code, later > heartbeat) == ([125, 250, -32768, 0b1001], None, True)
        assert 2 <= plant.wait_for(lambda: not tanks.held["relay0"]) <= 2.5
        assert scans(PUMP)[3::2] == (0b0101, 4)
        assert scans(PUMP | RESET)[3::2] == (0b1001, None)
        tanks.instrument.powered = False
        assert scans(PUMP)[:4] == (-1, -1, -32768, 0)
