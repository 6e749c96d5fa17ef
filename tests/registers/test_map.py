import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.errors import Code, ModbusError
from bridge.plant import OnStale
from bridge.registers.reading import AddressRange
from bridge.values import NEVER, Limits, Quality, Snapshot
from bridge.words import Order, Table, Type
from tests.registers.fakes import PASSTHROUGH, VALUES, device, entry, plant, running

INPUT, HOLDING, COIL, DISCRETE = Table


def small(*registers, **modbus):
    devices = device("a", base=0, unit_id=11), device("b", base=250, protocol="poor")
    return running(plant(*devices, registers=registers, **modbus))


def read(registers, table, address, size, unit=1, now=5.0):
    try:
        return registers.reading(unit, AddressRange(table, address, size)).take(now).hex(" ", -2).upper()
    except ModbusError as failure:
        return failure.code


def write(registers, address, words, table=HOLDING):
    words = bytes.fromhex(words)
    try:
        return registers.decode_write(1, AddressRange(table, address, len(words) // 2), words)
    except ModbusError as failure:
        return failure.code


@pytest.mark.parametrize("unit", [1, 0, 255, 11])
@pytest.mark.parametrize("table", [INPUT, HOLDING])
def test_a_block_reads_with_zeros_in_its_holes(unit, table):
    assert read(small(), table, 0, 6, unit) == "3FC0 0000 FFFE 0000 0001 0000"


def test_a_bit_is_a_register_and_a_coil_or_discrete_input():
    registers = small()
    assert read(registers, HOLDING, 100, 2) == "0000 0001"
    assert read(registers, COIL, 92, 10) == "0002"
    assert read(registers, DISCRETE, 0, 8) == "10"
    assert read(registers, DISCRETE, 200, 1) == "01"


def test_both_ends_of_a_read_must_be_mapped():
    registers = small(entry("a.level", INPUT, 510, Type.INT16), entry("a.level", INPUT, 65535, Type.INT16))
    assert read(registers, INPUT, 499, 12) == "0000 " * 11 + "FFFE"
    assert read(registers, INPUT, 65535, 1) == "FFFE"
    for span in [(INPUT, 499, 2), (INPUT, 509, 2), (INPUT, 65535, 2), (DISCRETE, 510, 1)]:
        assert read(registers, *span) is Code.ILLEGAL_DATA_ADDRESS
    assert read(registers, INPUT, 249, 2, unit=11) is Code.ILLEGAL_DATA_ADDRESS
    assert read(registers, INPUT, 0, 1, unit=12) is Code.GATEWAY_PATH_UNAVAILABLE


@given(st.integers(0, 499), st.integers(1, 125))
def test_any_read_is_a_slice_of_the_whole(address, size):
    registers, size = small(), min(size, 500 - address)
    whole = read(registers, HOLDING, 0, 500).split()
    assert read(registers, HOLDING, address, size).split() == whole[address : address + size]


def test_entries_have_their_own_type_order_and_scale():
    registers = small(
        entry("a.angle", INPUT, 900, Type.INT16, scale=100, offset=1),
        entry("a.angle", INPUT, 901, Type.FLOAT32, order=Order.CDAB),
        entry("a.level", INPUT, 903, Type.UINT16),
        entry("a.preset", INPUT, 904, Type.INT16, offset=5),
    )
    assert read(registers, INPUT, 900, 5) == "0097 0000 3FC0 FFFF 0000"


def test_a_holding_entry_is_not_hidden_by_an_input_at_its_address():
    registers = small(entry("a.level", INPUT, 900, Type.INT16), entry("a.damping", HOLDING, 900, Type.INT16))
    assert (read(registers, INPUT, 900, 1), read(registers, HOLDING, 900, 1)) == ("FFFE", "0012")


@pytest.mark.parametrize(
    ("order", "words"),
    [("abcd", "449A 522B 1234 5678"), ("cdab", "522B 449A 5678 1234"), ("dcba", "2B52 9A44 7856 3412")],
)
def test_the_test_pattern_shows_the_order(order, words):
    assert read(small(order=Order(order)), INPUT, 208, 4) == words


@pytest.mark.parametrize(
    ("policy", "unread", "stale", "stale_bit"),
    [
        (
            OnStale.EXCEPTION,
            Code.GATEWAY_TARGET_FAILED,
            Code.GATEWAY_TARGET_FAILED,
            Code.GATEWAY_TARGET_FAILED,
        ),
        (OnStale.HOLD, "7FC0 0000 8000", "3FC0 0000 FFFE", "01"),
        (OnStale.SENTINEL, "7FC0 0000 8000", "7FC0 0000 8000", Code.GATEWAY_TARGET_FAILED),
    ],
)
def test_stale_policies(policy, unread, stale, stale_bit):
    registers = small(on_stale=policy)
    registers.devices["a"].snapshot = Snapshot()
    assert read(registers, INPUT, 0, 3) == unread
    assert read(registers, DISCRETE, 4, 1) is Code.GATEWAY_TARGET_FAILED
    assert read(registers, INPUT, 200, 4) == "0000 0001 7FC0 0000"
    assert read(registers, HOLDING, 110, 4) == "0000 0000 0000 0000"
    registers.devices["a"].publish(VALUES, until=5.0)
    assert read(registers, INPUT, 0, 3) == stale
    assert read(registers, DISCRETE, 4, 1) == stale_bit
    assert read(registers, INPUT, 250, 2) == "3FC0 0000"


def test_a_port_that_is_down_has_its_own_exception():
    registers = small()
    a = registers.devices["a"]
    a.snapshot = a.snapshot._replace(fresh_until=NEVER, good_until=NEVER, fault=Quality.PORT_DOWN)
    assert read(registers, INPUT, 0, 2) is Code.GATEWAY_PATH_UNAVAILABLE
    assert read(registers, INPUT, 201, 1) == "0004"


def test_a_point_without_a_value_is_the_sentinel_while_its_neighbours_read_on():
    registers = small()
    registers.devices["a"].publish(VALUES | {"angle": None, "alarm": None})
    assert read(registers, INPUT, 0, 5) == "7FC0 0000 FFFE 0000 FFFF"
    assert read(registers, DISCRETE, 4, 1) is Code.GATEWAY_TARGET_FAILED
    assert read(registers, INPUT, 250, 3) == "3FC0 0000 8000"  # b's protocol lacks `level`


def test_kept_words_last_until_a_new_snapshot_or_the_earliest_expiry():
    registers = small()
    a = registers.devices["a"]
    reading = registers.reading(1, AddressRange(INPUT, 0, 3))
    assert reading.take_if_ready(1) is reading.take_if_ready(1.5)
    a.snapshot = a.snapshot._replace(values=VALUES | {"level": 3}, limits=Limits(9, {"angle": 2.2}))
    assert reading.take_if_ready(1.8).endswith(b"\0\3")
    assert reading.take_if_ready(2.2) is None  # It is to be fetched first.
    with pytest.raises(ModbusError, match=r"a\.angle is stale"):
        reading.take(2.2)


def test_status_moves_with_time_alone():
    registers = small()
    registers.devices["a"].publish(VALUES, until=4)
    state, age = (registers.reading(1, AddressRange(INPUT, address, 2)) for address in (200, 202))
    assert [state.take(now).hex() for now in (3, 4)] == ["00010000", "00000002"]
    assert [struct.unpack(">f", age.take_if_ready(now))[0] for now in (1, 1.001, 2)] == [1, 1, 2]


def test_one_read_never_mixes_two_samples():
    class Restless:
        device = device("a", base=0)
        samples = 0

        @property
        def snapshot(self):
            self.samples += 1
            return Snapshot({"level": self.samples}, {"level": 0}, Limits(math.inf), math.inf)

        def note_read(self, points):
            pass

    registers = small(*(entry("a.level", INPUT, 900 + n, Type.INT16) for n in range(3)))
    registers.devices["a"] = Restless()
    assert read(registers, INPUT, 900, 3) == "0001 0001 0001"


def test_a_pass_through_device_has_its_status_only_in_the_unified_map():
    registers = running(plant(device("p", PASSTHROUGH, base=0, unit_id=9)))
    assert read(registers, INPUT, 200, 1) == "0001"
    assert list(registers.forwarded) == [9]
    assert {placement.unit_id for placement in registers.placements} == {1}


@pytest.mark.parametrize(
    ("address", "words", "result"),
    [
        (102, "01F4", {"a": {"damping": 500}}),
        (354, "3FC0 0000 6869 0000", {"b": {"offset": 1.5, "label": "hi"}}),
        (112, "0000 0000", {"a": {"preset": 0}}),
        (900, "FF6A", {"a": {"offset": -1.5}}),
        (2, "0001", Code.ILLEGAL_DATA_ADDRESS),  # read-only
        (903, "0001", Code.ILLEGAL_DATA_ADDRESS),  # writable, but placed as an input
        (104, "3FC0", Code.ILLEGAL_DATA_ADDRESS),  # half a value
        (105, "0000 6869 0000", Code.ILLEGAL_DATA_ADDRESS),
        (103, "0000", Code.ILLEGAL_DATA_ADDRESS),  # only a hole
        (600, "0000", Code.ILLEGAL_DATA_ADDRESS),
        (900, "0001 0001", Code.ILLEGAL_DATA_VALUE),  # one point twice
        # A PLC writes back a block that it read.
        (102, "0012 0000 0000 0000", {"a": {"damping": 18, "offset": 0}}),
        (102, "0012 0007 0000 0000", Code.ILLEGAL_DATA_ADDRESS),
        (106, "7800 0000 0000 0000 0000", {"a": {"label": "x", "zero": 0}}),
        (106, "7800 0000 0000 0000 0001", Code.ILLEGAL_DATA_ADDRESS),
        (106, "7800" + "0000" * 7, Code.ILLEGAL_DATA_ADDRESS),  # it would preset the angle to 0
    ],
)
def test_write_decoding(address, words, result):
    registers = small(
        entry("a.offset", HOLDING, 900, Type.INT16, scale=100),
        entry("a.offset", HOLDING, 901, Type.INT16),
        entry("a.damping", INPUT, 903, Type.INT16),
    )
    assert write(registers, address, words) == result


def test_coils_are_written_only_where_there_is_one():
    assert write(small(), 100, "0001 0000 0000", COIL) == {"a": {"relay0": 1, "relay1": 0}}
    assert write(small(), 102, "0001", COIL) is Code.ILLEGAL_DATA_ADDRESS


def test_a_mask_applies_to_the_register_that_the_instrument_holds():
    registers = small(entry("a.offset", HOLDING, 900, Type.INT16, scale=10))
    change = registers.decode_mask(1, AddressRange(HOLDING, 900, 1), 0x00F2, 0x0025)["a"]["offset"]
    assert change(1.8) == 2.3  # 0x12 to 0x17, as in the specification
    with pytest.raises(ModbusError, match="cannot be masked"):
        change(1e6)
    with pytest.raises(ModbusError, match="written whole"):
        registers.decode_mask(1, AddressRange(HOLDING, 104, 1), 0, 0)
    assert registers.decode_mask(1, AddressRange(HOLDING, 110, 1), 0xFFFF, 1) == {"a": {"zero": 0}}


def test_hold_keeps_no_value_that_has_lapsed_while_its_device_is_online():
    registers = small(on_stale=OnStale.HOLD)
    a = registers.devices["a"]
    a.snapshot = a.snapshot._replace(read_at={**a.snapshot.read_at, "level": NEVER})
    assert read(registers, INPUT, 0, 3) == "3FC0 0000 8000"
