"""The lists of protocols, instruments and simulators agree, and no other code names an instrument."""

import re
import subprocess
import sys

import pytest

from bridge.devices.catalog import FAMILIES
from bridge.protocols import PROTOCOLS
from bridge.simulator import SIMULATORS
from tests.process import ROOT


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_each_dialect_has_a_driver_a_simulator_and_a_way_to_be_found(family):
    dialects = [dialect for model in family.models for dialect in model.protocols.values()]
    assert {dialect.name for dialect in dialects} <= family.drivers.keys() <= SIMULATORS.keys()
    assert {dialect.wire for dialect in dialects} == family.identify.keys() <= PROTOCOLS.keys()
    assert family.procedures.keys() <= family.drivers.keys()


def test_only_the_lists_name_the_m7003_outside_its_folders():
    source = ROOT / "bridge"
    files = (path for path in source.rglob("*") if path.suffix in (".py", ".js", ".html"))
    naming = {path.relative_to(source).as_posix() for path in files if b"7003" in path.read_bytes()}
    assert {name for name in naming if not re.match("(devices|simulator)/m7003/", name)} == {
        "devices/catalog.py",
        "simulator/catalog.py",
        "simulator/__init__.py",
    }


def test_the_commands_offer_the_protocols_without_loading_what_is_slow():
    code = (
        "import sys, bridge.cli; print(sorted({'bridge.devices', 'pymodbus', 'yaml'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"
