"""A packed block: bits that share a register, substitutes, and the system points."""

import pytest

from bridge.errors import Code, ModbusError
from bridge.plant import OnStale
from bridge.registers.reading import AddressRange
from bridge.values import Quality, Snapshot
from bridge.words import Table, Type
from tests.registers.fakes import VALUES, bit, device, entry, plant, running

INPUT, HOLDING, COIL, _ = Table
SENTINEL = OnStale.SENTINEL
OUTPUTS = (bit("a.relay0", HOLDING, 0, 0), bit("a.relay1", HOLDING, 0, 9), bit("b.relay0", HOLDING, 0, 15))


def packed(*entries, **keys):
    return running(plant(device("a"), device("b"), registers=entries), **keys)


def attempt(action, *arguments):
    try:
        return action(*arguments)
    except ModbusError as failure:
        return failure.code


def reader(registers, table=INPUT, size=1):
    """Repeats one read as the server does, so that words which are kept too long would show."""
    reading = registers.reading(1, AddressRange(table, 0, size))
    return lambda now: attempt(lambda: (reading.take_if_ready(now) or reading.take(now)).hex(" ", -2).upper())


def test_bits_of_several_devices_share_a_register_and_its_mirror():
    registers = packed(
        bit("a.online", INPUT, 0, 0), bit("a.relay0", INPUT, 0, 7), bit("b.alarm", INPUT, 0, 8)
    )
    assert reader(registers)(1) == reader(registers, HOLDING)(1) == "0101"


@pytest.mark.parametrize(
    ("keys", "stale"),
    [
        ({}, Code.GATEWAY_TARGET_FAILED),
        ({"on_stale": SENTINEL}, "0000"),
        ({"on_stale": SENTINEL, "substitute": 1}, "0002"),
        ({"on_stale": OnStale.HOLD}, "0002"),
    ],
)
def test_a_bit_goes_stale_by_time_alone_and_together_with_online(keys, stale):
    registers = packed(bit("a.online", INPUT, 0, 0), bit("a.relay1", INPUT, 0, 1, **keys))
    registers.devices["a"].publish(VALUES, until=1.5)
    read = reader(registers)
    assert [read(now) for now in (1, 1.4, 1.5)] == ["0003", "0003", stale]


def test_a_substitute_is_unscaled_and_stands_wherever_the_sentinel_would():
    registers = packed(
        entry("a.angle", INPUT, 0, Type.INT16, SENTINEL, scale=100, substitute=-1),
        entry("a.relay1", COIL, 0, Type.BOOL, SENTINEL, substitute=0),
    )
    a, read = registers.devices["a"], reader(registers)
    assert read(1) == "0096"
    for values in ({"angle": None}, {"angle": 400.0}):
        a.publish(values)
        assert read(1) == "FFFF"
    a.snapshot = Snapshot()
    assert (read(1), reader(registers, COIL)(1)) == ("FFFF", "00")


def test_an_entry_hides_the_whole_mirror_of_a_value_so_that_no_half_is_read():
    registers = packed(entry("a.angle", INPUT, 0, Type.FLOAT32), *OUTPUTS)
    assert (reader(registers, size=2)(1), reader(registers, HOLDING)(1)) == ("3FC0 0000", "0200")
    assert attempt(reader, registers, HOLDING, 2) is Code.ILLEGAL_DATA_ADDRESS


@pytest.mark.parametrize(
    ("more", "word", "result"),
    [
        ([], "8200", {"a": {"relay0": 0, "relay1": 1}, "b": {"relay0": 1}}),
        (
            [bit("b.zero", HOLDING, 0, 1)],
            "0002",
            {"a": {"relay0": 0, "relay1": 0}, "b": {"zero": 1, "relay0": 0}},
        ),
        ([], "0003", Code.ILLEGAL_DATA_ADDRESS),  # No entry has bit 1.
        ([bit("a.online", HOLDING, 0, 4)], "0001", Code.ILLEGAL_DATA_ADDRESS),
        ([bit("a.relay0", HOLDING, 0, 4)], "0001", Code.ILLEGAL_DATA_VALUE),
    ],
)
def test_a_word_of_outputs_is_written_whole(more, word, result):
    decode = packed(*OUTPUTS, *more).decode_write
    assert attempt(decode, 1, AddressRange(HOLDING, 0, 1), bytes.fromhex(word)) == result


def test_a_write_across_a_hole_runs_no_packed_command():
    registers = packed(*OUTPUTS, bit("a.zero", HOLDING, 2, 0))
    words = bytes.fromhex("0000 0000 0001")
    assert attempt(registers.decode_write, 1, AddressRange(HOLDING, 0, 3), words) is Code.ILLEGAL_DATA_ADDRESS


@pytest.mark.parametrize(
    ("and_mask", "or_mask", "result"),
    [
        (0xFDFF, 0xFFFF, {"a": {"relay1": 1}}),
        (0x7FFE, 0x0001, {"a": {"relay0": 1}, "b": {"relay0": 0}}),
        (0xFFFD, 0x0000, {}),
        (0xFFFD, 0x0002, Code.ILLEGAL_DATA_ADDRESS),
    ],
)
def test_a_mask_writes_only_the_bits_that_it_touches(and_mask, or_mask, result):
    assert attempt(packed(*OUTPUTS).decode_mask, 1, AddressRange(HOLDING, 0, 1), and_mask, or_mask) == result


def test_a_read_only_bit_makes_its_whole_word_read_only_in_the_map():
    assert {place.access for place in packed(*OUTPUTS).placements} == {"rw"}
    assert {place.access for place in packed(*OUTPUTS, bit(".all_online", HOLDING, 0, 4)).placements} == {"r"}


def test_the_heartbeat_counts_seconds_and_stands_while_a_bus_is_stuck():
    stuck = []
    read = reader(packed(entry(".heartbeat", INPUT, 0, Type.UINT16), buses_run=lambda: not stuck))
    assert [read(now) for now in (0.5, 0.99, 1, 3.2)] == ["0000", "0000", "0001", "0003"]
    stuck.append("boom")
    assert [read(now) for now in (4, 60)] == ["0003", "0003"]
    stuck.clear()
    assert [read(now) for now in (61, 61 + 65530, 61 + 65531)] == ["0004", "FFFE", "0000"]


def test_the_counts_follow_every_device_and_leave_out_a_disabled_one():
    registers = packed(
        entry(".devices_online", INPUT, 0, Type.UINT16),
        entry(".devices_offline", INPUT, 1, Type.UINT16),
        bit(".all_online", INPUT, 2, 0),
    )
    b, read = registers.devices["b"], reader(registers, size=3)
    b.publish(VALUES, until=1.5)
    assert [read(now) for now in (1, 1.5)] == ["0002 0000 0001", "0001 0001 0000"]
    b.snapshot = Snapshot(fault=Quality.DISABLED)
    assert read(1.6) == "0001 0000 0001"
