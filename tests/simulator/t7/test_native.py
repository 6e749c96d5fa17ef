"""The binary protocol. Frames written out with their checksum are the manuals' own."""

import pytest

from bridge.simulator import T7, CanAdapter
from bridge.simulator.t7.native import T7Framing
from tests.simulator.host import on_clock, t7


@pytest.fixture
def unit():
    unit = T7(5, axes=3)
    unit.angles, unit.temperature, unit.serial_number = [163.25, -45.32, 20.19], 23.0, 25033
    return unit


def test_get_all_angles_has_the_length_of_the_table_not_of_the_example(connect, unit):
    connect(unit).expect("05 01 80", "05 10 80 00027DB2 FFFF4EF8 00004EDE 08FC C6")


def test_get_one_angle(connect, unit):
    unit.angles = [-45.313] * 3
    connect(unit).talk("""
        05 01 81 -> 05 06 81 FFFF4EFF 29
        05 01 82 -> 05 06 82 FFFF4EFF 28
        05 01 83 -> 05 06 83 FFFF4EFF 27
    """)


def test_get_all_data(connect, unit):
    unit.angles, unit.accelerations = [-1.655, -45.32, -167.066], [0.0059, 0.0104, -0.95557]
    reply = "05 20 87 FFFFF989 FFFF4EF8 FFFD7366 08FC 0000025C 00000428 FFFE8225 000061C9 5F"
    connect(unit).expect("05 01 87", reply)


def test_get_offsets_and_information(connect, unit):
    unit.offsets, unit.firmware, unit.product = [10.25, -45.45, 45.0], "0.32", "X4-1"
    connect(unit).talk("""
        05 01 85 -> 05 0E 85 0000280A FFFF4E76 0000AFC8 FD
        05 01 8E -> 05 14 8E 000061C9 302E33322020 58342D312020 002C D6
    """)


def test_a_single_axis_unit_measures_on_axis_2(connect):
    unit = T7(5)
    unit.angle = -45.313
    connect(unit).talk("05 01 81 -> 05 06 81 00000000 74\n05 01 83 -> 05 06 83 FFFF4EFF 27")


def test_set_angle_works_out_an_offset(connect, unit):
    connect(unit).expect("05 07 84 02 00002904 41", "05 03 84 00 74")
    assert (unit.holds("angle2"), unit.holds("offset2")) == (10.5, -9.69)


def test_settings_shape_the_angle_and_outlast_the_power(connect, unit):
    host = connect(unit)
    host.talk("""
        05 01 8A -> 05 04 8A 03E8 82
        05 01 8C -> 05 03 8C 00 6C
        05 07 86 02 00007530 C7 -> 05 03 86 00 72
        05 04 89 02 01 6B -> 05 03 89 00 6F
        05 04 8B 01F4 77 -> 05 03 8B 00 6D
        05 03 8D 01 6A -> 05 03 8D 00 6B
    """)
    unit.power_cycle()
    host.expect("05 01 88", "05 05 88 00 00 01 6D")
    assert [unit.holds(name) for name in ("angle1", "angle2", "damping")] == [314.68, 9.81, 500]
    assert unit.flash_writes == 4


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (t7("05 01 99")[:-1], "99 01"),
        (t7("05 04 8B 0001"), "8B 03"),
        (t7("05 04 89 03 00"), "89 03"),
        (t7("05 07 86 02 0002BF20"), "86 03"),
        (bytes.fromhex("05 04 8B 01F4 78"), "8B 04"),
        (t7("05 08 91 01 000061CA 01"), "91 03"),
        (t7("05 08 91 01 000061C9 65"), "91 09"),
    ],
)
def test_a_bad_set_gets_its_status_and_stores_nothing(connect, unit, request_, status):
    connect(unit).expect(request_, t7("05 03" + status))
    assert unit.flash_writes == 0


def test_a_worn_flash_fails_every_set(connect, unit):
    unit.fails_with = 8
    connect(unit).expect("05 04 8B 01F4 77", t7("05 03 8B 08"))
    assert unit.holds("damping") == 1000


def test_set_address_replies_from_the_old_one(connect):
    unit = T7(5)
    unit.serial_number = 25033
    host = connect(unit)
    host.talk("05 08 91 04 000061C9 01 33 -> 05 03 91 00 67\n05 01 8A")
    host.expect("01 01 8A", t7("01 04 8A 03E8"))


def test_after_set_baud_it_hears_only_the_new_rate(connect, unit):
    host = connect(unit)
    host.talk("05 03 8F 04 65 -> 05 03 8F 00 69\n05 01 8A")
    host.port.baudrate = 9600
    host.expect("05 01 8A", "05 04 8A 03E8 82")


def test_roll_call_behind_a_can_adapter(connect):
    units = [T7(2), T7(1)]
    units[0].serial_number, units[1].serial_number = 25034, 25033
    host = connect(CanAdapter(), *units)
    host.expect("7E 01 90", "01 07 90 04 000061C9 3A  02 07 90 04 000061CA 38")
    host.expect("00 01 90", t7("00 07 90 02 000061A8"))
    host.expect("00 01 8A", t7("00 03 8A 01"))
    host.unanswered("7E 01 80")
    units[0].powered = False
    assert host.line.instruments[0].holds("devices") == 1


def test_units_behind_an_adapter_follow_its_baud_rate_and_power(connect, unit):
    adapter = CanAdapter()
    host = connect(adapter, unit)
    host.expect(t7("00 03 8F 04"), t7("00 03 8F 00"))
    host.port.baudrate = 9600
    host.expect("05 01 8A", "05 04 8A 03E8 82")
    adapter.powered = False
    host.unanswered("05 01 8A")


def test_replies_to_everyone_collide_on_rs485(connect):
    assert connect(T7(1), T7(2)).ask("7E 01 8A", 6) not in (t7("01 04 8A 03E8"), t7("02 04 8A 03E8"))


def test_newer_firmware_has_no_roll_call(connect):
    connect(T7(5, roll_call=False)).expect("05 01 90", t7("05 03 90 01"))


def test_half_a_command_is_kept_for_500_ms():
    receiver = T7Framing()
    receiver.feed(b"\x05\x01", 0.0)
    assert receiver.feed(b"\x8a", 0.49) == [(5, b"\x05\x01\x8a")]
    receiver.feed(b"\x05\x01", 1.0)
    assert receiver.feed(b"\x06\x01\x8a", 1.51) == [(6, b"\x06\x01\x8a")]


def test_values_move():
    unit = T7()
    clock = on_clock(unit)
    before = unit.points()
    clock.now += 3
    assert all(unit.holds(name) != before[name] for name in ("angle", "temperature", "accel0"))
