import re
import subprocess

from bridge.values import Quality
from tests.process import ROOT
from tests.support import need, wait_for
from tests.web.rig import HOSTILE, plant, t7


def patient_plant(**more_devices):
    """Values stay fresh for clients long after their device has failed."""
    described = plant(**more_devices)
    for device in described["devices"].values():
        device["stale_after"] = "60s"
    return described


def test_the_fixed_series(build):
    rig = build(patient_plant()).start()
    client = rig.client()
    assert not client.read_input_registers(0, count=2).isError()
    assert client.read_input_registers(60000).isError()
    series = rig.series()
    assert series["device_up", "io"] == 1
    assert series["point_value", "io", "ai0"] == 12
    assert series["serial_exchanges_total", "boom", "tilt", "ok"] > 0
    assert series["serial_exchanges_total", "boom", "tilt", "port_down"] == 0
    count = series["serial_exchange_seconds_count", "boom"]
    assert series["serial_exchange_seconds_bucket", "boom", "+Inf"] == count > 0
    assert series["bus_busy_seconds_total", "boom"] > 0
    assert series["requests_total", "4", "ok"] == series["requests_total", "4", "bad_address"] == 1
    assert series["requests_total", "3", "ok"] == 0
    assert series["clients",] == 1


def test_a_value_is_absent_while_it_or_its_device_is_not_good(build):
    rig = build(patient_plant())
    assert not [key for key in rig.series() if key[0] in ("point_value", "sample_age_seconds")]
    series = rig.start().series()
    assert ("point_value", "io", "ai1") not in series
    assert series["point_value", "io", "ai1_quality"] == 2
    rig.sims["io"].powered = False
    rig.until(lambda status: status["devices"][1]["quality"] == "no reply")
    series = rig.series()
    assert (series["device_up", "io"], series["device_quality", "io"]) == (0, Quality.NO_REPLY)
    assert {key[1] for key in series if key[0] == "point_value"} == {"tilt"}
    assert series["serial_exchanges_total", "tanks", "io", "timeout"] > 0


def test_a_stale_value_of_a_good_device_is_absent(build):
    rig = build(plant(lazy=t7(2, base=500, poll="on_demand", stale_after="1s"))).start()
    client, key = rig.client(), ("point_value", "lazy", "angle")
    wait_for(lambda: client.read_input_registers(500, count=2) and key in rig.series())
    rig.until(lambda status: status["devices"][2]["points"]["angle"]["state"] == "stale")
    series = rig.series()
    assert (key in series, series["device_up", "lazy"]) == (False, 1)


def test_reloads_are_counted_and_a_removed_device_goes(build):
    rig = build(plant(spare=t7(2))).start()
    rig.reload({"version": 2})
    series = rig.series()
    assert (series["reload_ok",], series["reloads_total", "failed"]) == (0, 1)
    assert ("device_up", "spare") in series
    rig.reload(plant() | {"modbus": {"listen": "127.0.0.1:1"}})
    series = rig.series()
    assert (series["reload_ok",], series["reloads_total", "ok"], series["restart_needed",]) == (1, 1, 1)
    assert not [key for key in series if "spare" in key]


def test_hostile_names_stay_labels_and_promtool_is_content(build):
    promtool, name = need("promtool"), HOSTILE + '"} 1\nforged 1\\'
    rig = build(patient_plant(**{name: t7(2)})).start()
    series = rig.series()
    assert series["device_up", name] == 1
    assert ("forged",) not in series
    checked = subprocess.run(
        [promtool, "check", "metrics"], input=rig.get("/metrics").encode(), capture_output=True, check=False
    )
    assert (checked.returncode, checked.stdout, checked.stderr) == (0, b"", b"")


def test_the_manual_lists_every_series_with_its_type_and_labels(build):
    described = patient_plant()
    described["modbus"]["rtu"] = {"dcs": {"port": "listen://127.0.0.1:0"}}
    exposition = build(described).start().get("/metrics")
    served = {}
    for name, kind in re.findall(r"^# TYPE modbus_bridge_(\w+) (\w+)", exposition, re.MULTILINE):
        labels = re.search(rf"^modbus_bridge_{name}(?:_count)?(\{{.*\}})? ", exposition, re.MULTILINE)[1]
        served[name] = kind, set(re.findall(r"(\w+)=", labels or ""))
    manual = (ROOT / "docs/metrics.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (gauge|counter|histogram) \|(.*?)\|", manual, re.MULTILINE)
    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows} == served
    others = re.findall(r"^# TYPE (?!modbus_bridge_)(\w+)", exposition, re.MULTILINE)
    for word in {*others, *re.findall(r'(?:outcome|function)="(\w+)"', exposition)}:
        assert f"`{word}`" in manual
