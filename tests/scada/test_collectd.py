"""collectd's modbus plugin reads the demo, set up from the exported map alone."""

import json
import subprocess

import pytest

from bridge.devices.catalog import MAPPINGS
from tests.process import Bridge, command
from tests.support import need, wait_for

TYPES = {"float32": "Float", "int16": "Int16", "uint32": "Uint32"}
WANTED = ("LT101", "ZT201", "tank_io.test_float", "tank_io.test_uint32")


def configuration(folder, port, rows):
    data = "".join(
        f"""
        <Data "{name}">
          RegisterBase {row["address"]}
          RegisterType {TYPES[row["type"]]}
          RegisterCmd ReadInput
          Scale {1 / row["scale"]}
          Type gauge
          Instance "{name}"
        </Data>"""
        for name, row in rows.items()
    )
    collect = "\n".join(f'Collect "{name}"' for name in rows)
    return f"""
        Hostname "plant"
        BaseDir "{folder}"
        Interval 0.2
        LoadPlugin csv
        LoadPlugin modbus
        <Plugin csv>
          DataDir "{folder}"
        </Plugin>
        <Plugin modbus>{data}
          <Host "bridge">
            Address "127.0.0.1"
            Port "{port}"
            Interval 0.2
            <Slave 1>
              {collect}
            </Slave>
          </Host>
        </Plugin>
    """


def test_collectd_reads_the_demo(tmp_path):
    collectd = need("collectd")
    listed = json.loads(command("map", MAPPINGS / "demo.yaml", "--format", "json").stdout)
    rows = {name: row for row in listed if (name := row["tag"] or row["name"]) in WANTED}

    def latest():
        files = {name: path for name in WANTED for path in tmp_path.rglob(f"gauge-{name}-*")}
        lines = {name: path.read_text().split() for name, path in files.items()}
        values = {name: float(found[-1].split(",")[1]) for name, found in lines.items() if found[1:]}
        return values if len(values) == len(WANTED) else None

    with Bridge("demo") as bridge:
        bridge.online("boom_tilt", "tank_io")
        (tmp_path / "collectd.conf").write_text(configuration(tmp_path, bridge.port, rows))
        with subprocess.Popen([collectd, "-f", "-C", tmp_path / "collectd.conf"]) as process:
            try:
                values = wait_for(latest)
            finally:
                process.kill()
    assert values["tank_io.test_float"] == pytest.approx(1234.5678)
    assert values["tank_io.test_uint32"] == 305419896
    assert 21 < values["LT101"] <= 250  # The simulated level stays above anything that is a current in mA.
    assert abs(values["ZT201"]) < 45
