"""Requests written out with their checksum are the manual's own. It prints no whole reply."""

import pytest

from bridge.simulator import BwTilt
from tests.simulator.host import bw


@pytest.fixture
def unit():
    unit = BwTilt()
    unit.angle = -26.8
    return unit


def test_read_angle(connect, unit):
    host = connect(unit)
    host.expect("77 04 00 01 05", bw("77 07 00 81 10 26 80"))
    unit.long_angle = True
    host.expect("77 04 00 01 05", bw("77 08 00 81 10 26 80 00"))


def test_a_unit_hears_only_its_own_header_and_a_right_checksum(connect, unit):
    unit.header = 0x68
    host = connect(unit)
    host.talk("77 04 00 01 05\n68 04 00 01 06")
    host.expect("68 04 00 01 05", bw("68 07 00 81 10 26 80"))


def test_relative_zero(connect, unit):
    host = connect(unit)
    host.expect("77 04 00 0D 11", bw("77 05 00 8D 00"))
    host.expect("77 05 00 05 01 0B", bw("77 05 00 85 00"))
    host.expect("77 04 00 0D 11", bw("77 05 00 8D FF"))
    unit.angle = -25.0
    assert (unit.holds("angle"), unit.holds("zero_mode")) == (1.8, 1)


def test_alarm_angles_and_delays(connect, unit):
    host = connect(unit)
    for request, reply in [
        ("77 08 00 20 00 00 05 00 2D", "77 05 00 A0 00"),
        ("77 05 00 21 00 26", "77 08 00 A1 00 00 05 00"),
        ("77 07 00 23 00 05 00 2F", "77 05 00 91 00"),
        ("77 05 00 24 00 29", "77 07 00 92 00 05 00"),
        ("77 07 00 23 01 05 00 30", "77 05 00 91 00"),
        ("77 05 00 24 01 2A", "77 07 00 92 01 05 00"),
        (bw("77 08 00 20 02 10 26 80"), "77 05 00 A0 00"),
        (bw("77 07 00 23 03 12 34"), "77 05 00 91 00"),
        (bw("77 07 00 23 02 1A 00"), "77 05 00 91 FF"),
        (bw("77 08 00 20 01 00 26 80"), "77 05 00 A0 FF"),
    ]:
        host.expect(request, bw(reply))
    names = ("alarm_pos", "alarm_neg", "on_delay_pos", "off_delay_pos", "on_delay_neg", "off_delay_neg")
    assert [unit.holds(name) for name in names] == [5, -26.8, 5, 5, 0, 12.34]


@pytest.mark.parametrize("saved", [False, True])
def test_a_setting_outlasts_the_power_only_if_saved(connect, unit, saved):
    host = connect(unit)
    host.expect("77 08 00 20 00 00 05 00 2D", bw("77 05 00 A0 00"))
    if saved:
        host.expect("77 04 00 0A 0E", bw("77 05 00 8A 00"))
    unit.power_cycle()
    assert (unit.holds("alarm_pos"), unit.flash_writes) == ((5, 1) if saved else (10, 0))


def test_a_new_address_answers_at_once_and_is_found_through_0(connect, unit):
    host = connect(unit)
    host.expect("77 05 00 0F 01 15", bw("77 05 01 8F 00"))
    host.unanswered("77 04 00 01 05")
    host.expect("77 04 00 1F 23", bw("77 05 01 1F 01"))


def test_a_new_baud_rate_holds_at_once(connect, unit):
    host = connect(unit)
    host.expect("77 05 00 0B 02 12", bw("77 05 00 8B 00"))
    host.expect(bw("77 05 00 0B 04"), bw("77 05 00 8B 00"))
    host.unanswered("77 04 00 01 05")
    host.port.baudrate = 115200
    host.expect("77 04 00 01 05", bw("77 07 00 81 10 26 80"))


def test_a_streaming_unit_sends_unasked(connect, unit):
    unit.stream = 0.01
    assert connect(unit).port.read(16) == bw("77 07 00 81 10 26 80") * 2
