"""Opens the file of `map --format fuxa` in a real FUXA, reads its tags, and switches a relay through it.

    python -m tests.scada.fuxa FOLDER

FUXA is installed into FOLDER from npm unless it is there already. That needs Node.js with its headers and a
C++ compiler, and takes some minutes, which is why `make test` leaves this out.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from tests.process import Running, command
from tests.support import free_port, wait_for, wait_until_listening

PACKAGES = ("@frangoteam/fuxa@1.3.4", "modbus-serial@8.0.19")
PLANT = """
modbus: {listen: "127.0.0.1:PORT"}
http: {listen: off}
buses:
  tanks: {port: /dev/ttyUSB0, baud: 115200}
  boom: {port: /dev/ttyUSB1}
devices:
  io: {model: m7003, bus: tanks, address: 1, base: 0, checksum: true, settings: {ai0_type: 4-20mA}}
  tilt: {model: t7, bus: boom, address: 1, unit_id: 11, settings: {damping: 500}}
registers:
  - {name: LT101, point: io.ai0, ref: 31001, from: [4, 20], to: [100, 250], units: cm}
  - {name: words, point: io.test_float, ref: 31003, order: cdab}
  - {name: bytes, point: io.test_uint32, ref: 31005, order: dcba}
  - {name: long, point: io.test_uint32, ref: 31007, type: int64}
  - {name: divided, point: io.test_float, ref: 31011, type: int16, scale: 10}
  - {name: shifted, point: io.test_float, ref: 31012, type: int16, scale: -10, offset: 500}
"""
EXPECTED = {
    "io.test_float": 1234.5678,
    "io.test_uint32": 305419896,
    "io.online": 1,
    "io.relay0": 0,
    "tilt.damping": 500,
    "words": 1234.5678,
    "bytes": 305419896,
    "long": 305419896,
    "divided": 1234.6,
    "shifted": 1234.6,
}


def install(folder):
    modules = folder / "node_modules"
    if not (modules / "sqlite3/build/Release/node_sqlite3.node").exists():
        subprocess.run(["npm", "install", "--prefix", folder, "--ignore-scripts", *PACKAGES], check=True)
        headers = Path(shutil.which("node")).resolve().parent.parent
        rebuild = ["npx", "node-gyp", "rebuild", f"--nodedir={headers}"]
        subprocess.run(rebuild, cwd=modules / "sqlite3", check=True)
    return modules


@contextmanager
def fuxa(modules, home):
    """Gives a function that calls its API."""
    package, port = modules / "@frangoteam/fuxa", free_port()
    (home / "_appdata").mkdir()
    # Without uiHost, it would listen on every interface.
    defaults = json.dumps(str(package / "settings.default.js"))
    settings = f'module.exports = {{...require({defaults}), uiHost: "127.0.0.1", uiPort: {port}}};'
    (home / "_appdata/settings.js").write_text(settings)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def call(route, body=None):
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/{route}", data, {"Content-Type": "application/json"}
        )
        with opener.open(request, timeout=60) as reply:
            return json.loads(reply.read() or "null")

    with subprocess.Popen(
        ["node", package / "main.js", "--userDir", home, "--port", str(port)],
        cwd=home,
        env=os.environ | {"NODE_PATH": str(modules)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # It lists every tag as missing until its first poll.
    ) as process:
        try:
            wait_until_listening(port)
            yield call
        finally:
            process.kill()


def prove(modules, scratch):
    plant = scratch / "plant.yaml"
    plant.write_text(PLANT.replace("PORT", str(free_port())))
    project = json.loads(command("map", plant, "--format", "fuxa", check=True).stdout)
    names = [name for device in project["devices"].values() for name in device["tags"]]
    with Running("run", plant, "--simulate") as bridge, fuxa(modules, scratch) as call:

        def read():
            time.sleep(0.5)  # FUXA limits how often its API may be asked.
            found = call("getTagValue?" + urllib.parse.urlencode({"ids": json.dumps(names)}))
            return {tag["id"]: tag["value"] for tag in found}

        bridge.says(": online", times=2)
        call("project", project)
        values = wait_for(lambda: None not in (values := read()).values() and values, timeout=60)
        for name, expected in EXPECTED.items():
            assert math.isclose(values[name], expected, abs_tol=1e-3), (name, values[name])
        assert 100 <= values["LT101"] <= 250
        print(f"FUXA reads all {len(names)} tags, and LT101 is {values['LT101']:.1f} cm")
        call("setTagValue", {"tags": [{"id": "io.relay0", "value": 1}]})
        bridge.says("writes io.relay0 0 -> 1: done")
        wait_for(lambda: read()["io.relays"] == 1)
        print("FUXA has switched io.relay0 on, and reads that back")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        prove(install(Path(sys.argv[1]).resolve()), Path(scratch))
