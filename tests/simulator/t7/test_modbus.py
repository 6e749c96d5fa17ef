"""Frames written out with their CRC are the manual's own."""

import pytest

from bridge.model import LineSettings, Parity
from bridge.simulator import T7Modbus
from tests.simulator.host import rtu


@pytest.fixture
def unit():
    unit = T7Modbus()
    unit.angle, unit.temperature, unit.serial_number = 104.389, -5.23, 1
    return unit


def test_reads(connect, unit):
    host = connect(unit)
    host.expect("7f 03 0004 0001 cfd5", "7f 03 02 03e8 90f0")
    host.expect("7f 03 0000 0002 ce15", "7f 03 04 97c5 0001 99bd")
    host.expect(rtu("7f 03 0000 0008"), rtu("7f 03 10 97c5 0001 0000 0000 03e8 0000 0000 fdf5"))


def test_reading_half_an_angle_latches_the_other(connect, unit):
    host = connect(unit)
    host.talk("7f 03 0000 0001 -> 7f 03 02 97c5", rtu)
    unit.angle = 0.0
    host.talk("7f 03 0001 0001 -> 7f 03 02 0001\n7f 03 0001 0001 -> 7f 03 02 0000", rtu)


def test_a_32_bit_write_takes_effect_on_its_second_step(connect, unit):
    host = connect(unit)
    host.expect("7f 06 0000 0000 83d4", "7f 06 0000 0000 83d4")
    assert unit.holds("angle") == 104.389
    host.expect("7f 06 0001 0000 d214", "7f 06 0001 0000 d214")
    assert (unit.holds("angle"), unit.holds("offset"), unit.flash_writes) == (0, -104.389, 1)
    host.talk("7f 06 0002 c854 -> 7f 06 0002 c854\n7f 06 0003 fffd -> 7f 06 0003 fffd", rtu)
    assert unit.holds("offset") == -145.324


def test_a_request_between_the_two_steps_loses_the_low_word(connect, unit):
    script = """
        7f 06 0002 37ac -> 7f 06 0002 37ac
        7f 03 0004 0001 -> 7f 03 02 03e8
        7f 06 0003 0002 -> 7f 06 0003 0002
    """
    connect(unit).talk(script, rtu)
    assert unit.holds("offset") == 131.072


def test_settings_and_a_broadcast(connect, unit):
    host = connect(unit)
    host.expect("7f 06 0004 07d0 c1b9", "7f 06 0004 07d0 c1b9")
    host.talk("00 06 0005 0001\n7f 06 0006 0001 -> 7f 06 0006 0001", rtu)
    assert (unit.holds("damping"), unit.holds("angle")) == (2000, 255.611)


def test_refusals(connect, unit):
    host = connect(unit)
    script = """
        7f 04 0000 0001 -> 7f 84 01
        7f 10 0004 0001 02 0064 -> 7f 90 01
        7f 03 0000 0009 -> 7f 83 02
        7f 06 0007 0000 -> 7f 86 02
        7f 06 0004 0001 -> 7f 86 03
        7f 6e 02 8e -> 7f ee 03
        7f 6e 04 8f 05 -> 7f 6e 04 8f 03
    """
    host.talk(script, rtu)
    host.unanswered("7f 03 0004 0001 cfd4")
    assert unit.flash_writes == 0


def test_old_firmware_has_no_temperature(connect):
    connect(T7Modbus(old_firmware=True)).talk("7f 03 0007 0001 -> 7f 83 02", rtu)


def test_function_6e(connect, unit):
    unit.firmware = "1.06"
    host = connect(unit)
    host.talk("""
        7f 6e 03 8e f8b9 -> 7f 6e 15 8e 00000001 312e30362020 54372d312020 000f 8ad6
        7f 6e 04 93 02 81d2 -> 7f 6e 04 93 00 0013
        7f 6e 04 93 00 0013 -> 7f 6e 04 93 00 0013
        7f 6e 04 8f 04 0910 -> 7f 6e 04 8f 00 08d3
        7f 6e 04 8f 00 08d3 -> 7f 6e 04 8f 00 08d3
        7f 03 0004 0001 cfd5
    """)
    host.port.baudrate = 115200
    host.expect("7f 6e 09 91 04 00000001 0a 66ce", "7f 6e 04 91 00 0173")
    assert (unit.address, unit.line) == (10, LineSettings(115200, Parity.NONE))
