import csv
import io
import json
from dataclasses import replace

import pytest

from bridge.registers import export
from bridge.registers.layout import placements, reference
from bridge.words import Order, Table, Type
from tests.registers.fakes import PASSTHROUGH, bit, device, entry, plant


def by_hand(*entries):
    return plant(device("a"), registers=entries)


def angle(address=0, name="a.angle", table=Table.INPUT, **keys):
    return entry(name, table, address, Type.INT16, **keys)


@pytest.mark.parametrize(
    ("table", "address", "ref"),
    [
        (Table.COIL, 100, "00101"),
        (Table.DISCRETE, 0, "10001"),
        (Table.INPUT, 9998, "39999"),
        (Table.INPUT, 9999, "310000"),
        (Table.HOLDING, 65535, "465536"),
    ],
)
def test_references(table, address, ref):
    assert reference(table, address) == ref


def test_json_has_an_object_for_each_placement():
    rows = json.loads(export.to_json(placements(plant(device("a", base=250, unit_id=11)))))
    assert rows[0] == {
        "name": "a.angle",
        "unit_id": 1,
        "table": "input",
        "address": 250,
        "ref": 30251,
        "count": 2,
        "type": "float32",
        "order": "abcd",
        "scale": 1,
        "offset": 0,
        "units": "deg",
        "access": "r",
        "description": "Tilt",
        "tag": None,
        "bit": None,
    }
    relays = [(r["unit_id"], r["table"], r["ref"], r["access"]) for r in rows if r["name"] == "a.relay0"]
    assert relays == [
        (1, "holding", 40351, "rw"),
        (1, "coil", 351, "rw"),
        (11, "holding", 40101, "rw"),
        (11, "coil", 101, "rw"),
    ]
    assert {r["access"] for r in rows if r["name"] == "a.zero"} == {"w"}


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", "\tx", " =x", '=a,"b"\nc'])
def test_no_csv_cell_is_a_formula(text):
    sheet = export.to_csv(placements(by_hand(angle(description=text, offset=-4))))
    (row,) = csv.DictReader(io.StringIO(sheet))
    assert (row["name"], row["description"], row["offset"]) == ("a.angle", "'" + text, "-4")


def test_no_formula_follows_a_semicolon():
    assert ",a; b;'=1+1,,\r\n" in export.to_csv(placements(by_hand(angle(description="a; b;=1+1"))))


def test_csv_is_marked_as_utf8_only_when_it_matters():
    assert export.to_csv(placements(by_hand(angle(units="µm")))).startswith("\ufeffname,")
    assert export.to_csv(placements(by_hand(angle(units="um")))).startswith("name,")


def test_markdown_keeps_text_in_its_cell():
    table = export.to_markdown(placements(by_hand(angle(description="a|b\n<i>_c_ d_e"))))
    assert table.splitlines()[2].endswith(r"| r | a\|b \<i>\_c\_ d_e |  |  |")


AT_0 = "a.angle at unit 1 input 0 (ref 30001)"


@pytest.mark.parametrize(
    ("entries", "lines"),
    [
        ([angle(), angle(1)], []),
        ([angle(order=Order.DCBA, description="other words")], []),
        ([], [f"removed: {AT_0}"]),
        ([angle(5)], [f"moved: {AT_0}: now at unit 1 input 5 (ref 30006)"]),
        ([angle(name="a.level")], [f"removed: {AT_0}: this address now holds a.level"]),
        ([angle(scale=10.0, units="cm")], [f"changed: {AT_0}: scale was 1, is 10; units was '', is 'cm'"]),
        ([angle(substitute=-1)], [f"changed: {AT_0}: substitute was None, is -1"]),
    ],
)
def test_diff(entries, lines):
    assert [str(found) for found in export.diff(by_hand(angle()), by_hand(*entries))] == lines


def test_a_new_word_order_changes_only_numbers_of_several_words():
    found = export.diff(plant(device("a", base=0)), plant(device("a", base=0), order=Order.CDAB))
    names = {difference.name for difference in found}
    assert "a.angle" in names
    assert not names & {"a.level", "a.name"}


def test_diff_sees_a_bit_move_and_a_conversion_change():
    (moved,) = export.diff(*(by_hand(bit("a.alarm", Table.INPUT, 0, number)) for number in (0, 3)))
    assert moved.detail == "now at unit 1 input 0 bit 3 (ref 30001)"
    (changed,) = export.diff(*(by_hand(replace(angle(scale=scale), source=(4, 20))) for scale in (10, 20)))
    assert changed.detail == "scale was 10, is 20"


def test_diff_follows_pass_through_units():
    old = plant(device("p", PASSTHROUGH, unit_id=9), device("q", PASSTHROUGH, unit_id=8))
    found = export.diff(old, plant(device("p", PASSTHROUGH, unit_id=7)))
    assert list(map(str, found)) == ["moved: p at unit 9: now at unit 7", "removed: q at unit 8"]
