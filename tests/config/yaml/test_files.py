"""Files as people save them, broken ones, and huge ones."""

import codecs
import difflib
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bridge.config import PlantError, problems
from bridge.config.yaml import tree

CLEAN = """\
# Kühlturm, 20 °C
buses:
  b:
    port: COM3
    parity: even
    echo: false
devices:
  d:
    model: t7
    protocol: modbus
    address: 12
    bus: b
    poll: 100ms
    settings: {offset: 0.001}
"""
FULL = (Path(__file__).parents[1] / "full.yaml").read_text()

SAVED = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    **{
        name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "cp1251": ("# Ѓрадирня\n" + CLEAN).encode("cp1251", "replace"),
    "gbk": ("# 倾角\n" + CLEAN).encode("gbk"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "document marks": f"---\n{CLEAN}---\n",
    "case": CLEAN.replace("even", "EVEN").replace("t7", "T7").replace("modbus", "Modbus"),
    "quoted": CLEAN.replace("12", '"12"').replace("0.001", "'0.001'"),
    "leading zeros": CLEAN.replace("12", "0012"),
    "hexadecimal": CLEAN.replace("12", "0x0C"),
    "point zero": CLEAN.replace("12", "12.0"),
    "exponent": CLEAN.replace("0.001", "1e-3"),
    "spaced unit": CLEAN.replace("100ms", "0.1 s"),
    "no": CLEAN.replace("false", "No"),
    "null": CLEAN + "    base: null\n",
    "merge": "x-a: &a {model: t7, poll: 9s}\nx-b: &b {model: m7003, base: 0}\n"
    + CLEAN.replace("model: t7", "<<: [*a, *b]\n    base: ~"),
}


@pytest.fixture(params=["default", "pure Python"])
def either_parser(request, monkeypatch):
    if request.param != "default":
        monkeypatch.setattr(tree, "_Loader", yaml.SafeLoader)


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("name", SAVED)
def test_the_same_plant_however_it_is_saved(file, name):
    assert file.load(SAVED[name]) == file.load(CLEAN)


def test_a_code_page_is_not_guessed_silently(file):
    content = CLEAN.replace("  d:", "  Kühler:").encode("cp1252")
    assert list(file.load(content).devices) == ["Kühler"]
    assert [warning.line for warning in file.warnings(content) if "Windows-1252" in warning.cause] == [8]
    assert not any("UTF-8" in warning.fix for warning in file.warnings(SAVED["cp1252"]))


BROKEN = [
    (CLEAN.replace("    parity", "\tparity"), 5, "tab"),
    (CLEAN.replace("  b:", "\tb:"), 3, "tab"),
    ("\r\r\r" + CLEAN.replace("  b:", "\tb:").replace("\n", "\r\r\n"), 6, "tab"),
    (CLEAN + "    address: 13\n", 15, "'address' is repeated: it is also on line 11"),
    (CLEAN.replace("bus: b", "bus:b"), 12, "space after the colon"),
    (CLEAN.replace("port: COM3", "port:COM3"), 4, "space after the colon"),
    (CLEAN.replace("    bus", "   bus"), 12, "indented"),
    (CLEAN.replace("COM3", '"COM3'), 4, "Close the quote"),
    (CLEAN.replace("COM3", r'"C:\dir"'), 4, "single quotes"),
    (CLEAN.replace("COM3", "“COM3”"), 4, "straight"),
    (CLEAN.replace("COM3", "!env PORT"), 4, "tag '!env'"),
    (CLEAN.replace("COM3", "*port"), 4, "complete anchor '&port'"),
    (CLEAN.replace("COM3", "CO\x00M3"), 4, "control character"),
    (CLEAN.replace("0.001}", "0.001"), 14, "opened on line 14"),
    (CLEAN + "http:\n  listen: [::1]:80\n", 16, "IPv6 address in quotes"),
    (CLEAN + "---\nbuses: {}\n", 16, "second YAML document"),
    (CLEAN + "    <<: 5\n", 15, "only keys can be merged"),
    (CLEAN + "    [a]: 5\n", 15, "a key must be plain text"),
    (CLEAN.encode("cp1252").replace(b"  d:", b"  \x81:"), 8, "unknown code page"),
    (CLEAN.encode("utf-16")[:-1], 0, "damaged"),
    ("x-a: &a [*a]", 1, "needs a complete anchor"),
    (f"```yaml\n{CLEAN}```\n", 1, "Remove the ``` lines"),
    ("# nothing\n", 1, "the file is empty"),
    ("- a\n", 1, "not a list"),
]


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize(("content", "line", "words"), BROKEN, ids=[case[2] for case in BROKEN])
def test_broken_yaml_names_its_cause(file, content, line, words):
    (problem,) = file.errors(content)
    assert words in str(problem).removeprefix(str(file.path))
    assert problem.line == line


def bomb(item):
    return "x-0: &0 {a: b}\n" + "".join(
        f"x-{n + 1}: &{n + 1} {item.replace('N', str(n))}\n" for n in range(40)
    )


LIMITS = {
    "10 MB": "#" * 10_000_001,
    "32 deep": "[" * 1_000_000,
    "nested": "[" * 33 + "]" * 33,
    "aliases": bomb("[*N, *N, *N]"),
    "aliases written out": bomb("{<<: [*N, *N]}"),
    "500,000 values": "x-a: &a {point: d.angle, address: 0}\nregisters:\n" + "- *a\n" * 300_000,
    "limit of 10 MB": f"x-a: &a {'a' * 100_000}\nregisters: [{'*a, ' * 200}]",
}


@pytest.mark.parametrize("words", LIMITS)
def test_limits(file, words):
    (problem,) = file.errors(LIMITS[words])
    assert words in problem.cause


def test_errors_without_end_are_cut_off(file, monkeypatch):
    monkeypatch.setattr(problems, "MAX_ERRORS", 10)
    found = file.errors(file.text(more="registers:\n" + "- 1\n" * 100))
    assert len(found) == 11
    assert "stopped after 10 errors" in found[-1].cause


def large(count):
    buses = "".join(f"  bus{n}: {{port: COM{n}}}\n" for n in range(count // 50))
    devices = "".join(
        f"  tilt{n}: {{model: t7, bus: bus{n // 50}, address: {n % 50 + 1}}}\n" for n in range(count)
    )
    entries = "".join(f"- {{point: tilt{n}.angle, address: {2 * n}}}\n" for n in range(count))
    return f"buses:\n{buses}devices:\n{devices}registers:\n{entries}"


def test_five_thousand_devices(file):
    plant = file.load(large(5000))
    assert len(plant.devices) == len(plant.registers) == 5000


def test_suggestions_stop_before_they_cost_quadratic_time(file, monkeypatch):
    compared = []
    monkeypatch.setattr(difflib, "get_close_matches", lambda word, known, **_: compared.extend(known))
    assert len(file.errors(large(500).replace("point: tilt", "point: tlt"))) == 500
    assert 0 < len(compared) <= problems.MAX_COMPARISONS


PIECES = st.sampled_from(
    [*"[]{}:,-&*!|>'\"#\t\n .", "null", "~", "<<: ", "1e999", "-1", "0", "9" * 70, "[]", "{}"]
)


@settings(max_examples=200, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(st.integers(0, len(FULL)), st.integers(0, 8), PIECES | st.text(max_size=3)), max_size=3
    )
)
def test_any_damage_gives_a_plant_or_a_plant_error(file, edits):
    text = FULL
    for at, cut, piece in edits:
        text = text[:at] + piece + text[at + cut :]
    with suppress(PlantError):
        file.load(text.encode())
